"""The state of the blossom algorithm, and the small operations that keep it consistent.

A *node* is a vertex (ids below n) or a blossom: an odd cycle of child nodes. A *top* node has no parent.
Only top nodes carry a label, a mate and a place in an alternating tree.

Trees grow together as a clock advances. A top node's dual moves at the rate of its label, so duals are
stored as their value at time 0 and nothing is updated when the clock moves. The *potential* of a vertex is
its own dual plus the duals of all blossoms around it. The vertices of a top node form a *cell*, named by
one of them, whose record holds the part of the potential that they share:

    potential(v) = vertex[v].dual + vertex[cell].shift + vertex[cell].rate * now

A new blossom takes over the cell of its largest child, so a vertex changes cell O(log n) times in a nest.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Ints, Records
from simstudy.jit import step

NONE = -1
NEVER = np.iinfo(np.int64).max
OUTER, FREE, INNER = 1, 0, -1  # Labels, which are also the rates at which duals move.
NOW, QUEUED, SPARE, STAMP = range(4)  # Entries of Forest.state.

VERTEX = np.dtype(
    [
        ("dual", "i8"),
        ("shift", "i8"),  # shift, rate and owner are valid where the vertex names a cell.
        ("rate", "i4"),
        ("owner", "i4"),
        ("cell", "i4"),
        ("next", "i4"),  # Each node's vertices are consecutive in this list.
    ],
    align=True,
)
NODE = np.dtype(
    [
        ("dual", "i8"),
        ("mark", "i8"),
        *[
            (field, "i4")
            for field in (
                *("label", "parent", "cell", "slot"),  # slot: position in the event queue
                *("first", "last", "size"),  # its run of vertices
                *("child", "sibling"),  # the cycle of children; sibling also chains spare ids
                *("link_in", "link_out"),  # the tight edge to the next sibling
                *("mate_in", "mate_out"),  # the matched edge
                *("entry_in", "entry_out"),  # the edge from an INNER node to its parent in the tree
                *("tree", "after", "before"),  # a ring through the tree's nodes and its sentinel
            )
        ],
    ],
    align=True,
)
EVENT = np.dtype([("time", "i8"), ("node", "i8")], align=True)


class Forest(NamedTuple):
    """Edges are named by their end inside a node (`_in`) and their end outside it (`_out`)."""

    vertex: Records
    node: Records  # n vertices, then n / 2 blossoms, then n tree sentinels (first: the root; mark: its turn)
    queue: Records  # a binary heap
    state: Ints


def allocate(n: int) -> Forest:
    return Forest(
        np.zeros(n, VERTEX), np.zeros(2 * n + n // 2, NODE), np.empty(n + n // 2, EVENT), np.zeros(4, np.int64)
    )


@step
def reset(f: Forest) -> None:
    """Every vertex alone and unmatched."""
    n = len(f.vertex)
    for v in range(n):
        vertex, node = f.vertex[v], f.node[v]
        vertex.cell = vertex.owner = node.cell = node.first = node.last = v
        node.size = 1
        node.parent = node.slot = node.mate_in = node.mate_out = NONE
    for b in range(n, n + n // 2):
        f.node[b].sibling = b + 1
        f.node[b].slot = NONE
    f.state[SPARE] = n


@step
def top(f: Forest, v: int) -> int:
    return f.vertex[f.vertex[v].cell].owner


@step
def potential(f: Forest, v: int) -> int:
    cell = f.vertex[f.vertex[v].cell]
    return f.vertex[v].dual + cell.shift + cell.rate * f.state[NOW]


@step
def relabel(f: Forest, b: int, label: int) -> None:
    """Change the rate of a top node's dual, keeping its present value."""
    node = f.node[b]
    cell = f.vertex[node.cell]
    jump = (node.label - label) * f.state[NOW]
    node.dual += jump
    cell.shift += jump
    node.label = cell.rate = label


@step
def join_tree(f: Forest, b: int, tree: int, label: int) -> None:
    relabel(f, b, label)
    node, sentinel = f.node[b], f.node[tree]
    node.tree = node.before = tree
    node.after = sentinel.after
    f.node[sentinel.after].before = b
    sentinel.after = b


@step
def leave_tree(f: Forest, b: int) -> None:
    relabel(f, b, FREE)
    node = f.node[b]
    f.node[node.before].after = node.after
    f.node[node.after].before = node.before


@step
def move_to_cell(f: Forest, b: int, cell: int, dual_change: int) -> None:
    v = f.node[b].first
    for _ in range(f.node[b].size):
        f.vertex[v].cell = cell
        f.vertex[v].dual += dual_change
        v = f.vertex[v].next


@step
def split(f: Forest, b: int) -> int:
    """Replace a FREE top blossom whose dual is 0 by its children, and return the base child.

    Augmenting never looks inside a blossom. Its inner matching is settled here: the child that holds the
    blossom's matched edge is the base, and the others pair off around the cycle.
    """
    blossom = f.node[b]
    c = blossom.child
    while True:
        child = f.node[c]
        child.parent = NONE
        cell = f.vertex[child.cell]
        cell.owner = c
        if child.cell != blossom.cell:
            cell.shift, cell.rate = f.vertex[blossom.cell].shift, FREE
            move_to_cell(f, c, child.cell, 0)
        c = child.sibling
        if c == blossom.child:
            break
    base = blossom.child if blossom.mate_in == NONE else top(f, blossom.mate_in)
    f.node[base].mate_in, f.node[base].mate_out = blossom.mate_in, blossom.mate_out
    c = f.node[base].sibling
    while c != base:
        one = f.node[c]
        other = f.node[one.sibling]
        one.mate_in = other.mate_out = one.link_in
        one.mate_out = other.mate_in = one.link_out
        c = other.sibling
    blossom.size = 0
    blossom.sibling = f.state[SPARE]
    f.state[SPARE] = b
    return base


@step
def schedule(f: Forest, b: int, time: int) -> None:
    """Wake a node no later than `time`. Waking early is harmless, so events are never postponed."""
    slot = f.node[b].slot
    if slot == NONE:
        slot = f.state[QUEUED]
        f.state[QUEUED] += 1
    elif f.queue[slot].time <= time:
        return
    while slot > 0 and f.queue[(slot - 1) >> 1].time > time:
        above = (slot - 1) >> 1
        _place(f, slot, f.queue[above].time, f.queue[above].node)
        slot = above
    _place(f, slot, time, b)


@step
def next_event(f: Forest) -> int:
    """Advance the clock to the earliest event, and return its node."""
    b = f.queue[0].node
    f.state[NOW] = f.queue[0].time
    f.state[QUEUED] -= 1
    size = f.state[QUEUED]
    time, moved = f.queue[size].time, f.queue[size].node
    slot = 0
    while 2 * slot + 1 < size:
        below = 2 * slot + 1
        # Ties go either way, and before the moved event. Taking the newest first would make the trees on a
        # lattice long and thin, and ten times as costly.
        coin = size >> (slot & 7) & 1
        below += (below + 1 < size) & (f.queue[below + 1].time < f.queue[below].time + coin)
        if f.queue[below].time > time:
            break
        _place(f, slot, f.queue[below].time, f.queue[below].node)
        slot = below
    _place(f, slot, time, moved)
    f.node[b].slot = NONE
    return b


@step
def _place(f: Forest, slot: int, time: int, b: int) -> None:
    f.queue[slot].time, f.queue[slot].node = time, b
    f.node[b].slot = slot
