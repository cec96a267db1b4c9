"""Edmonds' minimum-weight perfect matching on a sparse graph with even integer weights.

See `forest` for the vocabulary. The slack of an edge between two top nodes is its weight less the
potentials of its ends. These invariants hold between events:

1. No slack and no blossom dual is negative.
2. Matched edges, tree edges and the links of every blossom have no slack.
3. Every unmatched top node is the root of a tree. A root waits alone and FREE until its turn, and is then
   OUTER. Labels alternate along each path from a root.
4. The potentials of all vertices in trees have one parity, so two OUTER ends meet at a whole time.
5. If an edge's slack is falling, one of its ends is scheduled no later than the time it reaches 0.

When no tree is left the matching is perfect, and by 1 and 2 its duals prove it optimal.

Roots take their turn from the sparsest regions to the densest. Otherwise the dense core is matched first, and
each root that arrives late from the outskirts must take the whole core into its tree.
"""

import math
from typing import NamedTuple

import numpy as np

from designs.matching.forest import (
    FREE,
    INNER,
    NEVER,
    NONE,
    NOW,
    OUTER,
    QUEUED,
    SPARE,
    STAMP,
    Forest,
    join_tree,
    leave_tree,
    move_to_cell,
    next_event,
    potential,
    relabel,
    schedule,
    split,
    top,
)
from simstudy.arrays import Ints
from simstudy.jit import step


class Graph(NamedTuple):
    """The edges of vertex v are start[v]:start[v + 1]."""

    start: Ints
    neighbour: Ints
    weight: Ints


@step
def solve(f: Forest, g: Graph) -> None:
    """Complete the matching from any state that meets invariants 1 and 2 with every node FREE."""
    n = len(f.vertex)
    first = last = n + n // 2
    for v in range(n):
        if _is_unmatched_top_of(f, v):
            _make_potential_even(f, top(f, v))
    turns = 0  # A bit for each sparseness that some root has.
    for v in range(n):
        if _is_unmatched_top_of(f, v):
            tree = f.node[last]
            tree.after = tree.before = last
            tree.first, tree.mark = v, _sparseness(g, v)
            join_tree(f, top(f, v), last, FREE)
            turns |= 1 << tree.mark
            last += 1
    for turn in range(31, -1, -1):
        if turns >> turn & 1:
            _take_turn(f, g, first, last, turn)


@step
def _sparseness(g: Graph, v: int) -> int:
    """The base-4 logarithm of the mean weight at a vertex, but for its dearest edge, which may be arbitrary."""
    total = dearest = 0.0
    for edge in range(g.start[v], g.start[v + 1]):
        total += g.weight[edge]
        dearest = max(dearest, g.weight[edge])
    return math.frexp(1 + (total - dearest) / (g.start[v + 1] - g.start[v]))[1] // 2


@step
def _take_turn(f: Forest, g: Graph, first: int, last: int, turn: int) -> None:
    """Grow the trees of one sparseness until each of their roots is matched."""
    trees = 0
    for tree in range(first, last):
        if f.node[tree].mark == turn:
            root = top(f, f.node[tree].first)
            if f.node[root].mate_in == NONE:
                relabel(f, root, OUTER)
                _watch(f, g, root)
                trees += 1

    while trees > 0 and f.state[QUEUED] > 0:
        b = next_event(f)
        if b < len(f.vertex):
            trees -= _use_tight_edges(f, g, b)
        elif f.node[b].label == INNER:
            if f.node[b].dual == f.state[NOW]:
                _expand(f, g, b)
            else:
                schedule(f, b, f.node[b].dual)

    for slot in range(f.state[QUEUED]):
        f.node[f.queue[slot].node].slot = NONE
    f.state[QUEUED] = f.state[NOW] = 0


@step
def _is_unmatched_top_of(f: Forest, v: int) -> bool:
    """True for one vertex of each unmatched top node."""
    return f.vertex[v].cell == v and f.node[f.vertex[v].owner].mate_in == NONE


@step
def _make_potential_even(f: Forest, b: int) -> None:
    while potential(f, f.node[b].first) & 1:
        if b < len(f.vertex) or f.node[b].dual > 0:
            f.node[b].dual -= 1
            f.vertex[f.node[b].cell].shift -= 1
        else:
            b = split(f, b)


