"""The first half of a design: coarse strata, fine matching within them, and the treated share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from designs.groups import Groups
from designs.matching import match, match_cost
from designs.matching.distances import NAMES, checked_matrix, for_distance
from designs.matching.groups import MAX_GROUP_SIZE, checked_effort
from designs.matching.rules import UnitSets, make_problem
from designs.merging import merge
from designs.shares import Share, read_share
from designs.within_strata import Caliper, Distance, calipers_on, is_matrix, match_each, match_under_rules
from simstudy.arms import Arms, ArmsLike, read_arms
from simstudy.arrays import Floats, Ints, finite, members
from simstudy.covariates import Columns, Covariates
from simstudy.errors import InputError, check_choice, check_count
from simstudy.linalg import standardize

LARGEST_DENOMINATOR = 10**9  # Of a share, where nothing is matched.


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
    arms : str or list of str or dict, optional
        Named arms in place of `share`, with the control first and each one's count in a group: "control:2,cash:1,
        training:1", or a dict. "cash*training" gives a factorial design. Estimate their `ArmEffects`.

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
    arms: ArmsLike | None = None

    def __post_init__(self) -> None:
        if self.arms is not None and self.share != "1/2":
            raise InputError("Give arms or a treated share, not both: the arms' counts set the shares.")
        k = self._round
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
            raise InputError(f"{self._described} needs groups of {needed:,}. Use a simpler fraction.")
        if self.size is not None:
            check_count("size", self.size, k, MAX_GROUP_SIZE)
            if self.size % k:
                raise InputError(f"The group size must be a multiple of {k} for these shares; got {self.size}.")
        if isinstance(self.weights, str) and self.weights != "importance":
            raise InputError(f"weights must be numbers or 'importance'; got {self.weights!r}.")

    @cached_property
    def _share(self) -> Share:
        return read_share(self.share) if self._arms is None else Share(self._arms.treated)

    @cached_property
    def _arms(self) -> Arms | None:
        return None if self.arms is None else read_arms(self.arms)

    @property
    def _round(self) -> int:
        """The fewest units that can be split in the exact shares."""
        return self._share.fraction.denominator if self._arms is None else sum(self._arms.counts)

    @property
    def _least_share(self) -> Fraction:
        if self._arms is None:
            return min(self._share.fraction, 1 - self._share.fraction)
        return Fraction(min(self._arms.counts), self._round)

    @property
    def _described(self) -> str:
        if self._arms is None:
            return f"A treated share of {self._share.fraction}"
        return f"An allocation of {':'.join(map(str, self._arms.counts))}"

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
        return self._round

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
            size = self._round if len(self._arms or ()) > 2 else math.ceil(1 / self._least_share)
        elif self.size is None:
            size = self._default_size()
        else:
            size = self.size
        if n < size:
            raise InputError(f"{self._described} in this design needs at least {size} units; got {n}.")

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

        least = self._least_share
        if self._arms is not None and len(self._arms) > 2:
            smaller_arm = sizes // self._round * min(self._arms.counts)  # At least, however the rounding falls.
        else:
            smaller_arm = sizes * least.numerator // least.denominator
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
            arms=self._arms,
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
