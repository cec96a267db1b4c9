"""A treatment assignment, with all that inference needs to know about how it was made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats, Ints, codes, matrix
from simstudy.data import Observed
from simstudy.errors import EstimationError, InputError, check_number
from simstudy.inference import COUNT, SPREAD, WEIGHT, tabulate
from simstudy.jit import vector_kernel
from simstudy.linalg import demean, whitener
from simstudy.memory import Remembers


class Strata(NamedTuple):
    """The strata as the variance kernel reads them."""

    groups: Ints
    tables: tuple[Floats, Ints, Floats, Ints, Floats]  # See `inference.tabulate`.

    @property
    def weights(self) -> Floats:
        """What makes each arm of each group count as if its share were p."""
        return self.tables[0][WEIGHT]


class Basis(NamedTuple):
    """Adjustment covariates, one row for each direction."""

    centred: Floats
    within: Floats  # Deviations from group means, over the variance of treatment.
    inverse: Floats  # Of E_n[within * deviations'].
    kept: Bools


NO_BASIS = Basis(np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)), np.empty(0, bool))


@dataclass(frozen=True, eq=False)
class Assignment(Remembers):
    """Who is treated.

    `share` is the treatment probability p. `groups` are the strata of the estimate, each with both arms;
    the default is one stratum. `merged_strata` are unions of groups with at least two units in each arm,
    for the variance; the default is the groups. `h` holds the adjustment covariates. `caveat` says why the
    paper's intervals are not justified for this design, if they are not.

    The last four are for `Robust` and `Randomization`. `h_names` names the columns of h in notices. `psi`
    holds the covariates that groups were matched on. `drawn_in` are the groups that treatment was drawn in,
    with probability `share`, before any were joined into `groups`. `redraw` draws treatment again by the design.
    """

    treatment: Ints
    share: float = 0.5
    groups: Ints | None = None
    merged_strata: Ints | None = None
    h: Floats | None = None
    draws: int = 1
    failed_fits: int = 0
    match_cost: float = float("nan")
    notes: tuple[str, ...] = ()
    caveat: str = ""
    h_names: tuple[str, ...] = ()
    psi: Floats | None = None
    drawn_in: Ints | None = None
    redraw: Callable[[np.random.Generator], Ints] | None = None

    def __post_init__(self) -> None:
        treatment = np.asarray(self.treatment)
        if treatment.ndim != 1 or np.count_nonzero(treatment != (treatment == 1)):
            raise InputError("treatment must be a vector of 0s and 1s.")
        if not (isinstance(self.share, float) and 0 < self.share < 1):
            check_number("share", self.share, 1e-9, 1 - 1e-9)
        object.__setattr__(self, "treatment", treatment.astype(np.int64))
        for name in ("groups", "merged_strata", "h", "psi", "drawn_in"):
            value = getattr(self, name)
            if value is not None and len(value) != len(treatment):
                raise InputError(f"{name} has {len(value)} rows, but treatment has {len(treatment)}.")

    def check_against(self, data: Observed) -> None:
        """Refuse data that were observed under another assignment."""
        if len(data.treatment) != len(self.treatment):
            raise InputError(
                f"The assignment has {len(self.treatment)} units, but the data have {len(data.treatment)}."
            )
        differing = np.count_nonzero(data.treatment != self.treatment)
        if differing:
            raise InputError(
                f"The data and the assignment disagree on the treatment of {differing} unit(s). "
                "Build the data from assignment.treatment."
            )
        if not abs(data.share - self.share) <= 1e-9:
            raise InputError(
                f"The data have a treated share of {data.share:g}, but the assignment has {self.share:g}. "
                "Build the data with assignment.share."
            )

    @property
    def strata(self) -> Strata:
        return self.remember((Strata,), self._tabulate)

    def _tabulate(self) -> Strata:
        treatment = self.treatment
        groups = np.zeros(len(treatment), np.int64) if self.groups is None else codes(self.groups)
        merged = groups if self.merged_strata is None else codes(self.merged_strata)
        tables = tabulate(treatment, groups, merged, float(self.share))
        first_pool, fewest_in_group, fewest_in_merged = _least(*tables[2:])
        if first_pool < 0:
            raise InputError("Each group must lie within one of the merged_strata.")
        if fewest_in_group < 1:
            raise EstimationError("A group has one arm only. Join it to another group.")
        if fewest_in_merged < 2:
            raise EstimationError(
                "A variance needs 2 treated and 2 control units in each merged stratum. Use more units, or "
                "give the assignment merged_strata (see designs.from_groups)."
            )
        return Strata(groups, tables)

    @property
    def basis(self) -> Basis:
        return self.remember((Basis,), lambda: self.basis_of(self.h))

    def basis_of(self, h: Floats | None) -> Basis:
        if h is None or h.size == 0:
            return NO_BASIS
        values, (groups, tables) = matrix(h, "h"), self.strata
        deviations, centred, within = _transpose_for_fitting(values, groups, tables[0][SPREAD])
        root, kept = whitener(within @ deviations / len(values))
        check_directions(root.shape[1], len(values), int(groups.max()) + 1)
        return Basis(centred, within, root @ root.T, kept)


@vector_kernel
def _least(arms: Floats, pool_of: Ints, pools: Floats) -> tuple[int, float, float]:
    return pool_of.min(), arms[:, COUNT].min(), pools[:, 0].min()


@vector_kernel
def _transpose_for_fitting(h: Floats, groups: Ints, spread: Floats) -> tuple[Floats, Floats, Floats]:
    """Deviations from group means, then the `centred` and `within` of `Basis`."""
    n, width = h.shape
    deviations, centred, within = demean(h, groups), np.empty((width, n)), np.empty((width, n))
    precision = 1 / spread
    for j in range(width):
        total = 0.0
        for i in range(n):
            centred[j, i], within[j, i] = h[i, j], deviations[i, j] * precision[i]
            total += h[i, j]
        for i in range(n):
            centred[j, i] -= total / n
    return deviations, centred, within


def check_directions(rank: int, n: int, groups: int) -> None:
    """Refuse an h so wide that balancing or adjusting for it would leave too little to estimate from."""
    most = max(min(n // 2, n - groups - 1), 0)
    if rank > most:
        raise InputError(
            f"h has too many directions for n: {rank}, where {n} units in {groups} group(s) support at most "
            f"{most}. Use fewer covariates, pool the levels of text columns, or use more units."
        )
