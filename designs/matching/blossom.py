"""Edmonds' blossom algorithm: a perfect matching of least weight, on a sparse graph with even integer weights.

**Nodes.** A *node* is a vertex or a *blossom*: an odd cycle of child nodes, joined by edges called *links*, that is
treated as one. Whichever child is matched to the outside (the *base*), the others can pair off around the cycle::

    ===== base ----- a ===== b          ===== is matched
           |                 |
           +-------- d ===== c

Blossoms nest. A *top* node is inside no blossom. Only top nodes have a mate, a label and a place in a tree.

**Duals.** Each node has a number, its *dual*. The *slack* of an edge is its weight, less the duals of the nodes
that hold one of its ends but not both. An edge with no slack is *tight*. The *potential* of a vertex is its own dual
plus those of the blossoms around it, so the slack between two top nodes is the weight less two potentials.

Every perfect matching has an edge that leaves each node. So if no slack and no blossom's dual is negative, none can
weigh less than the sum of all the duals. The algorithm raises that sum until a matching attains it.

**Trees.** Each unmatched top node is the *root* of a tree of tight edges. On each path from the root, unmatched and
matched edges alternate, and so do the *labels* OUTER and INNER. All other nodes are FREE::

    OUTER ----- INNER ===== OUTER ----- INNER ===== OUTER
    (root)

**Moves.** As a clock advances, OUTER duals rise and INNER duals fall, at rate 1. Tree edges stay tight, and the sum
of the duals rises. The clock stops for each of these, and one of the `moves` is made:

- An edge from an OUTER node to a matched FREE node is tight: *grow* the tree by that node and its mate.
- An edge between two OUTER nodes of one tree is tight: *shrink* the odd cycle that it closes into a blossom.
- An edge from an OUTER node to another tree is tight: *augment* along the path between the roots, which matches both.
- The dual of an INNER blossom is 0: *expand* it into its children.

**Invariants.** These hold between events:

1. No slack and no blossom's dual is negative.
2. Matched edges, tree edges and the links of every blossom are tight.
3. Every unmatched top node is the root of a tree. A root waits alone and FREE until its turn, and is then OUTER.
   Labels alternate along each path from a root.
4. The potentials of all vertices in growing trees have one parity, so two OUTER ends meet at a whole time.
5. If an edge's slack is falling, one of its ends is scheduled no later than the time it reaches 0. So is every
   INNER blossom, for the time its dual reaches 0.

When no tree is left the matching is perfect, and by 1 and 2 its duals prove it optimal.

**Turns.** Roots take their turn from the sparsest regions to the densest. Otherwise the dense core is matched first,
and each root that arrives late from the outskirts must take the whole core into its tree.
"""

import math

from designs.matching.events import next_event, next_tight_edge, reset_clock, schedule, watch
from designs.matching.forest import (
    FREE,
    INNER,
    NEVER,
    NONE,
    OUTER,
    Forest,
    change_dual,
    is_blossom,
    is_leader,
    join_tree,
    potential,
    relabel,
    split,
    top,
)
from designs.matching.graph import Graph
from designs.matching.moves import augment, expand, grow, shrink
from simstudy.jit import step

HIGHEST_TURN = 31  # A turn is the base-4 logarithm of a weight, and weights have under 64 bits.


@step
def solve(forest: Forest, graph: Graph) -> None:
    """Complete the matching, from any state that meets invariants 1 and 2 with every node FREE."""
    n = len(forest.vertices)
    for v in range(n):
        if _leads_unmatched_node(forest, v):
            _make_potential_even(forest, top(forest, v))

    first_tree = n + n // 2  # The sentinels come after the vertices and the blossoms.
    next_tree = first_tree
    turns_in_use = 0  # One bit for each.
    for v in range(n):
        if _leads_unmatched_node(forest, v):
            turn = _sparseness(graph, v)
            _plant_tree(forest, next_tree, v, turn)
            next_tree += 1
            turns_in_use |= 1 << turn

    for turn in range(HIGHEST_TURN, -1, -1):
        if turns_in_use & (1 << turn):
            growing = _start_turn(forest, graph, first_tree, next_tree, turn)
            while growing > 0 and forest.state.queued > 0:
                node = next_event(forest)
                if is_blossom(forest, node):
                    _wake_blossom(forest, graph, node)
                else:
                    growing -= _wake_vertex(forest, graph, node)
            reset_clock(forest)


