"""The duals of a finished run, arranged for *pricing*: finding the slack of edges that were not in the graph.

An edge with negative slack is a *violation*. If no edge between any two points is one, the matching that is optimal
on the sparse graph is optimal on the complete graph too.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.forest import Forest, is_blossom, is_leader, potential, top
from simstudy.arrays import Ints
from simstudy.jit import kernel, step


class Duals(NamedTuple):
    """A dual solution, from which the slack of any edge can be read without a walk through the blossoms.

    The vertices are put in a row in which those of each blossom are consecutive. A blossom is then around two
    vertices exactly when it is around every adjacent two between them. So the total dual that they share is the
    least that any of those adjacent two share.
    """

    potential: Ints  # Of each vertex.
    position: Ints  # Of each vertex in the row.
    shared: Ints  # Entry [level, i] is the total dual of the blossoms around both positions i and i + 2**level.


class Violations(NamedTuple):
    """Edges with negative slack."""

    ends: Ints  # A row of two vertices for each edge.
    slack: Ints


@step
def slack(duals: Duals, weight: int, u: int, v: int) -> int:
    """The slack of an edge. Blossoms around both ends do not count, but are in both potentials, so are given back."""
    low = min(duals.position[u], duals.position[v])
    high = max(duals.position[u], duals.position[v])
    return weight - duals.potential[u] - duals.potential[v] + 2 * shared_dual(duals.shared, low, high)


@step
def shared_dual(shared: Ints, low: int, high: int) -> int:
    """The total dual of the blossoms around all positions from `low` to `high`, where low < high."""
    # Two overlapping runs, of the greatest power of two that fits, cover the range.
    level = 0
    while (2 << level) <= high - low:
        level += 1
    return min(shared[level, low], shared[level, high - (1 << level)])


@step
def own_dual(duals: Duals, v: int) -> int:
    """A vertex's potential, less its blossoms'. The innermost also holds the vertex before or after it in the row."""
    position = duals.position[v]
    before = duals.shared[0, position - 1] if position > 0 else 0
    return duals.potential[v] - max(before, duals.shared[0, position])


@kernel
def own_duals(duals: Duals) -> Ints:
    found = np.empty(len(duals.potential), np.int64)
    for v in range(len(found)):
        found[v] = own_dual(duals, v)
    return found


@kernel
def read_duals(forest: Forest) -> Duals:
    """The duals of a forest in which every node is FREE."""
    n = len(forest.vertices)
    potentials = np.empty(n, np.int64)
    for v in range(n):
        potentials[v] = potential(forest, v)

    position = np.empty(n, np.int64)
    _put_in_a_row(forest, position)

    levels = 1
    while (1 << levels) < n:
        levels += 1
    shared = np.zeros((levels, n), np.int64)
    stack = np.empty(n, np.int64)
    totals = np.empty(n, np.int64)
    _share_between_adjacent(forest, position, shared, stack, totals)
    for level in range(1, levels):
        first_half = shared[level - 1]
        second_half = first_half[1 << (level - 1) :]
        for i in range(len(second_half)):
            shared[level, i] = min(first_half[i], second_half[i])
    return Duals(potential=potentials, position=position, shared=shared)


@step
def _put_in_a_row(forest: Forest, position: Ints) -> None:
    """Fill `position`, one top node after another. A node's list of vertices already keeps each child together."""
    placed = 0
    for leader in range(len(position)):
        if is_leader(forest, leader):
            record = forest.nodes[top(forest, leader)]
            v = record.first
            for _ in range(record.length):
                position[v] = placed
                placed += 1
                v = forest.vertices[v].next


@step
def _share_between_adjacent(forest: Forest, position: Ints, shared: Ints, stack: Ints, totals: Ints) -> None:
    """Fill level 0 of `shared`. Where one child of a blossom ends and the next begins, that blossom is the innermost.

    `stack` is room for the blossoms still to visit, and `totals` for the dual of each plus all those around it.
    """
    nodes = forest.nodes
    depth = 0
    for v in range(len(position)):
        if is_leader(forest, v) and is_blossom(forest, top(forest, v)):
            stack[depth] = top(forest, v)
            totals[depth] = nodes[top(forest, v)].dual
            depth += 1

    while depth > 0:
        depth -= 1
        first_child = nodes[stack[depth]].child
        total = totals[depth]
        child = first_child
        while True:
            if is_blossom(forest, child):
                stack[depth] = child
                totals[depth] = total + nodes[child].dual
                depth += 1
            if nodes[child].sibling == first_child:
                break
            shared[0, position[nodes[child].last]] = total
            child = nodes[child].sibling
