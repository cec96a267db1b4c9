"""The first half of a design: coarse strata, fine matching within them, and the treated share."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from designs.criteria.base import Draw, Redraw
from designs.draws import Layout
from designs.matching import match, match_cost
from designs.matching.groups import MAX_GROUP_SIZE
from designs.merging import merge, pool_stranded
from simstudy.arrays import Floats, Ints, codes, finite, members
from simstudy.assignment import Assignment
from simstudy.data import Columns, Covariates
from simstudy.errors import InputError, check_count, proportion
from simstudy.linalg import standardize


def read_share(value: object) -> tuple[Fraction, tuple[str, ...]]:
    """A treated share l/k, and a notice if a rounded decimal such as 0.333 was read as a simple fraction."""
    share = proportion("The treated share", value)
    if share == 1:
        raise InputError("The treated share must be below 1, or there is no control arm.")
    text = str(value).strip()
    decimals = re.search(r"\.(\d+)", text)
    digits = (len(decimals[1]) if decimals else 0) + 2 * text.endswith("%")
    simple = share.limit_denominator(12)
    if digits >= 3 and 0 < simple < 1 and 0 < abs(share - simple) < Fraction(1, 10 ** min(digits, 12)):
        return simple, (f"The treated share {text} was read as {simple}.",)
    return share, ()


@dataclass(frozen=True, eq=False)
class Groups:
    """`labels` are the groups that treatment is drawn in. `cells` joins those that may lack an arm to others."""

    labels: Ints
    cells: Ints
    merged_strata: Ints
    share: Fraction
    psi: Floats
    strata: Ints
    leftover: Ints  # Units in groups that are short of the full size.
    match_cost: float = float("nan")
    notes: tuple[str, ...] = ()

    @cached_property
    def _quota(self) -> tuple[Ints, Ints]:
        return np.divmod(np.bincount(self.labels) * self.share.numerator, self.share.denominator)

    @cached_property
    def _fixed_layout(self) -> Layout:
        return Layout(self.labels, self._quota[0], float(self.share))

    def layout(self, rng: np.random.Generator) -> Layout:
        """Decide how many of each group to treat: p times its size, rounded at random so that the mean is exact.

        Rounding is systematic across groups, so the total is within one of n p. It is done once, before any
        rerandomization.
        """
        whole, remainder = self._quota
        if not remainder.any():
            return self._fixed_layout
        uneven, k = rng.permutation(np.flatnonzero(remainder)), self.share.denominator
        treated = whole.copy()
        treated[uneven] += np.diff((rng.integers(k) + np.cumsum(remainder[uneven])) // k, prepend=0)
        return Layout(self.labels, treated, float(self.share))

    def assignment(
        self, draw: Draw, h: Floats, h_names: tuple[str, ...], notes: tuple[str, ...], redraw: Redraw | None = None
    ) -> Assignment:
        """A draw from these groups, with all that inference needs."""
        share = float(self.share)
        cells, merged = self.cells, self.merged_strata
        if cells is not self.labels:
            cells, merged = pool_stranded(draw.treatment, self.labels, cells, merged, self.strata, share)
        return Assignment(
            treatment=draw.treatment,
            share=share,
            groups=cells,
            merged_strata=merged,
            h=h,
            draws=draw.draws,
            failed_fits=draw.failed_fits,
            match_cost=self.match_cost,
            notes=notes,
            h_names=h_names,
            psi=self.psi,
            drawn_in=self.labels,
            redraw=redraw,
        )


@dataclass(frozen=True)
class Grouping:
    """Matches on `match_on` (psi) within the levels of `strata`. With neither, all units form one group.

    Groups have k units for a `share` of l/k, or `size`, a multiple of k. `weights` multiply the matching
    covariates after any standardizing; "importance" takes those that the DGP declares.
    """

    match_on: Columns = None
    strata: Columns = None
    share: float | str = "1/2"
    size: int | None = None
    weights: Sequence[float] | str | None = None
    standardize: bool = False

    def __post_init__(self) -> None:
        k = self._share[0].denominator
        size = self._default_size() if self.match_on else k
        if size > (MAX_GROUP_SIZE if self.match_on else 10**9):
            raise InputError(f"A treated share of {self.share} needs groups of {size:,}. Use a simpler fraction.")
        if self.size is not None:
            check_count("size", self.size, k, MAX_GROUP_SIZE)
            if self.size % k:
                raise InputError(f"size must be a multiple of {k} for a share of {self.share}; got {self.size}.")
        if isinstance(self.weights, str) and self.weights != "importance":
            raise InputError(f"weights must be numbers or 'importance'; got {self.weights!r}.")

    @cached_property
    def _share(self) -> tuple[Fraction, tuple[str, ...]]:
        return read_share(self.share)

    def _default_size(self) -> int:
        return self._share[0].denominator

    @property
    def probability(self) -> float:
        return float(self._share[0])

    @property
    def uses_prior(self) -> tuple[str, ...]:
        return ("importance",) if isinstance(self.weights, str) else ()

    def psi(self, covariates: Covariates) -> Floats:
        psi = covariates.select(self.match_on)
        psi = standardize(psi) if self.standardize else psi
        weights = covariates.prior("importance", self.match_on) if isinstance(self.weights, str) else self.weights
        if weights is None:
            return psi
        factors = finite(weights, "weights")
        if factors.shape != (psi.shape[1],) or (factors <= 0).any():
            raise InputError(f"weights needs a positive number for each of the {psi.shape[1]} matching covariates.")
        return psi * factors

    def form(self, covariates: Covariates, rng: np.random.Generator) -> Groups:
        (share, notes), n, psi = self._share, len(covariates), self.psi(covariates)
        k = (self.size or self._default_size()) if psi.shape[1] else math.ceil(1 / min(share, 1 - share))
        if n < k:
            raise InputError(f"A treated share of {share} in this design needs at least {k} units; got {n}.")
        levels = covariates.select(self.strata)
        strata = codes(levels[:, 0] if levels.shape[1] == 1 else levels) if levels.size else np.zeros(n, np.int64)
        labels, cost = strata, float("nan")
        if psi.shape[1]:
            labels = _match_within(psi, strata, k, rng)
            cost = match_cost(psi, labels) / n
        sizes = np.bincount(labels)
        fewest = sizes * min(share.numerator, share.denominator - share.numerator) // share.denominator
        full = sizes >= k if psi.shape[1] else np.ones(len(sizes), bool)
        cells, merged = merge(labels, fewest, full, psi, strata, rng)
        short = ~full | (fewest == 0)
        leftover = np.flatnonzero(short[labels]) if np.count_nonzero(short) else labels[:0]
        return Groups(labels, cells, merged, share, psi, strata, leftover, cost, notes)


def _match_within(psi: Floats, strata: Ints, k: int, rng: np.random.Generator) -> Ints:
    if not strata.any():
        return match(psi, k, rng=rng)
    labels, used = np.empty(len(psi), np.int64), 0
    for rows in members(strata):
        labels[rows] = used + (match(psi[rows], k, rng=rng) if len(rows) > k else 0)
        used += -(-len(rows) // k)
    return labels
