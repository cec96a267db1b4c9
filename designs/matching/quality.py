"""Measuring a grouping against the best that there could be."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from designs.matching.groups import match, match_cost
from designs.matching.nearby import near
from simstudy.arrays import Floats, codes, matrix
from simstudy.errors import InputError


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
    least_share = near(points, k).squared_distance.cumsum(axis=1) / 2
    in_full_group = least_share[:, -1]

    # The units of a short group have fewer partners. Suppose that they are those whom that helps most.
    short = n % k
    in_short_group = least_share[:, max(short - 1, 0)]
    relief = np.sort(in_full_group - in_short_group)[n - short :]
    return float(in_full_group.sum() - relief.sum())
