"""The design behind `simstudy assign`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from designs.by_stratum import form_by_stratum
from designs.criteria.base import Criterion, Redraw
from designs.criteria.calibrated import Acceptance, Calibrated, possible_assignments
from designs.design import Stratified
from designs.draws.arms import candidates_for
from designs.groups import Groups
from designs.matching.rules import UnitSets
from designs.redrawer import Redrawer
from designs.scarcity import scarcity_notes
from designs.shares import read_share
from designs.small_groups import SmallGroups
from designs.suitable import check_criterion_for, independent_covariates
from designs.within_strata import Caliper, Distance, calipers_on
from simstudy.arms import ArmsLike
from simstudy.arrays import Bools
from simstudy.assignment import Assignment, check_directions
from simstudy.covariates import Columns, Covariates
from simstudy.errors import InputError
from simstudy.linalg import standardize, whitener


class Allocation(NamedTuple):
    """An assignment, with an account of how it was made.

    Parameters
    ----------
    assignment : Assignment
        Who is treated, with all that an estimator needs to know about the design.
    groups : Groups
        The groups that treatment was drawn in.
    matched : tuple of str
        The covariates that were matched on, less any that were constant or collinear.
    balanced : tuple of str
        The covariates that were rerandomized on, likewise. Empty if every assignment was acceptable.
    criterion : Criterion or None
        The rule that accepted the draw, with any threshold that was calibrated. None if there was nothing to balance.
    acceptance : Acceptance or None
        The calibrated threshold and its acceptance rate. None unless a `Calibrated` criterion was used.
    """

    assignment: Assignment
    groups: Groups
    matched: tuple[str, ...]
    balanced: tuple[str, ...]
    criterion: Criterion | None
    acceptance: Acceptance | None

    def role(self, covariate: str) -> str:
        """What the design did with a covariate.

        Parameters
        ----------
        covariate : str
            Its name.

        Returns
        -------
        str
            "matched", "rerandomized" or "not used".
        """
        if covariate in self.matched:
            return "matched"
        if covariate in self.balanced:
            return "rerandomized"
        return "not used"


class _SetUp(NamedTuple):
    redrawer: Redrawer
    balanced: tuple[str, ...]  # These three are as in `Allocation`.
    criterion: Criterion | None
    acceptance: Acceptance | None


@dataclass(frozen=True)
class Recommended:
    """Match on a few covariates and rerandomize on the rest, in a way that suits any file.

    Units are matched into small groups that are alike, and treatment is drawn within the groups until the other
    covariates' means are balanced. It is `Stratified` with the `Calibrated` criterion, so it always assigns, and with
    standardized matching covariates. Its assignments can be drawn again, as `Randomization` needs.

    Parameters
    ----------
    match_on : str or list of str, optional
        The covariates to form groups on. Choose the few that best predict the outcome.
        Give names, positions such as `"0:4"`, products such as `"age*male"`, or sets such as "all".
    balance : str or list of str, optional
        The covariates to rerandomize on. Estimators also adjust for them.
    strata : str or list of str, optional
        Covariates whose levels no group may cross.
    share : float or str, default "1/2"
        The share treated. It is each unit's probability in every draw. Unless it is 1/2, accepting only
        balanced draws then moves that of units with extreme covariates, so estimates should adjust for them.
    criterion : Criterion or None, default Calibrated()
        The acceptance rule. With None, the first draw stands, and `balance` is only adjusted for.
    weights : list of float, optional
        A factor for each standardized covariate in `match_on`.
    group_size : int, optional
        The size of matched groups: a multiple of the share's denominator.
    distance : {"euclidean", "mahalanobis", "rank"} or ndarray or callable, optional
        As for `match`. A function takes the `Covariates` and returns the matrix, which suits a study's fresh samples.
    caliper : float or dict, optional
        The greatest distance between two units of a group. Or the most that they may differ in some covariates, in
        those covariates' own units, as in `{"age": 5}`.
    together : list of lists of int, optional
        Sets of rows, counting from 0, that must each be in one group.
    apart : list of lists of int, optional
        Sets of rows of which no two may share a group.
    effort : int, optional
        How hard to search for groups of three or more, as for `match`. With 0, a study runs faster.
    arms : str or list of str or dict, optional
        Named arms in place of `share`, with the control first and each one's count in a group: "control:2,cash:1,
        training:1", or a dict. "cash*training" gives a factorial design. Estimate their `ArmEffects`.
    shares : str, optional
        A covariate that holds each unit's share treated, in place of `share`. Units with different shares are in
        different strata, and each stratum's number treated is within one of its share.

    Raises
    ------
    InputError
        If the share is not between 0 and 1, or there is not one weight for each matching covariate.

    Notes
    -----
    A share whose denominator is over 10, such as 37/101, is met by groups whose numbers treated are rounded at
    random. They are the smallest for which that adds at most 5% to the variance.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> covariates = simstudy.Covariates(rng.normal(size=(101, 3)), ("score", "age", "income"))
    >>> design = simstudy.Recommended(match_on="score", balance=["age", "income"], share="37/101")
    >>> assignment = design.assign(covariates, rng)
    >>> int(assignment.treatment.sum())
    37
    >>> int(np.bincount(assignment.drawn_in).max())  # The size of the groups.
    3
    """

    match_on: Columns = None
    balance: Columns = None
    strata: Columns = None
    share: float | str = "1/2"
    criterion: Criterion | None = field(default_factory=Calibrated)
    weights: Sequence[float] | None = None
    group_size: int | None = None
    distance: Distance = None
    caliper: Caliper = None
    together: UnitSets = None
    apart: UnitSets = None
    effort: int | None = None
    arms: ArmsLike | None = None
    shares: str | None = None

    def __post_init__(self) -> None:
        read_share(self.share)
        if self.shares is not None and (self.arms is not None or self.share != "1/2"):
            raise InputError("Shares by stratum are for a treated and a control arm, in place of one share or of arms.")
        if self.weights is not None and len(self.weights) != len(self._match_on):
            raise InputError(f"weights needs one number for each of the {len(self._match_on)} matching covariates.")

    @property
    def uses_prior(self) -> tuple[str, ...]:
        """Which advance knowledge of the outcome the design may read. A study shares its work where that is equal.

        Returns
        -------
        tuple of str
            Any of "importance" (matching weights) and "slopes" (the outcome's coefficients).
        """
        return Stratified(criterion=self.criterion).uses_prior

    @property
    def _match_on(self) -> tuple[str, ...]:
        if isinstance(self.match_on, str):
            return (self.match_on,)
        if not self.match_on:
            return ()
        return tuple(self.match_on)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Form the groups and draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Who is treated, with all that an estimator needs to know about the design.

        Raises
        ------
        InputError
            If a column is unknown, or there are too few units for the groups or the criterion.
        DesignError
            If a criterion other than `Calibrated` accepts no candidate.
        """
        return self.allocate(covariates, rng, rng).assignment

    def allocate(
        self, covariates: Covariates, group_rng: np.random.Generator, draw_rng: np.random.Generator
    ) -> Allocation:
        """As `assign`, with a random stream for each step, and an account of what was done.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        group_rng : numpy.random.Generator
            Breaks ties in matching.
        draw_rng : numpy.random.Generator
            Draws treatment. With a stream of its own, the draw can be verified without matching again.

        Returns
        -------
        Allocation
            The assignment, its groups, the covariates that were used and the threshold.

        Raises
        ------
        InputError
            If a column is unknown, or there are too few units for the groups or the criterion.
        DesignError
            If a criterion other than `Calibrated` accepts no candidate.
        """
        groups, matched = self.form(covariates, group_rng)
        set_up = self._set_up(covariates, groups, draw_rng)
        return Allocation(
            assignment=set_up.redrawer.one(draw_rng),
            groups=groups,
            matched=matched,
            balanced=set_up.balanced,
            criterion=set_up.criterion,
            acceptance=set_up.acceptance,
        )

    def redrawer(self, covariates: Covariates, rng: np.random.Generator) -> Redrawer:
        """Do all of `assign` but the drawing, so that many assignments can share the work.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        rng : numpy.random.Generator
            Breaks ties in matching, and rounds the number treated in any group that needs it.

        Returns
        -------
        Redrawer
            Its `one(rng)` draws an assignment, and its `many(count, rng)` a batch of them.
        """
        groups, _ = self.form(covariates, rng)
        return self._set_up(covariates, groups, rng).redrawer

    def _set_up(self, covariates: Covariates, groups: Groups, rng: np.random.Generator) -> _SetUp:
        layout = groups.layout(rng)
        names = covariates.expand(self.balance)
        h = covariates.select(names)
        check_criterion_for(layout, self.criterion)
        candidates = candidates_for(h, layout, covariates.prior("slopes", names))
        balanced, dropped = _split(names, independent_covariates(candidates))

        requested = self.criterion if balanced else None
        criterion = requested
        acceptance = None
        if isinstance(requested, Calibrated):
            acceptance = requested.calibrate(candidates)
            criterion = acceptance.criterion
        elif requested is not None:
            check_directions(len(balanced), len(covariates), len(layout.sizes))

        notes = list(groups.notes)
        if dropped:
            notes.append(f"Dropped from balancing, as constant within groups or collinear: {', '.join(dropped)}.")
        notes += scarcity_notes(possible_assignments(layout), requested, acceptance)

        redraw = Redraw(candidates, criterion)
        accepts_all = criterion is None or (acceptance is not None and acceptance.rate == 1)
        return _SetUp(
            redrawer=Redrawer(groups, layout, redraw.drawer, h=h, h_names=names, notes=tuple(notes), redraw=redraw),
            balanced=() if accepts_all else balanced,
            criterion=criterion,
            acceptance=acceptance,
        )

    def form(self, covariates: Covariates, rng: np.random.Generator) -> tuple[Groups, tuple[str, ...]]:
        """Sort the units into groups. This is the first half of `assign`.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        rng : numpy.random.Generator
            Breaks ties in matching.

        Returns
        -------
        groups : Groups
            The groups that treatment is drawn in, and the coarser ones that inference uses.
        matched : tuple of str
            The covariates that were matched on, less any that were constant or collinear.

        Raises
        ------
        InputError
            If a column is unknown, `group_size` does not fit the share, or there are too few units for one group.
        """
        weight_of = self._column_weights(covariates)
        names = tuple(weight_of)
        values = covariates.select(names)
        standardized = standardize(values)
        # A repeated direction would count twice in the distance.
        matched, dropped = _split(names, whitener(standardized.T @ standardized)[1])
        used = matched
        if not matched:
            used = names[:1]  # Units that all tie still get groups, formed at random.

        columns = values[:, [names.index(name) for name in used]]
        calipers = calipers_on(covariates, self.caliper)
        limited = [] if calipers.values is None else [calipers.values]
        table = Covariates(np.column_stack([columns, covariates.labels(self.strata), *limited]))
        widths = dict(zip(table.names[len(used) + 1 :], calipers.widths, strict=True))
        grouping = SmallGroups(
            match_on=table.names[: len(used)],
            strata=table.names[len(used)],
            share=self.share,
            size=self.group_size,
            weights=[weight_of[name] for name in used],
            standardize=True,
            distance=self.distance(covariates) if callable(self.distance) else self.distance,
            caliper=widths or calipers.distance,
            together=self.together,
            apart=self.apart,
            effort=self.effort,
            arms=self.arms,
        )
        if self.shares is None:
            groups = grouping.form(table, rng)
        else:
            groups = form_by_stratum(grouping, table, covariates.select(self.shares), rng)
        if dropped:
            note = f"Dropped from matching, as constant or collinear: {', '.join(dropped)}."
            groups = replace(groups, notes=(note, *groups.notes))
        under_caliper = covariates.expand(list(self.caliper)) if isinstance(self.caliper, Mapping) else ()
        return groups, tuple(dict.fromkeys([*matched, *under_caliper]))

    def _column_weights(self, covariates: Covariates) -> dict[str, float]:
        """Each matching column's weight. An item of `match_on` may stand for several columns, which share its own."""
        weights = [1.0] * len(self._match_on) if self.weights is None else self.weights
        weight_of = {}
        for item, weight in zip(self._match_on, weights, strict=True):
            for name in covariates.expand(item):
                weight_of[name] = weight
        return weight_of


def _split(names: tuple[str, ...], independent: Bools) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns that each add a direction to those before them, and the columns that do not."""
    return tuple(compress(names, independent)), tuple(compress(names, ~independent))
