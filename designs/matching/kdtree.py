"""Finding candidate and violated edges for large n, in O(n) memory, with a k-d tree.

The candidates are nearest neighbours. Pricing keeps bounds on the duals in each of the tree's `boxes`, and skips each
box whose points are too far away to be the end of a violated edge.

Each edge is priced from the end with the higher potential, so that the lower potential is bounded in every box.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.boxes import ROOT, STACK_SIZE, Bounds, Boxes, box_bounds, cost_to_box, is_leaf, split_space
from designs.matching.duals import Duals, Violations, own_dual, shared_dual, slack
from designs.matching.graph import PointSearch, edge_weight
from designs.matching.neighbours import nearest
from designs.matching.ranking import listed_edges
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

NEIGHBOURS = 10  # How many candidate edges each vertex chooses.
LEAF_SIZE = 16
KEPT = 2  # How many violated edges each vertex keeps in a round: its worst.

# Duals far from optimal defeat the bounds, and a sample of the violations repairs them as well. So vertices
# are priced in interleaved passes, and a round that has found many ends once it has opened too many boxes.
PASSES = 64
BOXES_PER_VERTEX = 100


class _DualBounds(NamedTuple):
    """What the `Duals` can be in each box."""

    highest_potential: Ints
    first_position: Ints
    last_position: Ints


class _Pricing(NamedTuple):
    """All that one round of pricing reads."""

    points: Floats
    scale: float
    duals: Duals
    boxes: Boxes
    corners: Bounds  # Of the coordinates.
    dual_bounds: _DualBounds


class TreeSearch(PointSearch):
    """Searches all edges between some points, without looking at most of them."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.boxes = split_space(points, LEAF_SIZE, 1)
        self.corners = box_bounds(points, self.boxes)
        pass_of_place = np.arange(len(points)) // LEAF_SIZE % PASSES
        self.pricing_order = self.boxes.order[np.argsort(pass_of_place, kind="stable")]

    def candidates(self) -> Ints:
        """The ends of the edges from each point to its nearest neighbours, each edge once."""
        return listed_edges(nearest(self.points, NEIGHBOURS + 1).rows.astype(np.int32))[0]

    def violations(self, scale: float, duals: Duals) -> Violations:
        """Some of the edges with negative slack. If there are any, at least one is found."""
        potentials = box_bounds(duals.potential.reshape(-1, 1), self.boxes)
        positions = box_bounds(duals.position.reshape(-1, 1), self.boxes)
        dual_bounds = _DualBounds(
            highest_potential=potentials.greatest.ravel(),
            first_position=positions.least.ravel(),
            last_position=positions.greatest.ravel(),
        )
        pricing = _Pricing(
            points=self.points,
            scale=scale,
            duals=duals,
            boxes=self.boxes,
            corners=self.corners,
            dual_bounds=dual_bounds,
        )
        return _violations(pricing, self.pricing_order)


@kernel
def _violations(pricing: _Pricing, pricing_order: Ints) -> Violations:
    """The KEPT worst violations at each vertex that is priced."""
    n = len(pricing.points)
    ends = np.empty((KEPT * n, 2), np.int32)
    slacks = np.empty(KEPT * n, np.int64)
    count = 0

    stack = np.empty(STACK_SIZE, np.int64)
    stacked_cost = np.empty(STACK_SIZE)
    worst_slack = np.empty(KEPT, np.int64)
    worst_end = np.empty(KEPT, np.int64)
    opened = 0
    for u in pricing_order:
        if count > n // PASSES and opened > BOXES_PER_VERTEX * n:
            break
        opened += _price_vertex(pricing, u, stack, stacked_cost, worst_slack, worst_end)
        for rank in range(KEPT):
            if worst_slack[rank] < 0:
                ends[count, 0] = u
                ends[count, 1] = worst_end[rank]
                slacks[count] = worst_slack[rank]
                count += 1
    return Violations(ends=ends[:count], slack=slacks[:count])


@step
def _price_vertex(
    pricing: _Pricing, u: int, stack: Ints, stacked_cost: Floats, worst_slack: Ints, worst_end: Ints
) -> int:
    """Find the worst violations at u, and return how many boxes that opened.

    Their slacks and other ends are left in `worst_slack` and `worst_end`, worst first. A slack of 0 means none.
    The walk is one function, since a call that takes all of `pricing` is too costly to make at each box.
    """
    points = pricing.points
    duals = pricing.duals
    boxes = pricing.boxes
    bounds = pricing.dual_bounds
    own_potential = duals.potential[u]
    own_position = duals.position[u]
    is_in_a_blossom = own_dual(duals, u) != own_potential
    for rank in range(KEPT):
        worst_slack[rank] = 0
    limit = 0  # Only a slack below this is worth keeping.

    opened = 0
    stack[0] = ROOT
    stacked_cost[0] = 0.0
    depth = 1
    while depth > 0:
        depth -= 1
        box = stack[depth]
        opened += 1

        # Skip a box that is too far away.
        least_weight = _weight_at_least(stacked_cost[depth], pricing.scale)
        least_slack = least_weight - own_potential - min(bounds.highest_potential[box], own_potential)
        if least_slack >= limit:
            continue

        # Skip a box that holds only u, or that shares enough blossoms with u: their duals add to every slack.
        if is_in_a_blossom:
            low = min(bounds.first_position[box], own_position)
            high = max(bounds.last_position[box], own_position)
            if low == high or least_slack + 2 * shared_dual(duals.shared, low, high) >= limit:
                continue

        if not is_leaf(boxes, box):
            # The nearer half goes on top: what it finds may rule out the other.
            first_cost = cost_to_box(points, u, pricing.corners, 2 * box)
            second_cost = cost_to_box(points, u, pricing.corners, 2 * box + 1)
            nearer = 2 * box + (second_cost < first_cost)
            stack[depth] = nearer ^ 1  # The other half.
            stacked_cost[depth] = max(first_cost, second_cost)
            stack[depth + 1] = nearer
            stacked_cost[depth + 1] = min(first_cost, second_cost)
            depth += 2
            continue

        for place in range(boxes.start[box], boxes.stop[box]):
            v = boxes.order[place]
            if duals.potential[v] > own_potential or v == u:
                continue
            weight = edge_weight(points, pricing.scale, u, v)
            if weight - own_potential - duals.potential[v] >= limit:
                continue  # Shared blossoms can only add to this, so need not be looked up.
            edge_slack = slack(duals, weight, u, v)
            if edge_slack < limit:
                _insert(worst_slack, worst_end, edge_slack, v)
                limit = worst_slack[KEPT - 1]
    return opened


@step
def _weight_at_least(cost: float, scale: float) -> int:
    """The factor covers rounding in the cost, the cap keeps it in 64 bits, and the 2 covers rounding to a weight."""
    scaled = cost * scale * (1 - 1e-12)
    return int(min(scaled, 2.0**61)) - 2


@step
def _insert(worst_slack: Ints, worst_end: Ints, edge_slack: int, v: int) -> None:
    """Put a violation in its place among the worst, and drop the mildest."""
    rank = KEPT - 1
    while rank > 0 and worst_slack[rank - 1] > edge_slack:
        worst_slack[rank] = worst_slack[rank - 1]
        worst_end[rank] = worst_end[rank - 1]
        rank -= 1
    worst_slack[rank] = edge_slack
    worst_end[rank] = v