@step
def _first_tight_edge(f: Forest, g: Graph, v: int) -> tuple[int, int]:
    """When the next edge of v loses its slack, and that edge's other end. This is the hot loop."""
    own = f.vertex[v].cell
    own_rate = f.vertex[own].rate
    best, partner = NEVER, NONE
    if own_rate == INNER:
        return best, partner
    base = f.vertex[v].dual + f.vertex[own].shift
    for edge in range(np.uint64(g.start[v]), np.uint64(g.start[v + 1])):
        u = np.uint32(g.neighbour[edge])
        other = np.uint32(f.vertex[u].cell)
        rate = own_rate + f.vertex[other].rate
        time = (g.weight[edge] - base - f.vertex[u].dual - f.vertex[other].shift) >> (rate == 2)
        time |= -np.int64((rate <= 0) | (other == own)) & NEVER  # Masks avoid unpredictable branches.
        time &= NEVER
        partner = int(u) if time < best else partner
        best = min(best, time)
    return best, partner


@step
def _watch(f: Forest, g: Graph, b: int) -> None:
    """Restore invariant 5 for a node whose rate has risen."""
    v = f.node[b].first
    for _ in range(f.node[b].size):
        time, _partner = _first_tight_edge(f, g, v)
        if time != NEVER:
            schedule(f, v, time)
        v = f.vertex[v].next


@step
def _use_tight_edges(f: Forest, g: Graph, v: int) -> int:
    """Act on each edge of v that is tight now, and return how many growing trees that finished."""
    finished = 0
    while True:
        time, u = _first_tight_edge(f, g, v)
        if time > f.state[NOW]:
            if time != NEVER:
                schedule(f, v, time)
            return finished
        outer, other = (v, u) if f.node[top(f, v)].label == OUTER else (u, v)
        reached = f.node[top(f, other)]
        if reached.label == FREE and reached.mate_in != NONE:
            _grow(f, g, outer, other)
        elif reached.tree == f.node[top(f, outer)].tree:
            _shrink(f, g, outer, other)
        else:
            finished += 1 + (reached.label == OUTER)
            _augment(f, g, outer, other)


@step
def _join_as_inner(f: Forest, b: int, tree: int, entry_in: int, entry_out: int) -> None:
    join_tree(f, b, tree, INNER)
    f.node[b].entry_in, f.node[b].entry_out = entry_in, entry_out
    if b >= len(f.vertex):
        schedule(f, b, f.node[b].dual)  # The time at which its dual reaches 0.


@step
def _grow(f: Forest, g: Graph, outer: int, free: int) -> None:
    """Hang a matched pair of nodes from an OUTER vertex."""
    tree = f.node[top(f, outer)].tree
    inner = top(f, free)
    mate = top(f, f.node[inner].mate_out)
    _join_as_inner(f, inner, tree, free, outer)
    join_tree(f, mate, tree, OUTER)
    _watch(f, g, mate)


@step
def _edge_to_parent(f: Forest, b: int) -> tuple[int, int]:
    node = f.node[b]
    return (node.mate_in, node.mate_out) if node.label == OUTER else (node.entry_in, node.entry_out)


@step
def _common_ancestor(f: Forest, a: int, b: int) -> int:
    """Climb from two OUTER nodes in turn, so that the cost is that of the cycle and not of the tree."""
    f.state[STAMP] += 1
    while True:
        if a != NONE:
            if f.node[a].mark == f.state[STAMP]:
                return a
            f.node[a].mark = f.state[STAMP]
            mate = f.node[a].mate_out
            a = NONE if mate == NONE else top(f, f.node[top(f, mate)].entry_out)
        a, b = b, a


@step
def _link(f: Forest, c: int, sibling: int, link_in: int, link_out: int) -> None:
    f.node[c].sibling, f.node[c].link_in, f.node[c].link_out = sibling, link_in, link_out


