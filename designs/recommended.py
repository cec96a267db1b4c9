"""The design behind `simstudy assign`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from designs.criteria.base import Criterion, Redraw
from designs.criteria.calibrated import ENOUGH_ACCEPTED, Acceptance, Calibrated, possible_assignments
from designs.criteria.linear import BestOf
from designs.design import Stratified
from designs.draws import Candidates
from designs.grouping import Grouping, Groups, read_share
from simstudy.assignment import Assignment, check_directions
from simstudy.data import Columns, Covariates
from simstudy.errors import InputError
from simstudy.linalg import standardize, whitener

FEWEST_FOR_A_TEST = 40  # With fewer, an assignment and its mirror image are already over 5% of them.
LARGEST_EXACT_GROUP = 10
ROUNDING_COST = 1.05  # The variance, relative to that of exact shares, that smaller groups may cost.


class Allocation(NamedTuple):
    """An assignment, with an account of how it was made."""

    assignment: Assignment
    groups: Groups
    matched: tuple[str, ...]
    balanced: tuple[str, ...]
    criterion: Criterion | None  # With any threshold that was calibrated.
    acceptance: Acceptance | None

    def role(self, covariate: str) -> str:
        if covariate in self.matched:
            return "matched"
        return "rerandomized" if covariate in self.balanced else "not used"


@dataclass(frozen=True)
class Recommended:
    """Match on a few covariates and rerandomize on the rest, in a way that suits any file.

    It is `Stratified` with the `Calibrated` criterion, so it always assigns, and with standardized matching
    covariates. A share such as 37/101 is met by small groups whose numbers treated are rounded at random. Its
    assignments can be drawn again, as `simstudy.Randomization` needs.

    Parameters
    ----------
    match_on, balance, strata : str or list of str
        The covariates to form groups on, to rerandomize on, and whose levels groups must not cross.
    share : float or str
        The share treated. It is each unit's probability in every draw. Unless it is 1/2, accepting only
        balanced draws then moves that of units with extreme covariates, so estimates should adjust for them.
    criterion : Criterion
        The acceptance rule. With None, the first draw stands, and `balance` is only adjusted for.
    weights : list of float, optional
        A factor for each standardized covariate in `match_on`.
    group_size : int, optional
        A multiple of the share's denominator.

    Examples
    --------
    >>> import numpy as np
    >>> from designs import Recommended
    >>> from simstudy import Covariates
    >>> rng = np.random.default_rng(0)
    >>> covariates = Covariates(rng.normal(size=(101, 3)), ("score", "age", "income"))
    >>> assignment = Recommended("score", ["age", "income"], share="37/101").assign(covariates, rng)
    >>> int(assignment.treatment.sum()), int(np.bincount(assignment.drawn_in).max())
    (37, 3)
    """

    match_on: Columns = None
    balance: Columns = None
    strata: Columns = None
    share: float | str = "1/2"
    criterion: Criterion | None = field(default_factory=Calibrated)
    weights: Sequence[float] | None = None
    group_size: int | None = None

    def __post_init__(self) -> None:
        read_share(self.share)
        if self.weights is not None and len(self.weights) != len(self._match_on):
            raise InputError(f"weights needs one number for each of the {len(self._match_on)} matching covariates.")

    @property
    def uses_prior(self) -> tuple[str, ...]:
        """What a study must hold fixed to share this design's work between DGPs."""
        return Stratified(criterion=self.criterion).uses_prior

    @property
    def _match_on(self) -> tuple[str, ...]:
        return (self.match_on,) if isinstance(self.match_on, str) else tuple(self.match_on or ())

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Form the groups and draw treatment, with random numbers from `rng`."""
        return self.allocate(covariates, rng, rng).assignment

    def allocate(
        self, covariates: Covariates, group_rng: np.random.Generator, draw_rng: np.random.Generator
    ) -> Allocation:
        """As `assign`, with a stream for each step, and an account of what was done."""
        groups, matched = self.form(covariates, group_rng)
        layout = groups.layout(draw_rng)
        names = covariates.expand(self.balance)
        h = covariates.select(names)
        candidates = Candidates(h, layout, covariates.prior("slopes", names))
        varies = whitener(candidates.covariance)[1]
        balanced = tuple(name for name, kept in zip(names, varies, strict=True) if kept)
        notes = list(groups.notes)
        if len(balanced) < len(names):
            dropped = ", ".join(name for name in names if name not in balanced)
            notes.append(f"Dropped from balancing, as constant within groups or collinear: {dropped}.")

        criterion = self.criterion if balanced else None
        acceptance = None
        if isinstance(criterion, Calibrated):
            acceptance = criterion.calibrate(candidates)
            criterion = acceptance.criterion
        elif criterion is not None:
            check_directions(len(balanced), len(covariates), len(layout.sizes))
        notes += _scarcity_notes(possible_assignments(layout), self.criterion if balanced else None, acceptance)
        redraw = Redraw(candidates, criterion)
        assignment = groups.assignment(redraw.drawer(draw_rng), h, names, tuple(notes), redraw)
        if criterion is None or (acceptance is not None and acceptance.rate == 1):
            balanced = ()
        return Allocation(assignment, groups, matched, balanced, criterion, acceptance)

    def form(self, covariates: Covariates, rng: np.random.Generator) -> tuple[Groups, tuple[str, ...]]:
        """The groups, and the columns that they were matched on."""
        factors = [1.0] * len(self._match_on) if self.weights is None else self.weights
        weight_of: dict[str, float] = {}
        for item, factor in zip(self._match_on, factors, strict=True):
            weight_of |= dict.fromkeys(covariates.expand(item), factor)
        names = tuple(weight_of)
        values = covariates.select(names)
        standardized = standardize(values)
        kept = whitener(standardized.T @ standardized)[1]  # A repeated direction would count twice in the distance.
        matched = tuple(name for name, keep in zip(names, kept, strict=True) if keep)
        used = matched or names[:1]  # Units that all tie still get groups, formed at random.

        columns = values[:, [names.index(name) for name in used]]
        table = Covariates(np.column_stack([columns, covariates.select(self.strata)]))
        grouping = _SmallGroups(
            match_on=table.names[: len(used)],
            strata=table.names[len(used) :],
            share=self.share,
            size=self.group_size,
            weights=[weight_of[name] for name in used],
            standardize=True,
        )
        groups = grouping.form(table, rng)
        if not kept.all():
            dropped = ", ".join(name for name in names if name not in matched)
            note = f"Dropped from matching, as constant or collinear: {dropped}."
            groups = replace(groups, notes=(note, *groups.notes))
        return groups, matched


def _scarcity_notes(possible: float, criterion: Criterion | None, acceptance: Acceptance | None) -> list[str]:
    """What a user should know if few assignments are possible, or few are acceptable."""
    if possible < FEWEST_FOR_A_TEST:
        return [
            f"Warning: these groups allow only {possible:.0f} assignments, so a randomization test has little or no "
            "power. Use more units, or larger groups."
        ]
    rate = _nominal_rate(criterion) if acceptance is None else acceptance.rate
    left = f"about {max(rate * possible, 1):,.0f} of the {possible:,.0f} possible assignments"
    if isinstance(criterion, Calibrated) and criterion.acceptance_rate is None:
        if criterion.target(possible) == criterion.rate:
            return []
        if rate == 1:
            return [f"All {possible:.0f} possible assignments were accepted, so that a randomization test has power."]
        return [f"The acceptance rate was raised to leave {left}, so that a randomization test has power."]
    if rate * possible >= ENOUGH_ACCEPTED or rate == 1:
        return []
    return [
        f"Warning: this acceptance rate leaves {left}, so a randomization test has little or no power. "
        "The default criterion and rate leave enough."
    ]


def _nominal_rate(criterion: Criterion | None) -> float:
    """1 where it is not known."""
    if isinstance(criterion, BestOf):
        return 1 / criterion.k
    return getattr(criterion, "rate", 1.0) if getattr(criterion, "threshold", None) is None else 1.0


@dataclass(frozen=True)
class _SmallGroups(Grouping):
    def _default_size(self) -> int:
        share = self._share[0]
        if share.denominator <= LARGEST_EXACT_GROUP:
            return share.denominator
        size = math.ceil(1 / min(share, 1 - share))
        while _rounding_cost(share, size) > ROUNDING_COST:
            size += 1
        return size


def _rounding_cost(share: Fraction, size: int) -> Fraction:
    """The variance of a difference in means when groups of this size round their number treated at random."""
    fewer, extra = divmod(share * size, 1)

    def variance(treated: Fraction) -> Fraction:
        return share * (1 - share) * size**2 / (treated * (size - treated))

    if not extra:
        return Fraction(1)
    return (1 - extra) * variance(Fraction(fewer)) + extra * variance(Fraction(fewer + 1))