@step
def _leads_unmatched_node(forest: Forest, v: int) -> bool:
    return is_leader(forest, v) and forest.nodes[top(forest, v)].mate_in == NONE


@step
def _make_potential_even(forest: Forest, root: int) -> None:
    """Establish invariant 4 for a root. Tight edges of even weight pass its parity on to the rest of the tree."""
    while potential(forest, forest.nodes[root].first) & 1:
        if is_blossom(forest, root) and forest.nodes[root].dual <= 0:
            root = split(forest, root)  # Its dual may not fall, so go on to its base.
        else:
            change_dual(forest, root, -1)


@step
def _sparseness(graph: Graph, v: int) -> int:
    """The base-4 logarithm of the mean weight at a vertex, but for its heaviest edge, which may be arbitrary."""
    total = 0.0
    heaviest = 0.0
    for slot in range(graph.start[v], graph.start[v + 1]):
        total += graph.weight[slot]
        heaviest = max(heaviest, graph.weight[slot])
    degree = graph.start[v + 1] - graph.start[v]
    _, binary_digits = math.frexp(1 + (total - heaviest) / degree)
    return binary_digits // 2


@step
def _plant_tree(forest: Forest, tree: int, v: int, turn: int) -> None:
    """Make the top node of v the root of a tree that waits for its turn."""
    sentinel = forest.nodes[tree]
    sentinel.after = tree
    sentinel.before = tree
    sentinel.root = v
    sentinel.turn = turn
    join_tree(forest, top(forest, v), tree, FREE)


@step
def _start_turn(forest: Forest, graph: Graph, first_tree: int, end_of_trees: int, turn: int) -> int:
    """Set growing the trees whose turn it is, and return how many they are."""
    growing = 0
    for tree in range(first_tree, end_of_trees):
        if forest.nodes[tree].turn != turn:
            continue
        root = top(forest, forest.nodes[tree].root)
        if forest.nodes[root].mate_in == NONE:  # A tree of an earlier turn may have reached it while it waited.
            relabel(forest, root, OUTER)
            watch(forest, graph, root)
            growing += 1
    return growing


@step
def _wake_blossom(forest: Forest, graph: Graph, blossom: int) -> None:
    """Expand a blossom, if it is still INNER and its dual is 0 now."""
    record = forest.nodes[blossom]
    if record.label != INNER:
        return
    empty_at = record.dual  # Its value at time 0, from which it falls at rate 1.
    if empty_at == forest.state.now:
        expand(forest, graph, blossom)
    else:
        schedule(forest, blossom, empty_at)


@step
def _wake_vertex(forest: Forest, graph: Graph, v: int) -> int:
    """Make a move for each edge of v that is tight now, and return how many growing trees that finished."""
    finished = 0
    while True:
        edge = next_tight_edge(forest, graph, v)
        if edge.time > forest.state.now:
            break

        # The edge was losing slack, so one end is OUTER and the other is OUTER or FREE.
        outer_vertex = v
        other_vertex = edge.neighbour
        if forest.nodes[top(forest, v)].label != OUTER:
            outer_vertex, other_vertex = other_vertex, outer_vertex
        outer = forest.nodes[top(forest, outer_vertex)]
        other = forest.nodes[top(forest, other_vertex)]

        if other.label == FREE and other.mate_in != NONE:
            grow(forest, graph, outer_vertex, other_vertex)
        elif other.tree == outer.tree:
            shrink(forest, graph, outer_vertex, other_vertex)
        else:
            finished += 1
            if other.label == OUTER:  # If not, it is a root that was still waiting for its turn.
                finished += 1
            augment(forest, graph, outer_vertex, other_vertex)

    if edge.time != NEVER:
        schedule(forest, v, edge.time)
    return finished
