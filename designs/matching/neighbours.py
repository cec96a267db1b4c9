"""Nearest neighbours, by a walk through `boxes`.

SciPy's tree would do, but which of two equally near points it gives depends on the compiler that built it.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.boxes import ROOT, STACK_SIZE, Bounds, Boxes, box_bounds, cost_to_box, is_leaf, split_space
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

LEAF_SIZE = 32
PROBES = 32
POINTS_FOR_A_LEAF = 750  # As measured: `tiles` takes as long over this many points as the tree does over one leaf.
PROBED_NEIGHBOURS = 10


class Neighbours(NamedTuple):
    """A row for each point, nearest first."""

    squared_distance: Floats
    rows: Ints  # Which points they are.


class _Tree(NamedTuple):
    boxes: Boxes
    corners: Bounds
    columns: Floats  # A row for each coordinate, with the points in the order of the boxes.


def nearest(points: Floats, count: int, to: Floats | None = None) -> Neighbours:
    """The `count` points nearest to each of `to`, or all if there are fewer. By default, to each of the points."""
    points = np.ascontiguousarray(points)
    tree = _plant(points)
    count = min(count, len(points))
    if to is None:
        return _search(tree, points, tree.boxes.order, count)[0]  # One search leaves in the cache what the next needs.
    return _search(tree, np.ascontiguousarray(to), np.arange(len(to)), count)[0]


def _leaves_opened(points: Floats) -> float:
    """How many leaves a search for near neighbours opens, on average. It tells how well a tree prunes."""
    tree = _plant(points)
    queries = points[tree.boxes.order[:: max(1, len(points) // PROBES)]]
    return _search(tree, queries, np.arange(len(queries)), min(PROBED_NEIGHBOURS, len(points)))[1] / len(queries)


def tree_prunes(points: Floats) -> bool:
    """Whether a tree beats looking at every pair. That depends on how many dimensions the points really fill."""
    if points.shape[1] <= 2:
        return True
    return _leaves_opened(points) * POINTS_FOR_A_LEAF < len(points)


def _plant(points: Floats) -> _Tree:
    boxes = split_space(points, LEAF_SIZE, 1)
    return _Tree(boxes=boxes, corners=box_bounds(points, boxes), columns=points[boxes.order].T.copy())


@kernel
def _search(tree: _Tree, queries: Floats, query_order: Ints, count: int) -> tuple[Neighbours, int]:
    """Also returns how many leaves were opened."""
    boxes = tree.boxes
    opened = 0
    found = Neighbours(np.full((len(queries), count), np.inf), np.zeros((len(queries), count), np.int64))
    stack = np.empty(STACK_SIZE, np.int64)
    stacked_cost = np.empty(STACK_SIZE)
    costs = np.empty(LEAF_SIZE)
    for query in query_order:
        stack[0] = ROOT
        stacked_cost[0] = 0.0
        depth = 1
        limit = np.inf
        while depth > 0:
            depth -= 1
            box = stack[depth]
            if stacked_cost[depth] >= limit:
                continue

            if is_leaf(boxes, box):
                opened += 1
                start = boxes.start[box]
                size = boxes.stop[box] - start
                _costs_to_leaf(tree.columns, queries, query, start, size, costs)
                for place in range(size):
                    if costs[place] < limit:
                        limit = _insert(found, query, costs[place], boxes.order[start + place])
                continue

            # The nearer half goes on top: what it finds may rule out the other.
            first_cost = cost_to_box(queries, query, tree.corners, 2 * box)
            second_cost = cost_to_box(queries, query, tree.corners, 2 * box + 1)
            nearer = 2 * box + (second_cost < first_cost)
            stack[depth] = nearer ^ 1  # The other half.
            stacked_cost[depth] = max(first_cost, second_cost)
            stack[depth + 1] = nearer
            stacked_cost[depth + 1] = min(first_cost, second_cost)
            depth += 2
    return found, opened


@step
def _costs_to_leaf(columns: Floats, queries: Floats, query: int, start: int, size: int, costs: Floats) -> None:
    """One coordinate at a time, which vectorizes with no sum reordered."""
    for place in range(size):
        costs[place] = 0.0
    for j in range(len(columns)):
        own = queries[query, j]
        for place in range(size):
            costs[place] += (columns[j, np.uint64(start + place)] - own) ** 2


@step
def _insert(found: Neighbours, query: int, cost: float, point: int) -> float:
    """Put a point in its place among a query's nearest, and return the cost of the farthest that is kept."""
    last = found.rows.shape[1] - 1
    rank = last
    while rank > 0 and found.squared_distance[query, rank - 1] > cost:
        found.squared_distance[query, rank] = found.squared_distance[query, rank - 1]
        found.rows[query, rank] = found.rows[query, rank - 1]
        rank -= 1
    found.squared_distance[query, rank] = cost
    found.rows[query, rank] = point
    return found.squared_distance[query, last]
