"""Matching units into groups of k, and measuring how well that went."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from designs.matching.line import line_order
from designs.matching.neighbours import nearest
from designs.matching.pairs import pair_order
from designs.matching.tuples import tuple_order
from simstudy.arrays import Floats, Ints, codes, matrix
from simstudy.errors import InputError, check_count
from simstudy.jit import vector_kernel
from simstudy.linalg import demean

MAX_GROUP_SIZE = 1000
LOW_DIMENSION = 8  # Past this a k-d tree prunes little, and the work grows as n squared.
MAX_UNITS_IN_HIGH_DIMENSION = 30_000


def match(psi: ArrayLike, k: int = 2, *, rng: np.random.Generator | int = 0) -> Ints:
    """Put units into groups of k whose covariates are as alike as possible.

    This is the first step of a matched-pairs or matched-tuples design, which then assigns treatment at random
    within each group. The *cost* of a grouping is the sum of squared Euclidean distances over all pairs of units
    that share a group, and `match` seeks the least.

    Parameters
    ----------
    psi : array_like of shape (n, d) or (n,)
        The covariates to match on, with a row for each unit. The paper calls them the stratification variables,
        psi. They are used as given, so a column with a larger spread counts for more. Standardize them first if
        they should count equally.
    k : int, default 2
        The number of units in a group, from 2 to 1,000.
    rng : numpy.random.Generator or int, default 0
        A generator or a seed. It breaks ties between equally good groupings and, in small problems with k > 2,
        restarts the search from random groups. The same seed gives the same groups.

    Returns
    -------
    numpy.ndarray of int, shape (n,)
        The group of each unit, numbered from 0. If k does not divide n, the units left over form one shorter
        group, which has the last number.

    Raises
    ------
    InputError
        If `psi` has text, missing or infinite values, no columns or fewer than k rows; if k is not a whole number
        in its range; or if there are both more than 8 covariates and more than 30,000 units.

    See Also
    --------
    match_quality : The cost of a grouping, and how much lower it could be.

    Notes
    -----
    The paper's theory (section "Framework and Designs") asks for groups that get tighter as n grows::

        (1/n) * sum over groups s, and over units i and j in s, of |psi_i - psi_j|^2  ->  0 in probability

    That sum is twice the cost. It falls slowly when there are many covariates, so match on a few important ones
    and balance the rest by rerandomization.

    Pairs are optimal: they come from Edmonds' blossom algorithm, and are proved so on costs rounded to 54 bits. On
    one covariate a sort is used, which is optimal for pairs and whenever k divides n. Otherwise the problem is
    NP-hard, and units are swapped between nearby groups until no swap helps.

    Examples
    --------
    Six people, by age and years of schooling:

    >>> import simstudy
    >>> psi = [[23, 12], [61, 9], [25, 13], [40, 16], [58, 10], [43, 16]]
    >>> simstudy.match(psi).tolist()
    [1, 2, 1, 0, 2, 0]

    Seven scores in groups of three. The one left over has the last label:

    >>> simstudy.match([1, 2, 3, 50, 97, 98, 99], k=3).tolist()
    [0, 0, 0, 2, 1, 1, 1]
    """
    points = matrix(psi, "psi")
    check_count("k", k, 2, MAX_GROUP_SIZE)
    n, dim = points.shape
    if n < k or dim == 0:
        raise InputError(f"Groups of {k} need at least {k} units and 1 covariate; got {n} and {dim}.")
    order = match_order(points, k, np.random.default_rng(rng))
    labels = np.empty(n, np.int64)
    labels[order] = np.arange(n) // k
    return labels


def match_order(points: Floats, k: int, rng: np.random.Generator) -> Ints:
    """An order of the points in which each run of k is a group. A short group comes last."""
    n, dim = points.shape
    if dim > LOW_DIMENSION and n > MAX_UNITS_IN_HIGH_DIMENSION:
        raise InputError(
            f"Matching on {dim} covariates is limited to {MAX_UNITS_IN_HIGH_DIMENSION:,} units; got {n:,}. "
            f"Match on at most {LOW_DIMENSION} and balance the rest, or match within coarse strata."
        )

    # Each method breaks ties by position, so a shuffle makes it break them at random.
    shuffle = rng.permutation(n)
    shuffled = _shuffled_and_scaled(points, shuffle)
    if dim == 1:
        order = line_order(shuffled[:, 0], k)
    elif k == 2:
        order = pair_order(shuffled)
    else:
        order = tuple_order(shuffled, k, rng)
    return shuffle[order]


@vector_kernel
def _shuffled_and_scaled(points: Floats, shuffle: Ints) -> Floats:
    """points[shuffle], scaled to below 1. A power of two does that exactly, so squares neither overflow nor vanish."""
    largest = 0.0
    for value in points.ravel():
        largest = max(largest, abs(float(value)))
    _, exponent = math.frexp(largest)
    factor = math.ldexp(1.0, -max(exponent, -1000))  # The factor itself must not overflow.

    result = np.empty(points.shape)
    for i, row in enumerate(shuffle):
        for j in range(points.shape[1]):
            result[i, j] = points[row, j] * factor
    return result


def match_cost(points: Floats, labels: Ints) -> float:
    """The sum of squared distances over all pairs of units that share a group.

    The input is trusted. `match_quality` gives the same figure from lists, tables and text labels.

    Parameters
    ----------
    points : numpy.ndarray of float, shape (n, d)
        The covariates, with a row for each unit.
    labels : numpy.ndarray of int, shape (n,)
        The group of each unit, numbered from 0 with no number unused. The groups may have any sizes.

    Returns
    -------
    float
        The cost that `match` minimizes.
    """
    return _squares_times_group_size(demean(points, labels), labels)


@vector_kernel
def _squares_times_group_size(deviations: Floats, labels: Ints) -> float:
    """A group's cost is its size times the sum of its squared deviations from its mean."""
    sizes = np.zeros(labels.max() + 1)
    for label in labels:
        sizes[label] += 1

    total = 0.0
    for i, label in enumerate(labels):
        for j in range(deviations.shape[1]):
            total += sizes[label] * deviations[i, j] ** 2
    return total


