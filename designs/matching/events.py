"""The clock of the blossom algorithm: when each node next needs attention, and a queue of those times.

An *event* wakes a node. A vertex is woken when one of its edges may have become tight, and an INNER blossom when
its dual may have reached 0. A node that is woken early finds nothing to do and is scheduled again. That is
harmless, so events are never postponed or withdrawn, and a node has at most one.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.forest import INNER, NEVER, NONE, Forest
from designs.matching.graph import Graph
from simstudy.jit import step


class TightEdge(NamedTuple):
    """The edge of some vertex that will next be tight, if no label changes first."""

    time: int  # NEVER if no edge of the vertex is losing slack.
    neighbour: int


@step
def next_tight_edge(forest: Forest, graph: Graph, v: int) -> TightEdge:
    """The first edge of v to lose all its slack. This is the hot loop.

    An edge loses slack at the sum of the rates of its ends: 2 if both are OUTER, and 1 if one is OUTER and one
    FREE. Which case comes next is unpredictable, so the loop uses shifts and masks in place of branches. Its
    indices are unsigned, which spares Numba's check for negative ones.
    """
    vertices = forest.vertices
    own_leader = vertices[v].leader
    own_rate = vertices[own_leader].rate
    earliest = NEVER
    neighbour = NONE
    if own_rate == INNER:
        return TightEdge(time=earliest, neighbour=neighbour)

    own_potential_at_0 = vertices[v].own_potential + vertices[own_leader].shared_potential
    for slot in range(np.uint64(graph.start[v]), np.uint64(graph.start[v + 1])):
        u = np.uint32(graph.neighbour[slot])
        leader = np.uint32(vertices[u].leader)
        potential_at_0 = vertices[u].own_potential + vertices[leader].shared_potential
        slack_at_0 = graph.weight[slot] - own_potential_at_0 - potential_at_0
        rate = own_rate + vertices[leader].rate
        time = slack_at_0 >> (rate == 2)  # The slack over the rate, which is whole by invariant 4.

        # If the slack is not falling, or the edge is inside a blossom, set all bits but the sign: that is NEVER.
        is_ignored = (rate <= 0) | (leader == own_leader)
        time = (time | -np.int64(is_ignored)) & NEVER

        neighbour = int(u) if time < earliest else neighbour
        earliest = min(earliest, time)
    return TightEdge(time=earliest, neighbour=neighbour)


@step
def watch(forest: Forest, graph: Graph, node: int) -> None:
    """Schedule each vertex of a node for its next tight edge. This restores invariant 5 after its rate has risen."""
    v = forest.nodes[node].first
    for _ in range(forest.nodes[node].length):
        time = next_tight_edge(forest, graph, v).time
        if time != NEVER:
            schedule(forest, v, time)
        v = forest.vertices[v].next


@step
def schedule(forest: Forest, node: int, time: int) -> None:
    """Wake a node no later than `time`."""
    queue = forest.queue
    slot = forest.nodes[node].slot
    if slot == NONE:
        slot = forest.state.queued
        forest.state.queued += 1
    elif queue[slot].time <= time:
        return

    # The event rises through the heap past all later ones.
    while slot > 0:
        above = (slot - 1) >> 1
        if queue[above].time <= time:
            break
        _place(forest, slot, queue[above].time, queue[above].node)
        slot = above
    _place(forest, slot, time, node)


@step
def next_event(forest: Forest) -> int:
    """Advance the clock to the earliest event, take it off the queue, and return its node."""
    queue = forest.queue
    woken = queue[0].node
    forest.state.now = queue[0].time
    forest.state.queued -= 1
    size = forest.state.queued

    # The last event in the heap takes the vacant first slot, and sinks.
    sinking_time = queue[size].time
    sinking_node = queue[size].node
    slot = 0
    while 2 * slot + 1 < size:
        left = 2 * slot + 1
        right = left + 1
        # A tie between left and right goes either way, and both go before the sinking event. Taking the newest
        # first would make the trees on a lattice long and thin, and ten times as costly.
        coin = (size >> (slot & 7)) & 1
        right_is_first = (right < size) & (queue[right].time < queue[left].time + coin)
        below = left + right_is_first  # A branch here would be unpredictable.
        if queue[below].time > sinking_time:
            break
        _place(forest, slot, queue[below].time, queue[below].node)
        slot = below
    _place(forest, slot, sinking_time, sinking_node)
    forest.nodes[woken].slot = NONE
    return woken


@step
def reset_clock(forest: Forest) -> None:
    """Drop all events and go back to time 0. Every node must be FREE, so that no dual depends on the time."""
    for slot in range(forest.state.queued):
        node = forest.queue[slot].node
        forest.nodes[node].slot = NONE
    forest.state.queued = 0
    forest.state.now = 0


@step
def _place(forest: Forest, slot: int, time: int, node: int) -> None:
    forest.queue[slot].time = time
    forest.queue[slot].node = node
    forest.nodes[node].slot = slot
