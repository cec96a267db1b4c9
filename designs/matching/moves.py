"""The four moves of the blossom algorithm: grow, shrink, expand and augment. `blossom` says when each is made.

A move takes no time and changes no potential, so it changes no slack. It does change labels. An edge can start to
lose slack only when the rate of one of its ends rises, so each move ends by watching the nodes whose rate rose.
"""

from typing import NamedTuple

from designs.matching.events import schedule, watch
from designs.matching.forest import (
    FREE,
    INNER,
    NONE,
    OUTER,
    Forest,
    change_leader,
    is_blossom,
    join_tree,
    leave_tree,
    relabel,
    split,
    top,
)
from designs.matching.graph import Graph
from simstudy.jit import step


class _Edge(NamedTuple):
    """An edge as one node sees it."""

    inside: int
    outside: int


@step
def grow(forest: Forest, graph: Graph, outer_vertex: int, free_vertex: int) -> None:
    """Hang a matched pair of FREE nodes from a tree: the nearer one becomes INNER, and its mate OUTER."""
    tree = forest.nodes[top(forest, outer_vertex)].tree
    nearer = top(forest, free_vertex)
    mate = top(forest, forest.nodes[nearer].mate_out)
    _join_as_inner(forest, nearer, tree, free_vertex, outer_vertex)
    join_tree(forest, mate, tree, OUTER)
    watch(forest, graph, mate)


@step
def _join_as_inner(forest: Forest, node: int, tree: int, entry_in: int, entry_out: int) -> None:
    join_tree(forest, node, tree, INNER)
    record = forest.nodes[node]
    record.entry_in = entry_in
    record.entry_out = entry_out
    if is_blossom(forest, node):
        schedule(forest, node, record.dual)  # Falling at rate 1, the dual reaches 0 at its value at time 0.


@step
def shrink(forest: Forest, graph: Graph, v: int, u: int) -> None:
    """Turn the odd cycle closed by an edge between two OUTER vertices of one tree into an OUTER blossom.

    The blossom takes the place in the tree of its base, the node of the cycle that is nearest the root.
    """
    nodes = forest.nodes
    base = _common_ancestor(forest, top(forest, v), top(forest, u))
    _link_cycle(forest, base, v, u)

    blossom = forest.state.spare
    forest.state.spare = nodes[blossom].sibling
    nodes[blossom].child = base
    nodes[blossom].dual = 0
    nodes[blossom].mate_in = nodes[base].mate_in
    nodes[blossom].mate_out = nodes[base].mate_out

    largest = _absorb_children(forest, blossom)
    _share_leader(forest, blossom, largest)
    join_tree(forest, blossom, nodes[base].tree, OUTER)

    child = nodes[base].sibling  # The base itself was OUTER.
    while child != base:
        if nodes[child].was_inner:
            watch(forest, graph, child)
        child = nodes[child].sibling


@step
def _common_ancestor(forest: Forest, climber: int, other: int) -> int:
    """Where the paths from two OUTER nodes to their root meet.

    The two climb in turn, so that the work is in proportion to the cycle and not to the tree.
    """
    forest.state.climbs += 1
    while True:
        if climber != NONE:
            record = forest.nodes[climber]
            if record.last_climb == forest.state.climbs:
                return climber
            record.last_climb = forest.state.climbs
            if record.mate_out == NONE:
                climber = NONE  # This is the root. The other climber goes on alone.
            else:
                inner = top(forest, record.mate_out)
                climber = top(forest, forest.nodes[inner].entry_out)
        climber, other = other, climber


@step
def _link_cycle(forest: Forest, base: int, v: int, u: int) -> None:
    """Make siblings of the nodes from the base down to v, across to u, and up to the base again."""
    node = top(forest, v)
    _link(forest, node, top(forest, u), v, u)
    while node != base:
        edge = _edge_to_parent(forest, node)
        parent = top(forest, edge.outside)
        _link(forest, parent, node, edge.outside, edge.inside)
        node = parent

    node = top(forest, u)
    while node != base:
        edge = _edge_to_parent(forest, node)
        parent = top(forest, edge.outside)
        _link(forest, node, parent, edge.inside, edge.outside)
        node = parent


@step
def _edge_to_parent(forest: Forest, node: int) -> _Edge:
    record = forest.nodes[node]
    if record.label == OUTER:
        return _Edge(inside=record.mate_in, outside=record.mate_out)
    return _Edge(inside=record.entry_in, outside=record.entry_out)


@step
def _link(forest: Forest, node: int, sibling: int, link_in: int, link_out: int) -> None:
    record = forest.nodes[node]
    record.sibling = sibling
    record.link_in = link_in
    record.link_out = link_out


