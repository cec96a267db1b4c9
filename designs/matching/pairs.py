"""Optimal pairs: solve on a sparse graph, price every other edge against the duals, and repeat."""

from collections.abc import Callable

import numpy as np

from designs.matching.boxes import split_space
from designs.matching.dormant import SparingSearch
from designs.matching.duals import Duals, Violations
from designs.matching.duplicates import copies_needed, in_surplus, may_have_spare_copies, sites
from designs.matching.forest import allocate
from designs.matching.gram import GramSearch
from designs.matching.graph import BUDGET, Edges, Search
from designs.matching.kdtree import LEAF_SIZE, TreeSearch
from designs.matching.neighbours import tree_prunes
from designs.matching.phantom import phantom_candidates, phantom_violations
from designs.matching.proof import read_pairing
from designs.matching.rematch import rematch
from designs.matching.tiles import TileSearch
from simstudy.arrays import Floats, Ints
from simstudy.errors import DesignError
from simstudy.jit import kernel

GRAM_LIMIT = 2500  # Up to this many points, an n-by-n matrix is the quickest search.
# Where no tree prunes, it still beats tiles up to here. The larger one takes 256 MB.
GRAM_LIMIT_WITHOUT_TREE = 4000
GRAM_LIMIT_IN_MANY_DIMENSIONS = 8000
MANY_DIMENSIONS = 25
NEW_EDGES_PER_POINT = 4  # The most that one round of pricing may add.
COARSE = 2.0**-32  # A pair that costs less than this share of the budget keeps too few bits of its cost.
NEGLIGIBLE_COST = 1e-290  # Scaling anything less up to the budget could overflow.

SearchMaker = Callable[[Floats], Search]


def pair_order(points: Floats) -> Ints:
    """An order of the points in which consecutive pairs are an optimal matching. An odd one out is last."""
    if len(points) <= GRAM_LIMIT and not may_have_spare_copies(points):
        return _optimal_order(points, GramSearch)

    site = sites(points)
    spare = in_surplus(site, copies_needed(points))
    rest = np.delete(np.arange(len(points)), spare)
    dormant = in_surplus(site[rest], 1)
    awake = np.delete(rest, dormant)
    if len(awake) > GRAM_LIMIT:
        # Neighbours in space become neighbours in memory.
        awake = awake[split_space(points[awake], LEAF_SIZE, 1).order]
    rest = np.concatenate([rest[dormant], awake])

    def search_among(kept: Floats) -> Search:
        best = _best_search(kept[len(dormant) :])
        if len(dormant) == 0 or len(awake) <= 2:
            return best(kept)
        return SparingSearch(kept, site[rest], len(dormant), best)

    order_of_rest = _optimal_order(points.take(rest, axis=0), search_among)
    return np.concatenate([spare, rest[order_of_rest]])


def _optimal_order(points: Floats, search_among: SearchMaker) -> Ints:
    """As `pair_order`. The points' present order is the matching to beat, whose cost sets the scale of the weights."""
    present = np.arange(len(points))
    cost_to_beat, _ = _pair_costs(points, present, 0.0)
    if cost_to_beat < NEGLIGIBLE_COST or len(points) <= 2:
        return present
    order = solve_and_price(search_among(points), scale=BUDGET / cost_to_beat)

    # Beside a far outlier, ordinary distances round to few integers. Solve those again on their own scale.
    _, places = _pair_costs(points, order, COARSE * cost_to_beat)
    if len(places) > 2:
        coarse = order[places]
        cheap = points[coarse]
        if (cheap[::2] != cheap[1::2]).any():
            order[places] = coarse[_optimal_order(cheap, _best_search(cheap))]
    return order


@kernel
def _pair_costs(points: Floats, order: Ints, cheap: float) -> tuple[float, Ints]:
    """The cost of the consecutive pairs of an order, and the places in it of those that cost less than `cheap`.

    The last bit of this cost scales the weights, and so decides ties. So its sum is never reordered: two compilations
    of one `vector_kernel` need not choose the same order.
    """
    total = 0.0
    places = np.empty(len(order), np.int64)
    count = 0
    for first in range(0, len(order) - 1, 2):
        cost = 0.0
        for j in range(points.shape[1]):
            cost += (points[order[first], j] - points[order[first + 1], j]) ** 2
        total += cost
        if cost < cheap:
            places[count] = first
            places[count + 1] = first + 1
            count += 2
    return total, places[:count]


def _best_search(points: Floats) -> SearchMaker:
    if len(points) <= GRAM_LIMIT:
        return GramSearch
    if tree_prunes(points):
        return TreeSearch
    has_many = points.shape[1] >= MANY_DIMENSIONS
    if len(points) <= (GRAM_LIMIT_IN_MANY_DIMENSIONS if has_many else GRAM_LIMIT_WITHOUT_TREE):
        return GramSearch
    return TileSearch


def solve_and_price(search: Search, scale: float) -> Ints:
    """The order that is optimal once costs are multiplied by `scale` and rounded."""
    n = len(search)
    edges = _first_edges(search, scale)
    forest = allocate(n + n % 2)

    solved = 0
    while True:
        duals = rematch(forest, edges, solved)
        solved = len(edges.ends)
        missing = _worst_violations(search, scale, duals)
        if len(missing) == 0:
            break
        edges = _extended(edges, missing, search, scale)

    order, is_proved = read_pairing(forest, search, scale)
    if not is_proved:
        raise DesignError("The matching failed its optimality proof. This is a bug: please report it.")
    return order


def _first_edges(search: Search, scale: float) -> Edges:
    """The edges that are likely to be needed, and the present pairs, which ensure that a perfect matching exists."""
    n = len(search)
    present_pairs = np.arange(n + n % 2, dtype=np.int32).reshape(-1, 2)
    ends = np.concatenate([search.candidates(), present_pairs])
    edges = Edges(ends=ends, weight=search.weights(scale, ends))
    if n % 2 == 1:
        edges = _extended(edges, phantom_candidates(n, edges), search, scale)
    return edges


def _worst_violations(search: Search, scale: float, duals: Duals) -> Ints:
    """The ends of the edges to add next. There are none only if no edge at all has negative slack."""
    n = len(search)
    found = search.violations(scale, duals)
    if n % 2 == 1:
        more = phantom_violations(duals)
        ends = np.concatenate([found.ends, more.ends])
        slacks = np.concatenate([found.slack, more.slack])
        found = Violations(ends=ends, slack=slacks)

    most = NEW_EDGES_PER_POINT * n
    if len(found.ends) <= most:
        return found.ends
    return found.ends[np.argsort(found.slack, kind="stable")[:most]]


def _extended(edges: Edges, new_ends: Ints, search: Search, scale: float) -> Edges:
    new_weights = search.weights(scale, new_ends)
    return Edges(ends=np.concatenate([edges.ends, new_ends]), weight=np.concatenate([edges.weight, new_weights]))
