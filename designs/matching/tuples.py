"""Groups of k > 2 in several dimensions: cut space into groups, make `swaps`, and then search for `cycles`.

The cost is the sum of squared distances over all pairs within groups. Minimizing it is NP-hard.
"""

import numpy as np

from designs.matching import cycles
from designs.matching.boxes import split_space
from designs.matching.costs import plain_costs
from designs.matching.duplicates import in_surplus, sites
from designs.matching.nearby import near_at_each_site
from designs.matching.swaps import NEARBY_GROUPS, swap_while_it_helps
from simstudy.arrays import Floats, Ints

RESTART_UNITS = 400  # Small problems are restarted from random groups until this many units have been placed.
NEAR_UNITS = 13  # Each unit offers this many to the holes in its group.
NEAR_UNITS_IF_LARGE = 8  # A group of more than 6 has enough offers with fewer from each.
LARGEST_FOR_CYCLES = 32  # In larger groups they gain little, at a cost that grows as k squared.
MOST_FOR_TIES = 4  # Many links are wasted on copies, so the time that ties save buys up to this many times more.
CACHED_UNITS = 5000  # Above this, it pays to put neighbours in space together in memory.


def tuple_order(points: Floats, k: int, rng: np.random.Generator, effort: int = 1) -> Ints:
    """An order of the points in which each run of k is a group. A short group comes last."""
    centred = points - points.mean(axis=0)
    if effort == 0 or k > LARGEST_FOR_CYCLES:
        return _best_of_starts(centred, k, split_space(centred, k, k).order, rng, None, 0)

    surplus = in_surplus(sites(points), k // 2, k)  # Copies of a point, which form groups of their own.
    rest = np.delete(np.arange(len(points)), surplus)
    if len(rest) <= k:
        return np.concatenate([surplus, rest])
    links = cycles.links_for(k, effort) * min(len(points) // len(rest), MOST_FOR_TIES)
    if len(rest) > CACHED_UNITS:
        rest = rest[split_space(centred[rest], k, 1).order]
    kept = centred[rest]
    near = near_at_each_site(kept, NEAR_UNITS if k <= 6 else NEAR_UNITS_IF_LARGE)
    order = _best_of_starts(kept, k, _first_groups(kept, k, near), rng, near, links)
    return np.concatenate([surplus, rest[order]])


def _first_groups(points: Floats, k: int, near: Ints) -> Ints:
    """The short group has the fewest pairs, so it goes where points are sparsest. No search would move it so far."""
    short = len(points) % k
    if short == 0:
        return split_space(points, k, k).order
    farthest_partner = near[:, min(k, near.shape[1]) - 1]
    isolated = np.argmax(((points - points[farthest_partner]) ** 2).sum(axis=1))
    left_over = np.argsort(((points - points[isolated]) ** 2).sum(axis=1), kind="stable")[:short]
    others = np.delete(np.arange(len(points)), left_over)
    return np.concatenate([others[split_space(points[others], k, k).order], left_over])


def _best_of_starts(
    points: Floats, k: int, first: Ints, rng: np.random.Generator, near: Ints | None, links: int
) -> Ints:
    n = len(points)
    restarts = RESTART_UNITS // n if n <= NEARBY_GROUPS * k else 0
    orders = [first, *(rng.permutation(n) for _ in range(restarts))]
    for order in orders:
        swap_while_it_helps(points, k, order)
        if near is not None:
            cycles.improve(plain_costs(points), k, order, near, np.zeros(n, bool), links)
    if not restarts:
        return first
    return min(orders, key=lambda order: _cost(points[order], k))


def _cost(placed: Floats, k: int) -> float:
    """Not by BLAS, whose rounding varies by processor and would choose among equally good restarts."""
    first_places = np.arange(0, len(placed), k)
    sizes = np.minimum(k, len(placed) - first_places)
    sums = np.add.reduceat(placed, first_places)
    return float((np.repeat(sizes, sizes) * (placed**2).sum(axis=1)).sum() - (sums**2).sum())
