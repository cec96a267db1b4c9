"""One run of the blossom algorithm: from a greedy start the first time, and from the last solution after that."""

from designs.matching.blossom import solve
from designs.matching.duals import Duals, read_duals
from designs.matching.forest import NEVER, NONE, Forest, change_dual, is_blossom, potential, reset, split, top
from designs.matching.graph import BUDGET, Edges, Graph, list_by_vertex
from simstudy.jit import kernel, step

BIDS = 5  # In a row. Longer chains gain no more.


@kernel
def rematch(forest: Forest, edges: Edges, solved: int) -> Duals:
    """Find the optimal matching on `edges`, leave it in the forest, and return its duals.

    The forest holds the solution on the first `solved` edges, or is newly allocated if that is 0.
    """
    graph = list_by_vertex(len(forest.vertices), edges)
    if solved == 0:
        reset(forest)
        _start_greedily(forest, graph)
        for v in range(len(forest.vertices)):
            _bid(forest, graph, v)
    else:
        for edge in range(solved, len(edges.ends)):
            _admit_edge(forest, edges.ends[edge, 0], edges.ends[edge, 1], edges.weight[edge])
    solve(forest, graph)
    return read_duals(forest)


@step
def _start_greedily(forest: Forest, graph: Graph) -> None:
    """Give each vertex half its lightest edge, raise it until an edge is tight, and match where possible."""
    vertices = forest.vertices
    nodes = forest.nodes
    for v in range(len(vertices)):
        lightest = NEVER
        for slot in range(graph.start[v], graph.start[v + 1]):
            lightest = min(lightest, graph.weight[slot])
        vertices[v].own_potential = lightest // 4 * 2  # Half, rounded down to an even number.

    for v in range(len(vertices)):
        if nodes[v].mate_in != NONE:
            continue
        ceiling = NEVER  # The highest potential that leaves no edge of v with negative slack.
        partner = NONE
        for slot in range(graph.start[v], graph.start[v + 1]):
            u = graph.neighbour[slot]
            allowed = graph.weight[slot] - vertices[u].own_potential
            if allowed < ceiling or (allowed == ceiling and nodes[u].mate_in == NONE):
                ceiling = allowed
                partner = u
        vertices[v].own_potential = ceiling
        if nodes[partner].mate_in == NONE:
            nodes[v].mate_in = v
            nodes[v].mate_out = partner
            nodes[partner].mate_in = partner
            nodes[partner].mate_out = v


@step
def _bid(forest: Forest, graph: Graph, v: int) -> None:
    """Let an unmatched vertex take its best partner from that one's mate, which then bids in turn.

    This is Jonker and Volgenant's step for assignment. The bidder's dual rises until its second best edge is tight,
    and the partner's falls to keep their edge tight. It often ends at an unmatched partner, for less than a tree costs.
    """
    vertices = forest.vertices
    nodes = forest.nodes
    for _ in range(BIDS):
        if nodes[v].mate_in != NONE:
            return
        best = NEVER
        second_best = NEVER
        partner = NONE
        for slot in range(graph.start[v], graph.start[v + 1]):
            u = graph.neighbour[slot]
            allowed = graph.weight[slot] - vertices[u].own_potential
            second_best = min(second_best, max(best, allowed))
            partner = u if allowed < best else partner
            best = min(best, allowed)
        evicted = nodes[partner].mate_out
        if evicted == NONE:
            second_best = best
        elif second_best == best or second_best > BUDGET:
            return
        vertices[v].own_potential = second_best
        vertices[partner].own_potential -= second_best - best
        nodes[v].mate_in = v
        nodes[v].mate_out = partner
        nodes[partner].mate_in = partner
        nodes[partner].mate_out = v
        if evicted == NONE:
            return
        nodes[evicted].mate_in = NONE
        nodes[evicted].mate_out = NONE
        v = evicted


@step
def _admit_edge(forest: Forest, u: int, v: int, weight: int) -> None:
    """Lower the duals around u, outermost first, until a new edge to v has no negative slack."""
    while True:
        excess = potential(forest, u) + potential(forest, v) - weight
        if excess <= 0:
            return
        node = top(forest, u)
        dual = forest.nodes[node].dual
        holds_both_ends = node == top(forest, v)  # If so, its dual is no part of the slack.
        has_enough = not is_blossom(forest, node) or dual >= excess  # Only a vertex's dual may be negative.
        if has_enough and not holds_both_ends:
            _lower_dual(forest, node, excess)
            return
        _lower_dual(forest, node, dual)
        split(forest, node)


@step
def _lower_dual(forest: Forest, node: int, amount: int) -> None:
    """Lower a top node's dual. Its matched edge is then no longer tight, so it is given up."""
    if amount <= 0:
        return
    change_dual(forest, node, -amount)
    record = forest.nodes[node]
    if record.mate_in != NONE:
        mate = forest.nodes[top(forest, record.mate_out)]
        mate.mate_in = NONE
        mate.mate_out = NONE
        record.mate_in = NONE
        record.mate_out = NONE
