"""The state of the blossom algorithm, and the small operations that keep it consistent.

See `blossom` for the vocabulary. Three devices keep the operations cheap.

**Duals are stored as their value at time 0.** A top node's dual moves at the rate of its label, so its value is
`dual + label * now`, and nothing is updated when the clock advances.

**Each top node has a leader.** That is one of its vertices, whose record holds what they all have in common: the
top node itself, and the shared part of their potentials. So a change to a top node is one write, whatever its size::

    potential of v = v.own_potential + leader.shared_potential + leader.rate * now

A new blossom takes over the leader of its largest child, so a vertex changes leader O(log n) times in a nest.

**Lists are threaded through the records**, so nothing is allocated. There are four:

- a node's vertices: `length` of them, from `first` to `last` by way of `next`;
- a blossom's children: a cycle from `child` by way of `sibling`;
- a tree's nodes: a ring by way of `after` and `before`, through a *sentinel* record whose number names the tree;
- the blossom numbers not in use: from `state.spare` by way of `sibling`.

A node names an edge by two vertices: the end inside the node (`_in`) and the end outside it (`_out`).
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Records
from simstudy.jit import compiles, step

NONE = -1  # No vertex, node or slot.
NEVER = np.iinfo(np.int64).max  # Later than any time, and more than any weight.

# The labels of top nodes. Each is also the rate at which the node's dual moves.
OUTER = 1
FREE = 0
INNER = -1

VERTEX = np.dtype(
    [
        ("own_potential", "i8"),
        # These three are valid only in a leader.
        ("shared_potential", "i8"),
        ("rate", "i4"),  # A copy of the top node's label, to save the hot loop a look-up.
        ("top", "i4"),
        # These two are valid in every vertex.
        ("leader", "i4"),
        ("next", "i4"),
    ],
    align=True,
)

NODE = np.dtype(
    [
        ("dual", "i8"),  # Meaningful only in a blossom. A vertex's dual is part of its potential.
        ("last_climb", "i8"),  # The last search for a common ancestor that passed through here.
        ("slot", "i4"),  # Its place in the event queue, or NONE.
        # Its vertices.
        ("leader", "i4"),  # Kept while the node is inside a blossom, for when it is on top again.
        ("first", "i4"),
        ("last", "i4"),
        ("length", "i4"),  # How many. Outside a kernel, NumPy would take `size` for its own.
        # Its place in the nest of blossoms.
        ("child", "i4"),  # A way into a blossom's cycle: the child whose vertices come first in its list.
        ("sibling", "i4"),  # The next child of the blossom that holds this node.
        ("link_in", "i4"),  # The tight edge to that sibling.
        ("link_out", "i4"),
        # The matched edge of a top node, or NONE.
        ("mate_in", "i4"),
        ("mate_out", "i4"),
        # Its place in a tree.
        ("entry_in", "i4"),  # The edge from an INNER node to its parent.
        ("entry_out", "i4"),
        ("tree", "i4"),
        ("after", "i4"),
        ("before", "i4"),
        # These two are valid only in a sentinel.
        ("root", "i4"),  # A vertex of the tree's root. The node around it changes as blossoms form.
        ("turn", "i1"),
        # Its label. The small fields are together so that they pack.
        ("label", "i1"),  # FREE in all but the top nodes of growing trees.
        ("was_inner", "?"),  # A note that a move keeps between two passes over its nodes.
    ],
    align=True,
)

EVENT = np.dtype([("time", "i8"), ("node", "i8")], align=True)

STATE = np.dtype(
    [
        ("now", "i8"),  # The clock.
        ("queued", "i8"),  # How many events the queue holds.
        ("spare", "i8"),  # The first blossom number not in use.
        ("climbs", "i8"),  # How many searches for a common ancestor there have been.
    ],
    align=True,
)


class Forest(NamedTuple):
    """All that the algorithm knows about n vertices. It lasts from one run to the next."""

    vertices: Records  # n of VERTEX.
    nodes: Records  # Of NODE: n vertices, then room for n / 2 blossoms, then room for n sentinels.
    queue: Records  # Of EVENT: a binary heap, kept by `events`.
    state: Records  # One STATE.


def allocate(n: int) -> Forest:
    """Room for an even number of vertices. Call `reset` before use."""
    most_blossoms = n // 2
    return Forest(
        vertices=_records(n, VERTEX),
        nodes=_records(n + most_blossoms + n, NODE),
        queue=_records(n + most_blossoms, EVENT),
        state=_records(1, STATE)[0],
    )


def _records(count: int, fields: np.dtype) -> Records:
    records = np.zeros(count, fields)
    if compiles():
        return records
    return records.view(np.recarray)  # Outside a kernel, only this lets a field be read as an attribute.


@step
def reset(forest: Forest) -> None:
    """Make every vertex of a new forest a top node, alone and unmatched."""
    n = len(forest.vertices)
    for v in range(n):
        vertex = forest.vertices[v]
        vertex.leader = v
        vertex.top = v

        node = forest.nodes[v]
        node.leader = v
        node.first = v
        node.last = v
        node.length = 1
        node.slot = NONE
        node.mate_in = NONE
        node.mate_out = NONE

    forest.state.spare = n
    for blossom in range(n, n + n // 2):
        forest.nodes[blossom].sibling = blossom + 1
        forest.nodes[blossom].slot = NONE


@step
def is_blossom(forest: Forest, node: int) -> bool:
    return node >= len(forest.vertices)


@step
def is_leader(forest: Forest, v: int) -> bool:
    """True for exactly one vertex of each top node."""
    return forest.vertices[v].leader == v


@step
def top(forest: Forest, v: int) -> int:
    """The top node that holds a vertex."""
    leader = forest.vertices[v].leader
    return forest.vertices[leader].top


@step
def potential(forest: Forest, v: int) -> int:
    """The present dual of a vertex, plus those of all the blossoms around it."""
    vertex = forest.vertices[v]
    leader = forest.vertices[vertex.leader]
    return vertex.own_potential + leader.shared_potential + leader.rate * forest.state.now


@step
def change_dual(forest: Forest, node: int, change: int) -> None:
    """Add to the dual of a top node, and so to the potential of each of its vertices."""
    record = forest.nodes[node]
    record.dual += change
    forest.vertices[record.leader].shared_potential += change


@step
def relabel(forest: Forest, node: int, label: int) -> None:
    """Change the rate of a top node's dual. Its value at time 0 changes so that its present value does not."""
    record = forest.nodes[node]
    change_dual(forest, node, (record.label - label) * forest.state.now)
    record.label = label
    forest.vertices[record.leader].rate = label


