"""Setting, repairing and reading the duals between runs of the blossom algorithm."""

from typing import NamedTuple

import numpy as np

from designs.matching.blossom import Graph, solve
from designs.matching.forest import NEVER, NONE, Forest, potential, reset, split, top
from simstudy.arrays import Floats, Ints, Records
from simstudy.jit import kernel, step

# Costs are scaled so that a known perfect matching costs BUDGET. A dearer edge is in no optimum and can be
# clamped, which leaves ample headroom in 64 bits.
BUDGET = 2.0**54


class Duals(NamedTuple):
    """A dual solution, arranged for pricing.

    Each blossom's vertices have consecutive positions. `shared[0, i]` is the total dual of the blossoms
    around both positions i and i + 1, and `shared[j]` holds the minima over runs of length 2**j.
    """

    potential: Ints
    position: Ints
    shared: Ints


@step
def weight(points: Floats, scale: float, u: int, v: int) -> int:
    """The even integer cost of an edge. A vertex past the last point is the free partner of an odd one out."""
    if u >= len(points) or v >= len(points):
        return 0
    total = 0.0
    for j in range(points.shape[1]):
        total += (points[u, j] - points[v, j]) ** 2
    return 2 * int(min(total * scale, 2 * BUDGET) / 2 + 0.5)


@step
def shared_dual(shared: Ints, low: int, high: int) -> int:
    """The total dual of the blossoms that contain all positions from low to high (low < high)."""
    level = 0
    while (2 << level) <= high - low:
        level += 1
    return min(shared[level, low], shared[level, high - (1 << level)])


@step
def slack(duals: Duals, cost: int, u: int, v: int) -> int:
    plain = cost - duals.potential[u] - duals.potential[v]
    a, b = duals.position[u], duals.position[v]
    return plain + 2 * shared_dual(duals.shared, min(a, b), max(a, b))


@kernel
def weights(points: Floats, scale: float, edges: Ints) -> Ints:
    costs = np.empty(len(edges), np.int64)
    for e in range(len(edges)):
        costs[e] = weight(points, scale, edges[e, 0], edges[e, 1])
    return costs


@kernel
def rematch(
    vertex: Records, node: Records, queue: Records, state: Ints, edges: Ints, costs: Ints, known: int
) -> tuple[Ints, Ints, Ints]:
    """Solve on `edges`, warm-started from the solution on the first `known` of them. Return the `Duals`."""
    f = Forest(vertex, node, queue, state)
    g = _adjacency(len(vertex), edges, costs)
    if known == 0:
        reset(f)
        _start_greedily(f, g)
    else:
        for e in range(known, len(edges)):
            _make_feasible(f, edges[e, 0], edges[e, 1], costs[e])
    solve(f, g)
    return _read_duals(f)


@kernel
def _adjacency(n: int, edges: Ints, costs: Ints) -> Graph:
    start = np.zeros(n + 2, np.int64)
    for e in range(len(edges)):
        start[edges[e, 0] + 2] += 1
        start[edges[e, 1] + 2] += 1
    for v in range(n):
        start[v + 2] += start[v + 1]
    neighbour = np.empty(2 * len(edges), np.int32)
    cost = np.empty(2 * len(edges), np.int64)
    for e in range(len(edges)):
        for side in range(2):
            slot = start[edges[e, side] + 1]
            neighbour[slot], cost[slot] = edges[e, 1 - side], costs[e]
            start[edges[e, side] + 1] += 1
    return Graph(start, neighbour, cost)