@step
def _absorb_children(forest: Forest, blossom: int) -> int:
    """Take a new blossom's children out of the tree and join their lists of vertices. Return the largest child."""
    nodes = forest.nodes
    record = nodes[blossom]
    base = record.child
    record.first = nodes[base].first
    record.length = 0

    largest = base
    child = base
    while True:
        nodes[child].was_inner = nodes[child].label == INNER
        leave_tree(forest, child)
        if child != base:
            forest.vertices[record.last].next = nodes[child].first
        record.last = nodes[child].last
        record.length += nodes[child].length
        if nodes[child].length > nodes[largest].length:
            largest = child
        child = nodes[child].sibling
        if child == base:
            return largest


@step
def _share_leader(forest: Forest, blossom: int, largest: int) -> None:
    """Put all of a new blossom under the leader of its largest child, without changing any potential."""
    nodes = forest.nodes
    vertices = forest.vertices
    leader = nodes[largest].leader
    nodes[blossom].leader = leader
    vertices[leader].top = blossom

    child = nodes[largest].sibling
    while child != largest:
        former = nodes[child].leader
        difference = vertices[former].shared_potential - vertices[leader].shared_potential
        change_leader(forest, child, leader, difference)
        child = nodes[child].sibling


@step
def expand(forest: Forest, graph: Graph, blossom: int) -> None:
    """Open an INNER blossom whose dual has reached 0.

    The tree enters it at one child and leaves from another, the base. Of the two ways round the odd cycle between
    them, one has an even number of links. That one alternates, so it stays in the tree. The rest become FREE.
    """
    nodes = forest.nodes
    tree = nodes[blossom].tree
    entry_in = nodes[blossom].entry_in
    entry_out = nodes[blossom].entry_out
    leave_tree(forest, blossom)
    base = split(forest, blossom)
    entry = top(forest, entry_in)

    _join_as_inner(forest, entry, tree, entry_in, entry_out)
    _join_even_path(forest, tree, entry, base)

    child = nodes[base].sibling  # The base itself is still INNER.
    while child != base:
        if nodes[child].label != INNER:
            watch(forest, graph, child)
        child = nodes[child].sibling


@step
def _join_even_path(forest: Forest, tree: int, entry: int, base: int) -> None:
    """Label the even path from the entry to the base, two nodes at a time. The entry is already INNER."""
    nodes = forest.nodes
    links_from_base = 0
    node = base
    while node != entry:
        node = nodes[node].sibling
        links_from_base += 1

    if links_from_base % 2 == 0:
        # Siblings lead from the base up the tree, so each INNER node hangs from the sibling after it.
        inner = base
        while inner != entry:
            outer = nodes[inner].sibling
            join_tree(forest, outer, tree, OUTER)
            _join_as_inner(forest, inner, tree, nodes[inner].link_in, nodes[inner].link_out)
            inner = nodes[outer].sibling
    else:
        # Siblings lead from the entry down the tree, so each INNER node hangs from the sibling before it.
        inner = entry
        while inner != base:
            outer = nodes[inner].sibling
            inner = nodes[outer].sibling
            join_tree(forest, outer, tree, OUTER)
            _join_as_inner(forest, inner, tree, nodes[outer].link_out, nodes[outer].link_in)


@step
def augment(forest: Forest, graph: Graph, v: int, u: int) -> None:
    """Match two roots by way of an edge between their trees, and make all the nodes of both trees FREE."""
    nodes = forest.nodes
    trees = (nodes[top(forest, v)].tree, nodes[top(forest, u)].tree)
    _flip_path_to_root(forest, v, u)
    _flip_path_to_root(forest, u, v)

    for tree in trees:
        node = nodes[tree].after
        while node != tree:
            nodes[node].was_inner = nodes[node].label == INNER
            relabel(forest, node, FREE)
            node = nodes[node].after

    # Only now are all the rates right, on which the times of events depend.
    for tree in trees:
        node = nodes[tree].after
        while node != tree:
            if nodes[node].was_inner:
                watch(forest, graph, node)
            node = nodes[node].after


@step
def _flip_path_to_root(forest: Forest, inside: int, outside: int) -> None:
    """Match the node of `inside` to `outside`, and exchange matched and unmatched edges from there to its root."""
    while True:
        outer = forest.nodes[top(forest, inside)]
        former_mate = outer.mate_out
        outer.mate_in = inside
        outer.mate_out = outside
        if former_mate == NONE:
            return

        inner = forest.nodes[top(forest, former_mate)]
        inner.mate_in = inner.entry_in
        inner.mate_out = inner.entry_out
        inside = inner.entry_out
        outside = inner.entry_in