@dataclass(frozen=True)
class MatchQuality:
    """How tight a grouping is, and how much tighter any other could be. `match_quality` returns one.

    Parameters
    ----------
    cost : float
        The sum of squared Euclidean distances between covariates, over all pairs of units that share a group.
    lower_bound : float
        A cost that no grouping with the same group sizes can beat. It is at most `cost`.

    Examples
    --------
    The pairs (0, 2) and (1, 3) cost 4 + 4, where (0, 1) and (2, 3) would cost 1 + 1:

    >>> import simstudy
    >>> quality = simstudy.match_quality([0, 1, 2, 3], labels=["a", "b", "a", "b"])
    >>> quality
    MatchQuality(cost=8.0, lower_bound=2.0)
    >>> quality.gap
    0.75
    """

    cost: float
    lower_bound: float

    @property
    def gap(self) -> float:
        """The most that any regrouping could save, as a share of the cost.

        Returns
        -------
        float
            `1 - lower_bound / cost`, from 0 to 1, or 0 if the cost is 0. A gap of 0 proves the grouping optimal.
        """
        if self.cost > 0:
            return 1 - self.lower_bound / self.cost
        return 0.0


def match_quality(psi: ArrayLike, labels: ArrayLike) -> MatchQuality:
    """The cost of a grouping, beside a bound that no grouping with the same group sizes can beat.

    The *cost* is what `match` minimizes: the sum of squared Euclidean distances over all pairs of units that share
    a group. The groups may come from `match` or from anywhere else.

    Parameters
    ----------
    psi : array_like of shape (n, d) or (n,)
        The covariates that the groups should be alike in, with a row for each unit. The paper calls them the
        stratification variables, psi. They are used as given, without standardizing.
    labels : array_like of shape (n,)
        The group of each unit, as numbers or text. All groups must have one size k, of at least 2, except that
        one may be shorter.

    Returns
    -------
    MatchQuality
        The `cost`, its `lower_bound`, and the `gap` between them as a share of the cost.

    Raises
    ------
    InputError
        If `psi` has text, missing or infinite values, or if the group sizes are not as described. For pairs the
        bound is found by `match`, so its limits apply too.

    Notes
    -----
    For pairs, and for equal groups on one covariate, the bound is the optimum. Otherwise every unit is granted its
    k - 1 nearest neighbours as partners, which a real grouping can seldom achieve. That bound is loose, so a large
    gap does not show that the groups are poor.

    The quantity in the paper's matching condition (section "Framework and Designs") counts each pair twice, so it
    is `2 * cost / n`.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> psi = np.random.default_rng(0).normal(size=(60, 2))
    >>> optimal = simstudy.match_quality(psi, simstudy.match(psi))
    >>> round(optimal.cost, 2), round(optimal.gap, 2)
    (5.7, 0.0)

    Pairs formed in the order of the rows cost far more:

    >>> arbitrary = simstudy.match_quality(psi, np.arange(60) // 2)
    >>> round(arbitrary.cost, 2), round(arbitrary.gap, 2)
    (96.56, 0.94)
    """
    points = matrix(psi, "psi")
    if not len(points) or np.shape(labels) != (len(points),):
        raise InputError(f"match_quality needs one label for each of the {len(points)} units; got {np.shape(labels)}.")
    groups = codes(labels)
    sizes = np.bincount(groups)
    k = int(sizes.max())
    cost = match_cost(points, groups)
    if k < 2 or (sizes < k).sum() > 1:
        raise InputError("match_quality needs groups of one size, with at most one shorter group.")

    n, dim = points.shape
    match_is_optimal = k == 2 or (dim == 1 and n % k == 0)
    bound = match_cost(points, match(points, k)) if match_is_optimal else _nearest_neighbour_bound(points, k)
    return MatchQuality(cost=cost, lower_bound=min(cost, bound))


def _nearest_neighbour_bound(points: Floats, k: int) -> float:
    """The cost if each unit could have its nearest neighbours as partners."""
    n = len(points)
    # Column m is the least that a unit with m partners can bear, if the two units of a pair share its cost.
    least_share = nearest(points, k).squared_distance.cumsum(axis=1) / 2
    in_full_group = least_share[:, -1]

    # The units of a short group have fewer partners. Suppose that they are those whom that helps most.
    short = n % k
    in_short_group = least_share[:, max(short - 1, 0)]
    relief = np.sort(in_full_group - in_short_group)[n - short :]
    return float(in_full_group.sum() - relief.sum())
