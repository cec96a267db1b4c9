"""The sparse graph that the blossom algorithm runs on.

Each point is a *vertex*. The *cost* of an edge is the squared distance between its ends. Its *weight* is that
cost, scaled and rounded to an even integer, so that the algorithm's arithmetic is exact.
"""

from typing import NamedTuple, Protocol

import numpy as np

from designs.matching.duals import Duals, Violations
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

# Costs are scaled so that a known perfect matching weighs BUDGET. A heavier edge is in no optimum and can be
# clamped, which leaves ample headroom in 64 bits.
BUDGET = 2.0**54


class Edges(NamedTuple):
    """A list of edges, each given once."""

    ends: Ints  # A row of two vertices for each edge.
    weight: Ints


class Graph(NamedTuple):
    """Edges listed by vertex, so each is given twice. Those of vertex v are in the slots start[v]:start[v + 1]."""

    start: Ints
    neighbour: Ints
    weight: Ints


@step
def edge_weight(points: Floats, scale: float, u: int, v: int) -> int:
    """The weight of the edge between two vertices. A vertex past the last point is the `phantom`, and is free."""
    if u >= len(points) or v >= len(points):
        return 0
    cost = 0.0
    for j in range(points.shape[1]):
        # Unsigned indices need no check for negative ones, which leaves this small enough to be inlined.
        cost += (points[np.uint64(u), j] - points[np.uint64(v), j]) ** 2
    return as_weight(cost, scale)


@step
def as_weight(cost: float, scale: float) -> int:
    clamped = min(cost * scale, 2 * BUDGET)
    return 2 * int(clamped / 2 + 0.5)


@kernel
def edge_weights(points: Floats, scale: float, ends: Ints) -> Ints:
    """The weight of the edge in each row of `ends`."""
    weights = np.empty(len(ends), np.int64)
    for edge in range(len(ends)):
        weights[edge] = edge_weight(points, scale, ends[edge, 0], ends[edge, 1])
    return weights


class Search(Protocol):
    """A way to choose and price the edges between some vertices, of which the phantom is not one."""

    def __len__(self) -> int: ...

    def weights(self, scale: float, ends: Ints) -> Ints:
        """Of the edge in each row of `ends`, which may reach the phantom."""

    def candidates(self) -> Ints:
        """The ends of the edges that an optimal matching is likely to use."""

    def violations(self, scale: float, duals: Duals) -> Violations:
        """Some of the edges with negative slack. If there are any, at least one is found."""


class PointSearch:
    """What the searches among points have in common."""

    points: Floats

    def __len__(self) -> int:
        return len(self.points)

    def weights(self, scale: float, ends: Ints) -> Ints:
        return edge_weights(self.points, scale, ends)


@kernel
def list_by_vertex(n: int, edges: Edges) -> Graph:
    """A counting sort of the edges of n vertices."""
    ends = edges.ends

    # Counting two places ahead leaves the first slot of v in start[v + 1]...
    start = np.zeros(n + 2, np.int64)
    for edge in range(len(ends)):
        start[ends[edge, 0] + 2] += 1
        start[ends[edge, 1] + 2] += 1
    for v in range(n):
        start[v + 2] += start[v + 1]

    # ...which then advances as the slots fill, and ends up as the first slot of v + 1.
    neighbour = np.empty(2 * len(ends), np.int32)
    weight = np.empty(2 * len(ends), np.int64)
    for edge in range(len(ends)):
        for side in range(2):
            v = ends[edge, side]
            slot = start[v + 1]
            neighbour[slot] = ends[edge, 1 - side]
            weight[slot] = edges.weight[edge]
            start[v + 1] = slot + 1
    return Graph(start=start, neighbour=neighbour, weight=weight)
