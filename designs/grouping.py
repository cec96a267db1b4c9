"""The first half of a design: coarse strata, fine matching within them, and the treated share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from designs.criteria.base import Redraw
from designs.criteria.drawers import Draw
from designs.draws.layout import Layout
from designs.matching import match, match_cost
from designs.matching.distances import NAMES, checked_matrix, for_distance
from designs.matching.groups import MAX_GROUP_SIZE, checked_effort
from designs.matching.rules import UnitSets, make_problem
from designs.merging import Regrouper, merge, pool_stranded
from designs.shares import Share, read_share
from designs.within_strata import Caliper, Distance, calipers_on, is_matrix, match_each, match_under_rules
from simstudy.arrays import Floats, Ints, finite, members
from simstudy.assignment import Assignment
from simstudy.covariates import Columns, Covariates
from simstudy.errors import InputError, check_choice, check_count
from simstudy.linalg import standardize

LARGEST_DENOMINATOR = 10**9  # Of a share, where nothing is matched.


@dataclass(frozen=True, eq=False)
class Groups:
    """Units sorted into groups, before any treatment is drawn.

    Each of the first three fields numbers its groups from 0, and each is coarser than the one before, or the same.

    Parameters
    ----------
    labels : ndarray of int
        Each unit's group. Treatment is drawn within these.
    joined : ndarray of int
        Each unit's group, after those that are too short to be sure of both arms have joined their nearest. The
        estimate compares the arms within these.
    merged_strata : ndarray of int
        Each unit's group, after merging until there are two units in each arm, as a variance needs.
    share : fractions.Fraction
        Each unit's probability of treatment, p.
    psi : ndarray
        The covariates that units were matched on, after any standardizing and weights, with a row for each unit.
    strata : ndarray of int
        Each unit's coarse stratum. No group in `labels` crosses one.
    leftover : ndarray of int
        The row numbers of the units in groups that are short of the full size.
    match_cost : float
        The sum of squared distances in `psi` over all pairs of units that share a group, divided by the number of
        units. With a matrix, its entries stand for the squared distances. NaN if nothing was matched.
    notes : tuple of str
        What a user should know about how the groups were formed.
    """

    labels: Ints
    joined: Ints
    merged_strata: Ints
    share: Fraction
    psi: Floats
    strata: Ints
    leftover: Ints
    match_cost: float = float("nan")
    notes: tuple[str, ...] = ()

    @cached_property
    def _quota(self) -> tuple[Ints, Ints]:
        """p times each group's size: its whole part, and the rest in units of 1/k, for a share of l/k."""
        sizes = np.bincount(self.labels)
        return np.divmod(sizes * self.share.numerator, self.share.denominator)

    @cached_property
    def _exact_layout(self) -> Layout:
        whole, _ = self._quota
        return Layout(self.labels, whole, float(self.share))

    def layout(self, rng: np.random.Generator) -> Layout:
        """Decide how many of each group to treat: p times its size, rounded at random so that the mean is exact.

        Rounding is systematic across groups, so the total is within one of n p. It is done once, before any
        rerandomization.

        Parameters
        ----------
        rng : numpy.random.Generator
            Used only if some group needs rounding.

        Returns
        -------
        Layout
            The groups, with the number treated in each.
        """
        whole, remainder = self._quota
        if not remainder.any():
            return self._exact_layout
        # Lay the remainders end to end from a random start. A group rounds up if its own passes a multiple of k.
        k = self.share.denominator
        uneven = rng.permutation(np.flatnonzero(remainder))
        ends = rng.integers(k) + np.cumsum(remainder[uneven])
        treated = whole.copy()
        treated[uneven] += np.diff(ends // k, prepend=0)
        return Layout(self.labels, treated, float(self.share))

    def assignment(
        self, draw: Draw, h: Floats, h_names: tuple[str, ...], notes: tuple[str, ...], redraw: Redraw | None = None
    ) -> Assignment:
        """Put a draw from these groups together with all that inference needs.

        Parameters
        ----------
        draw : Draw
            The accepted treatment.
        h : ndarray
            The covariates that estimators adjust for, with a row for each unit.
        h_names : tuple of str
            Their names.
        notes : tuple of str
            What a user should know about the assignment.
        redraw : callable, optional
            Draws treatment again by the same design, for a randomization test.

        Returns
        -------
        Assignment
            What an estimator takes.
        """
        share = float(self.share)
        joined = self.joined
        merged_strata = self.merged_strata
        if joined is not self.labels:  # `merge` returns the labels themselves when no group had to join another.
            joined, merged_strata = pool_stranded(
                draw.treatment,
                labels=self.labels,
                joined=joined,
                merged_strata=merged_strata,
                strata=self.strata,
                share=share,
            )
        return Assignment(
            treatment=draw.treatment,
            share=share,
            groups=joined,
            merged_strata=merged_strata,
            h=h,
            draws=draw.draws,
            failed_fits=draw.failed_fits,
            match_cost=self.match_cost,
            notes=notes,
            h_names=h_names,
            psi=self.psi,
            drawn_in=self.labels,
            redraw=redraw,
            regroup=Regrouper(self.strata, share),
        )


@dataclass(frozen=True)
class Grouping:
    """How a design sorts units into groups, and what share of each group it treats.

    Units are split into coarse strata, such as schools, and then matched within each into small groups that are
    alike. Either step can be left out. With neither, all units form one group.

    Parameters
    ----------
    match_on : str or list of str, optional
        The covariates to match on, which the paper calls psi. Matching makes the squared Euclidean distances within
        groups small.
        Give names, positions such as `"0:4"`, products such as `"age*male"`, or sets such as "all".
    strata : str or list of str, optional
        Covariates whose levels no group may cross.
    share : float or str, default "1/2"
        The share treated, written as 0.3, "3/10" or "30%". For a share of l/k in lowest terms, matched groups have k
        units, of which l are treated.
    size : int, optional
        A larger size for matched groups. It must be a multiple of k, and at most 1,000.
    weights : list of float or "importance", optional
        A positive factor for each matching covariate, applied after any standardizing. "importance" takes the weights
        that a simulation's outcome model declares.
    standardize : bool, default False
        Give each matching covariate variance 1 first, so that its units do not matter.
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

    Raises
    ------
    InputError
        If the share is not between 0 and 1, needs groups that are too large, or does not fit `size`.

    Notes
    -----
    Units that are left over form a short group. Its number treated is rounded at random, so that they too are treated
    with probability `share`.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> covariates = simstudy.Covariates([21, 64, 40, 23, 41, 60], names=["age"])
    >>> groups = simstudy.Grouping(match_on="age").form(covariates, np.random.default_rng(0))
    >>> groups.labels
    array([0, 2, 1, 0, 1, 2])
    """

    match_on: Columns = None
    strata: Columns = None
    share: float | str = "1/2"
    size: int | None = None
    weights: Sequence[float] | str | None = None
    standardize: bool = False
    distance: Distance = None
    caliper: Caliper = None
    together: UnitSets = None
    apart: UnitSets = None
    effort: int | None = None

    def __post_init__(self) -> None:
        k = self._share.fraction.denominator
        checked_effort(self.effort)
        if isinstance(self.distance, str):
            check_choice("distance", self.distance, NAMES)
        if self.match_on or is_matrix(self.distance):
            needed = self._default_size()
            largest = MAX_GROUP_SIZE
        elif self._has_rules():
            raise InputError("A caliper, together and apart are rules for matching. Give match_on too.")
        else:
            needed = k
            largest = LARGEST_DENOMINATOR
        if needed > largest:
            raise InputError(f"A treated share of {self.share} needs groups of {needed:,}. Use a simpler fraction.")
        if self.size is not None:
            check_count("size", self.size, k, MAX_GROUP_SIZE)
            if self.size % k:
                raise InputError(f"size must be a multiple of {k} for a share of {self.share}; got {self.size}.")
        if isinstance(self.weights, str) and self.weights != "importance":
            raise InputError(f"weights must be numbers or 'importance'; got {self.weights!r}.")

    @cached_property
    def _share(self) -> Share:
        return read_share(self.share)

    @cached_property
    def _stream_name(self) -> str:
        """In a study, of the random numbers that break ties. It has only the settings of the first release."""
        return repr(self).split(", distance=")[0] + ")"

    @property
    def _sharing_key(self) -> tuple[object, ...]:
        """A study forms groups once for all the groupings with this key. `repr` cuts an array short."""
        long_settings = (self.distance, self.together, self.apart)
        return (repr(self), *(id(value) for value in long_settings if not isinstance(value, str | None)))

    def _has_rules(self) -> bool:
        return is_matrix(self.distance) or any(rule is not None for rule in (self.caliper, self.together, self.apart))

    def _default_size(self) -> int:
        return self._share.fraction.denominator

    @property
    def probability(self) -> float:
        """Each unit's probability of treatment, p.

        Returns
        -------
        float
            `share` as a number.
        """
        return float(self._share.fraction)

    @property
    def uses_prior(self) -> tuple[str, ...]:
        """Which advance knowledge of the outcome the matching reads. A study shares its work where that is equal.

        Returns
        -------
        tuple of str
            "importance" if the weights come from the outcome model, and otherwise nothing.
        """
        return ("importance",) if isinstance(self.weights, str) else ()

    def psi(self, covariates: Covariates) -> Floats:
        """The matching covariates, after any standardizing and weights, and transformed for a named `distance`.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.

        Returns
        -------
        ndarray
            A row for each unit. It has no columns if nothing is matched.

        Raises
        ------
        InputError
            If a column is unknown, or there is not one positive weight for each.
        """
        psi = covariates.select(self.match_on)
        if self.standardize:
            psi = standardize(psi)
        weights = covariates.prior("importance", self.match_on) if isinstance(self.weights, str) else self.weights
        named = self.distance if isinstance(self.distance, str) else None
        if weights is None:
            return for_distance(psi, named)
        factors = finite(weights, "weights")
        width = psi.shape[1]
        if factors.shape != (width,) or (factors <= 0).any():
            raise InputError(f"weights needs a positive number for each of the {width} matching covariates.")
        return for_distance(psi, named, factors)

    def form(self, covariates: Covariates, rng: np.random.Generator) -> Groups:
        """Sort the units into groups.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        rng : numpy.random.Generator
            Breaks ties in matching.

        Returns
        -------
        Groups
            The groups that treatment is drawn in, and the coarser ones that inference uses.

        Raises
        ------
        InputError
            If there are too few units for one group.
        DesignError
            If the rules for matching cannot be met.
        """
        share = self._share.fraction
        n = len(covariates)
        psi = self.psi(covariates)
        is_matched = psi.shape[1] > 0 or is_matrix(self.distance)
        if not is_matched:
            size = smallest_with_both_arms(share)
        elif self.size is None:
            size = self._default_size()
        else:
            size = self.size
        if n < size:
            raise InputError(f"A treated share of {share} in this design needs at least {size} units; got {n}.")

        strata = covariates.labels(self.strata)
        if is_matched:
            labels, cost = self._match(covariates, psi, strata, size, rng)
            sizes = np.bincount(labels)
            full = sizes >= size
        else:
            labels = strata
            cost = float("nan")
            sizes = np.bincount(labels)
            full = np.ones(len(sizes), bool)

        minority = min(share.numerator, share.denominator - share.numerator)
        smaller_arm = sizes * minority // share.denominator  # At least, however the rounding falls.
        joined, merged_strata = merge(labels, smaller_arm=smaller_arm, regular=full, psi=psi, strata=strata, rng=rng)
        short = ~full | (smaller_arm == 0)
        leftover = np.flatnonzero(short[labels]) if np.count_nonzero(short) else labels[:0]
        return Groups(
            labels=labels,
            joined=joined,
            merged_strata=merged_strata,
            share=share,
            psi=psi,
            strata=strata,
            leftover=leftover,
            match_cost=cost,
            notes=self._share.notes,
        )

    def _match(
        self, covariates: Covariates, psi: Floats, strata: Ints, size: int, rng: np.random.Generator
    ) -> tuple[Ints, float]:
        """Each unit's group, and the cost for each unit."""
        n = len(psi)
        if not self._has_rules():
            labels = _match_within(psi, strata, size, rng, self.effort)
            return labels, match_cost(psi, labels) / n
        matrix = None
        if is_matrix(self.distance):
            matrix = checked_matrix(self.distance(covariates) if callable(self.distance) else self.distance, n)
        problem = make_problem(psi, matrix, calipers_on(covariates, self.caliper), self.together, self.apart)
        labels = match_under_rules(problem, strata, size, rng, checked_effort(self.effort))
        if matrix is None:
            return labels, match_cost(psi, labels) / n
        return labels, sum(matrix[np.ix_(rows, rows)].sum() for rows in members(labels)) / (2 * n)


def smallest_with_both_arms(share: Fraction) -> int:
    """The size of the smallest group that is sure to have a unit in each arm."""
    return math.ceil(1 / min(share, 1 - share))


def _match_within(psi: Floats, strata: Ints, size: int, rng: np.random.Generator, effort: int | None) -> Ints:
    if not strata.any():
        return match(psi, size, rng=rng, effort=effort)

    def match_rows(rows: Ints) -> Ints:
        if len(rows) <= size:
            return np.zeros(len(rows), np.int64)
        return match(psi[rows], size, rng=rng, effort=effort)

    return match_each(strata, size, match_rows)
