"""Matching units into groups of k."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designs.matching.constrained import constrained_order
from designs.matching.distances import checked_matrix, for_distance
from designs.matching.methods import match_order
from designs.matching.rules import Calipers, UnitSets, make_problem
from simstudy.arrays import Floats, Ints, matrix
from simstudy.errors import InputError, check_count
from simstudy.jit import vector_kernel
from simstudy.linalg import demean

MAX_GROUP_SIZE = 1000
MAX_EFFORT = 100


def match(
    psi: ArrayLike | None = None,
    k: int = 2,
    *,
    rng: np.random.Generator | int = 0,
    distance: str | ArrayLike | None = None,
    caliper: float | Sequence[float | None] | None = None,
    together: UnitSets = None,
    apart: UnitSets = None,
    effort: int | None = None,
) -> Ints:
    """Put units into groups of k whose covariates are as alike as possible.

    This is the first step of a matched-pairs or matched-tuples design, which then assigns treatment at random
    within each group. The *cost* of a grouping is the sum of squared Euclidean distances over all pairs of units
    that share a group, and `match` seeks the least.

    Parameters
    ----------
    psi : array_like of shape (n, d) or (n,)
        The covariates to match on, with a row for each unit. The paper calls them the stratification variables,
        psi. They are used as given, so a column with a larger spread counts for more. Standardize them first if
        they should count equally. With a matrix of distances, they are needed only for a caliper on each.
    k : int, default 2
        The number of units in a group, from 2 to 1,000.
    rng : numpy.random.Generator or int, default 0
        A generator or a seed. It breaks ties between equally good groupings and, in small problems with k > 2,
        restarts the search from random groups. The same seed gives the same groups.
    distance : {"euclidean", "mahalanobis", "rank"} or array_like of shape (n, n), optional
        "mahalanobis" allows for the covariates' scales and correlations. "rank" does so on their ranks, which keeps
        outliers and rare categories from counting too much. A matrix gives each pair's cost, which is not squared,
        with inf for a pair that must not be matched.
    caliper : float or sequence of float, optional
        The greatest distance between two units of a group. Or, for each column of `psi`, the most that they may
        differ in it, with None for no limit.
    together : list of lists of int, optional
        Sets of rows, counting from 0, that must each be in one group.
    apart : list of lists of int, optional
        Sets of rows of which no two may share a group.
    effort : int, optional
        How hard to search for groups of three or more, from 0 to 100. The default is 1. With 0, which is several times
        as fast, units are only swapped two at a time.

    Returns
    -------
    numpy.ndarray of int, shape (n,)
        The group of each unit, numbered from 0. If k does not divide n, the units left over form one shorter
        group, which has the last number.

    Raises
    ------
    InputError
        If `psi` has text, missing or infinite values, no columns or fewer than k rows; if k is not a whole number
        in its range; or if there are too many units, such as over 400,000 on 20 covariates or 30,000 under a caliper.
    DesignError
        If the rules cannot be met. It names the units.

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
    NP-hard, and units are moved around cycles of nearby groups while that helps. That search may miss a grouping
    that obeys tight rules.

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

    The two nearest people are siblings, and must not be a pair:

    >>> labels = simstudy.match([10, 11, 14, 20], apart=[(0, 1)])
    >>> bool(labels[0] == labels[2])
    True
    """
    check_count("k", k, 2, MAX_GROUP_SIZE)
    effort = checked_effort(effort)
    own_matrix = None
    if distance is None or isinstance(distance, str):
        if psi is None:
            raise InputError("match needs covariates, psi, or a matrix as its distance.")
        given = matrix(psi, "psi")
        points = for_distance(given, distance) if len(given) else given
    elif psi is None:
        own_matrix = checked_matrix(distance, None)
        points = given = np.empty((len(own_matrix), 0))
    else:
        points = given = matrix(psi, "psi")
        own_matrix = checked_matrix(distance, len(points))
    n, dim = points.shape
    if n < k or (dim == 0 and own_matrix is None):
        raise InputError(f"Groups of {k} need at least {k} units and 1 covariate; got {n} and {dim}.")

    generator = np.random.default_rng(rng)
    if own_matrix is None and caliper is None and together is None and apart is None:
        return labels_of(match_order(points, k, generator, effort), k)
    problem = make_problem(points, own_matrix, _calipers(caliper, given), together, apart)
    return labels_of(constrained_order(problem, k, generator, effort), k)


def checked_effort(effort: int | None) -> int:
    if effort is None:
        return 1
    check_count("effort", effort, 0, MAX_EFFORT)
    return effort


def labels_of(order: Ints, k: int) -> Ints:
    labels = np.empty(len(order), np.int64)
    labels[order] = np.arange(len(order)) // k
    return labels


def _calipers(caliper: Any, points: Floats) -> Calipers:
    if np.ndim(caliper) == 0:
        return Calipers(distance=caliper)
    if len(caliper) != points.shape[1]:
        raise InputError(f"caliper needs one number, or one for each of the {points.shape[1]} columns of psi.")
    limited = [j for j, width in enumerate(caliper) if width is not None and width != np.inf]
    return Calipers(values=points[:, limited], widths=[caliper[j] for j in limited])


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