@step
def join_tree(forest: Forest, node: int, tree: int, label: int) -> None:
    """Label a top node, and put it into a tree's ring just after the sentinel."""
    relabel(forest, node, label)
    nodes = forest.nodes
    following = nodes[tree].after
    nodes[node].tree = tree
    nodes[node].before = tree
    nodes[node].after = following
    nodes[following].before = node
    nodes[tree].after = node


@step
def leave_tree(forest: Forest, node: int) -> None:
    """Make a top node FREE, and take it out of its tree's ring."""
    relabel(forest, node, FREE)
    record = forest.nodes[node]
    forest.nodes[record.before].after = record.after
    forest.nodes[record.after].before = record.before


@step
def change_leader(forest: Forest, node: int, leader: int, own_change: int) -> None:
    """Give all the vertices of a node another leader, and add `own_change` to their own potentials."""
    v = forest.nodes[node].first
    for _ in range(forest.nodes[node].length):
        vertex = forest.vertices[v]
        vertex.leader = leader
        vertex.own_potential += own_change
        v = vertex.next


@step
def split(forest: Forest, blossom: int) -> int:
    """Replace a FREE top blossom by its children, and return its base. No potential changes.

    So the blossom's dual must be 0, unless the duals are no longer needed.

    Augmenting never looks inside a blossom. Its inner matching is settled here: the child that holds the
    blossom's matched edge is the base, and the others pair off around the cycle.
    """
    record = forest.nodes[blossom]
    _put_children_on_top(forest, blossom)

    base = record.child  # If the blossom is unmatched, any child will do.
    if record.mate_in != NONE:
        base = top(forest, record.mate_in)
    forest.nodes[base].mate_in = record.mate_in
    forest.nodes[base].mate_out = record.mate_out
    _pair_off_siblings(forest, base)

    record.sibling = forest.state.spare
    forest.state.spare = blossom
    return base


@step
def _put_children_on_top(forest: Forest, blossom: int) -> None:
    """Give each child back the leader that it had before the blossom formed."""
    record = forest.nodes[blossom]
    child = record.child
    while True:
        leader = forest.nodes[child].leader
        forest.vertices[leader].top = child
        if leader != record.leader:  # The largest child never lost its leader.
            forest.vertices[leader].shared_potential = forest.vertices[record.leader].shared_potential
            forest.vertices[leader].rate = FREE
            change_leader(forest, child, leader, 0)
        child = forest.nodes[child].sibling
        if child == record.child:
            break


@step
def _pair_off_siblings(forest: Forest, base: int) -> None:
    """Match the rest of an odd cycle along every second link."""
    child = forest.nodes[base].sibling
    while child != base:
        one = forest.nodes[child]
        other = forest.nodes[one.sibling]
        one.mate_in = one.link_in
        one.mate_out = one.link_out
        other.mate_in = one.link_out
        other.mate_out = one.link_in
        child = other.sibling