@step
def _start_greedily(f: Forest, g: Graph) -> None:
    """Give each vertex half its cheapest edge, raise it until an edge is tight, and match where possible."""
    n = len(f.vertex)
    for v in range(n):
        cheapest = NEVER
        for e in range(g.start[v], g.start[v + 1]):
            cheapest = min(cheapest, g.weight[e])
        f.vertex[v].dual = cheapest // 4 * 2
    for v in range(n):
        if f.node[v].mate_in != NONE:
            continue
        room, partner = NEVER, NONE
        for e in range(g.start[v], g.start[v + 1]):
            u = g.neighbour[e]
            gap = g.weight[e] - f.vertex[u].dual
            if gap < room or (gap == room and f.node[u].mate_in == NONE):
                room, partner = gap, u
        f.vertex[v].dual = room
        if f.node[partner].mate_in == NONE:
            f.node[v].mate_in = f.node[partner].mate_out = v
            f.node[v].mate_out = f.node[partner].mate_in = partner


@step
def _lower(f: Forest, b: int, amount: int) -> None:
    """Lower a top node's dual. Its matched edge gains slack, so it is given up."""
    node = f.node[b]
    if amount > 0:
        node.dual -= amount
        f.vertex[node.cell].shift -= amount
        if node.mate_in != NONE:
            mate = f.node[top(f, node.mate_out)]
            node.mate_in = node.mate_out = mate.mate_in = mate.mate_out = NONE


@step
def _make_feasible(f: Forest, u: int, v: int, cost: int) -> None:
    """Lower duals around u, outermost first, until a new edge has no negative slack."""
    while True:
        b = top(f, u)
        excess = potential(f, u) + potential(f, v) - cost
        if excess <= 0:
            return
        if b != top(f, v) and (b < len(f.vertex) or f.node[b].dual >= excess):
            _lower(f, b, excess)
            return
        _lower(f, b, f.node[b].dual)
        split(f, b)


@kernel
def _read_duals(f: Forest) -> tuple[Ints, Ints, Ints]:
    n = len(f.vertex)
    potentials, position = np.empty(n, np.int64), np.empty(n, np.int64)
    levels = 1
    while (1 << levels) < n:
        levels += 1
    shared = np.zeros((levels, n), np.int64)
    stack = np.empty((n, 2), np.int64)  # Blossoms to visit, each with the total dual around it.
    placed = depth = 0
    for v in range(n):
        potentials[v] = potential(f, v)
        if f.vertex[v].cell == v:
            b = top(f, v)
            u = f.node[b].first
            for _ in range(f.node[b].size):
                position[u] = placed
                placed += 1
                u = f.vertex[u].next
            if b >= n:
                stack[depth, 0], stack[depth, 1] = b, 0
                depth += 1
    while depth > 0:
        depth -= 1
        blossom = f.node[stack[depth, 0]]
        total = stack[depth, 1] + blossom.dual
        c = blossom.child
        while True:
            if c >= n:
                stack[depth, 0], stack[depth, 1] = c, total
                depth += 1
            if f.node[c].sibling == blossom.child:
                break
            shared[0, position[f.node[c].last]] = total
            c = f.node[c].sibling
    for level in range(1, levels):
        half = 1 << (level - 1)
        for i in range(n - half):
            shared[level, i] = min(shared[level - 1, i], shared[level - 1, i + half])
    return potentials, position, shared


@kernel
def certified_order(
    vertex: Records, node: Records, queue: Records, state: Ints, points: Floats, scale: float
) -> tuple[Ints, bool]:
    """Open every blossom. Return the points in pairs, and whether the cost equals the dual objective."""
    f = Forest(vertex, node, queue, state)
    n = len(vertex)
    gap, valid = 0, True
    for v in range(n):
        gap += potential(f, v)
    for v in range(n):
        while top(f, v) >= n:
            b = top(f, v)
            gap -= node[b].dual * (node[b].size - 1)
            valid &= node[b].dual >= 0
            split(f, b)
    order, placed = np.empty(n, np.int64), 0
    for v in range(n):
        u = node[v].mate_out
        if u < 0 or u == v or node[u].mate_out != v:
            return order, False
        if u == len(points):
            order[-2] = v
        elif u > v:
            order[placed], order[placed + 1] = v, u
            placed += 2
            gap -= weight(points, scale, v, u)
    return order[: len(points)], valid and gap == 0
