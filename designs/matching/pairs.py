"""Optimal pairs: solve on a sparse graph, price every other edge against the duals, and repeat."""

import numpy as np

from designs.matching import forest
from designs.matching.duals import BUDGET, Duals, certified_order, rematch, slack, weights
from designs.matching.gram import GramSearch
from designs.matching.kdtree import LEAF, TreeSearch, split_space
from simstudy.arrays import Floats, Ints
from simstudy.errors import DesignError
from simstudy.jit import kernel, vector_kernel

GRAM_LIMIT = 2500  # Above this many points, no n-by-n matrix is formed.
COARSE = 2.0**-32  # A pair this cheap, relative to the budget, keeps too few bits of its cost.


def pair_order(points: Floats) -> Ints:
    """An order of the points in which consecutive pairs are an optimal matching. An odd one out is last."""
    column, keep = np.sort(points[:, 0]), 2 * points.shape[1] + 1
    if len(points) <= GRAM_LIMIT and not np.count_nonzero(column[keep:] == column[:-keep]):
        return _improve(points)
    duplicates, rest = _set_aside_duplicates(points, keep)
    if len(rest) > GRAM_LIMIT:
        rest = rest[split_space(points[rest], LEAF, 1)[0]]  # Neighbours in space become neighbours in memory.
    return np.concatenate([duplicates, rest[_improve(points.take(rest, axis=0))]])


def _set_aside_duplicates(points: Floats, keep: int) -> tuple[Ints, Ints]:
    """Pair off copies of a point, leaving `keep`: as many as an optimum could need for other points.

    Two edges from one site at an acute angle can be exchanged for a cheaper two, and at most 2 dim
    directions have no acute angle between them. One more copy may be the odd one out.
    """
    n, site = len(points), _sites(points)
    order, copies = np.argsort(site, kind="stable"), np.bincount(site)
    rank = np.arange(n) - (np.cumsum(copies) - copies)[site[order]]
    spare = rank < (np.maximum(copies - keep, 0) // 2 * 2)[site[order]]
    return order[spare], np.sort(order[~spare])


def _sites(points: Floats) -> Ints:
    """One label for each distinct point."""
    order = np.lexsort(points.T)
    site = np.empty(len(points), np.int64)
    site[order] = np.append(0, np.cumsum(np.diff(points[order], axis=0).any(axis=1)))
    return site


@vector_kernel
def _pair_costs(points: Floats, order: Ints, cheap: float) -> tuple[float, Ints]:
    """The cost of consecutive pairs, and the places in the order of those that cost less than `cheap`."""
    total, count, places = 0.0, 0, np.empty(len(order), np.int64)
    for first in range(0, len(order) - 1, 2):
        cost = 0.0
        for j in range(points.shape[1]):
            cost += (points[order[first], j] - points[order[first + 1], j]) ** 2
        total += cost
        places[count], places[count + 1] = first, first + 1
        count += 2 * (cost < cheap)
    return total, places[:count]


def _improve(points: Floats) -> Ints:
    """The optimal order, given points whose present order is the matching to beat."""
    order: Ints = np.arange(len(points))
    budget = _pair_costs(points, order, 0.0)[0]
    if budget < 1e-290 or len(points) <= 2:
        return order
    order = _solve(points, BUDGET / budget)
    # Beside a far outlier, ordinary distances round to few integers. Solve those again on their own scale.
    coarse = _pair_costs(points, order, COARSE * budget)[1]
    if len(coarse) > 2:
        order[coarse] = order[coarse][_improve(points[order[coarse]])]
    return order


def _solve(points: Floats, scale: float) -> Ints:
    n = len(points)
    size = n + n % 2  # With n odd, a phantom vertex takes the odd one out at no cost.
    search = GramSearch(points) if n <= GRAM_LIMIT else TreeSearch(points)
    # The present pairs guarantee that the sparse graph has a perfect matching.
    edges = np.concatenate([search.candidates(), np.arange(size, dtype=np.int32).reshape(-1, 2)])
    costs = weights(points, scale, edges)
    if size > n:
        edges, costs = _with_edges(points, scale, edges, costs, _phantom_edges(n, edges, costs))
    state, known = forest.allocate(size), 0
    while True:
        duals = Duals(*rematch(*state, edges, costs, known))
        violated, slacks = search.violations(scale, duals)
        if size > n:
            more, more_slacks = _phantom_violations(*duals)
            violated, slacks = np.concatenate([violated, more]), np.concatenate([slacks, more_slacks])
        if len(violated) == 0:
            break
        known = len(edges)
        worst = violated if len(violated) <= 4 * n else violated[np.argsort(slacks)[: 4 * n]]
        edges, costs = _with_edges(points, scale, edges, costs, worst)
    order, proved = certified_order(*state, points, scale)
    if not proved:
        raise DesignError("The matching failed its optimality proof. This is a bug: please report it.")
    return order


def _with_edges(points: Floats, scale: float, edges: Ints, costs: Ints, new: Ints) -> tuple[Ints, Ints]:
    return np.concatenate([edges, new]), np.concatenate([costs, weights(points, scale, new)])


def _phantom_edges(n: int, edges: Ints, costs: Ints) -> Ints:
    """Edges from the phantom to the most isolated points, one of which is usually left out."""
    isolation = np.full(n + 1, np.iinfo(np.int64).max)
    for side in range(2):
        np.minimum.at(isolation, edges[:-1, side], costs[:-1])
    isolated = np.argsort(isolation[:n])[-16:]
    return np.column_stack([isolated, np.full(len(isolated), n)]).astype(np.int32)


@kernel
def _phantom_violations(potential: Ints, position: Ints, shared: Ints) -> tuple[Ints, Ints]:
    n = len(potential) - 1
    duals = Duals(potential, position, shared)
    edges, slacks = np.empty((n, 2), np.int32), np.empty(n, np.int64)
    count = 0
    for v in range(n):
        edges[count, 0], edges[count, 1], slacks[count] = n, v, slack(duals, 0, v, n)
        count += slacks[count] < 0
    return edges[:count], slacks[:count]