@step
def _close_cycle(f: Forest, v: int, u: int) -> int:
    """Link the nodes from the common ancestor down to v, across to u and up again. Return the ancestor."""
    base = _common_ancestor(f, top(f, v), top(f, u))
    c = top(f, v)
    _link(f, c, top(f, u), v, u)
    while c != base:
        inside, outside = _edge_to_parent(f, c)
        _link(f, top(f, outside), c, outside, inside)
        c = top(f, outside)
    c = top(f, u)
    while c != base:
        inside, outside = _edge_to_parent(f, c)
        _link(f, c, top(f, outside), inside, outside)
        c = top(f, outside)
    return base


@step
def _shrink(f: Forest, g: Graph, v: int, u: int) -> None:
    """Turn the odd cycle closed by an edge between OUTER vertices of one tree into an OUTER blossom."""
    base = _close_cycle(f, v, u)
    b = f.state[SPARE]
    blossom = f.node[b]
    f.state[SPARE] = blossom.sibling
    blossom.parent, blossom.child, blossom.dual, blossom.size = NONE, base, 0, 0
    blossom.mate_in, blossom.mate_out = f.node[base].mate_in, f.node[base].mate_out
    blossom.first = f.node[base].first

    c = largest = base
    length = 0
    while length == 0 or c != base:
        child = f.node[c]
        child.mark = min(child.label, FREE)  # Remember INNER; stamps are positive, so cannot collide.
        leave_tree(f, c)
        child.parent = b
        if length > 0:
            f.vertex[blossom.last].next = child.first
        blossom.last = child.last
        blossom.size += child.size
        if child.size > f.node[largest].size:
            largest = c
        c = child.sibling
        length += 1

    blossom.cell = f.node[largest].cell
    f.vertex[blossom.cell].owner = b
    for _ in range(length):
        if c != largest:
            move_to_cell(f, c, blossom.cell, f.vertex[f.node[c].cell].shift - f.vertex[blossom.cell].shift)
        c = f.node[c].sibling
    join_tree(f, b, f.node[base].tree, OUTER)
    for _ in range(length):
        if f.node[c].mark == INNER:
            _watch(f, g, c)
        c = f.node[c].sibling


@step
def _expand(f: Forest, g: Graph, b: int) -> None:
    """Open an INNER blossom whose dual is 0. The even path from its entry to its base stays in the tree."""
    tree, entry_in, entry_out = f.node[b].tree, f.node[b].entry_in, f.node[b].entry_out
    leave_tree(f, b)
    base = split(f, b)
    entry = top(f, entry_in)
    c, steps = base, 0
    while c != entry:
        c = f.node[c].sibling
        steps += 1

    _join_as_inner(f, entry, tree, entry_in, entry_out)
    forward = steps % 2 == 1
    c, end = (entry, base) if forward else (base, entry)
    while c != end:
        outer = f.node[c].sibling
        beyond = f.node[outer].sibling
        join_tree(f, outer, tree, OUTER)
        if forward:
            _join_as_inner(f, beyond, tree, f.node[outer].link_out, f.node[outer].link_in)
        else:
            _join_as_inner(f, c, tree, f.node[c].link_in, f.node[c].link_out)
        c = beyond

    c = f.node[base].sibling
    while c != base:
        if f.node[c].label != INNER:
            _watch(f, g, c)
        c = f.node[c].sibling


@step
def _flip_path_to_root(f: Forest, inside: int, outside: int) -> None:
    while True:
        outer = f.node[top(f, inside)]
        former = outer.mate_out
        outer.mate_in, outer.mate_out = inside, outside
        if former == NONE:
            return
        inner = f.node[top(f, former)]
        inner.mate_in, inner.mate_out = inner.entry_in, inner.entry_out
        inside, outside = inner.entry_out, inner.entry_in


@step
def _augment(f: Forest, g: Graph, v: int, u: int) -> None:
    """Match two roots through an edge between their trees, and free both trees."""
    trees = (f.node[top(f, v)].tree, f.node[top(f, u)].tree)
    _flip_path_to_root(f, v, u)
    _flip_path_to_root(f, u, v)
    for tree in trees:
        b = f.node[tree].after
        while b != tree:
            f.node[b].mark = min(f.node[b].label, FREE)
            relabel(f, b, FREE)
            b = f.node[b].after
    for tree in trees:
        b = f.node[tree].after
        while b != tree:
            if f.node[b].mark == INNER:
                _watch(f, g, b)
            b = f.node[b].after
