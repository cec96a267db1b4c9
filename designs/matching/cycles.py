"""Improving groups of k > 2 by moving units around cycles of groups.

A unit's *share* is the cost of its pairs with the rest of its group. Take a unit out, and its share is gained, but it
leaves a *hole*. A unit from another group fills that, at a cost, and leaves a hole of its own, and so on. The first
unit fills the last hole::

    first unit's hole  <-  second unit,   its hole  <-  third unit,   its hole  <-  first unit

If no group comes twice, the gains and costs add up exactly. Any cycle that saves something can be started at a unit
from which the running total stays positive, as in Lin and Kernighan's search for tours. So only such chains are
followed, the most promising first.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.costs import Costs, distance_cost, with_penalty
from designs.matching.ranking import NOBODY, Ranking, new_ranking, offer
from simstudy.arrays import Bools, Floats, Ints
from simstudy.jit import kernel, step

FILLERS = 8  # How many units are kept in mind for each hole.
PASSES = 2  # A change can open a cycle from any unit, so all are tried this many times.
LINKS = 900  # A search follows this many links, over k squared, for each unit of effort.
FEWEST_LINKS = 6
PULL = (
    0.3  # A chain promises its gain, less this share of what closing it would cost. It is the best that was measured.
)
ROUNDING = 1e-11  # A saving below this share of what a chain moves may be rounding error, and could cycle.


class _Groups(NamedTuple):
    """Group g has the *places* from g * k on: k of them, or fewer in the last group. The rest are by unit."""

    k: int
    order: Ints  # The unit in each place.
    place: Ints
    group: Ints
    share: Floats
    fillers: Ranking  # Of the unit's hole, with what each would cost there.
    is_stale: Bools  # By group: whether it has changed since its fillers were chosen.


class _Chains(NamedTuple):
    """A tree of chains from one unit. Each *link* is a unit that fills the hole of the link `before` it."""

    unit: Ints
    before: Ints
    gain: Floats  # Of the chain up to here, with this unit taken out.
    waiting: Ints  # The links that have not been followed yet, as a binary heap.
    promise: Floats  # Of each of those.
    best_gain: Floats  # By unit: of any link that has it.
    visited: Ints  # By group: the last link whose chain went through it.
    scratch: Floats


def links_for(k: int, effort: int) -> int:
    """A link costs more in larger groups, and gains less."""
    return effort * max(LINKS // k**2, FEWEST_LINKS)


def improve(costs: Costs, k: int, order: Ints, near: Ints, is_pinned: Bools, links: int) -> None:
    """Improve an order, in place, by searches that each follow at most this many `links`.

    Holes are filled from among the units `near` the members of their group. A pinned unit never moves.
    """
    n = costs.n
    place = np.empty(n, np.int64)
    place[order] = np.arange(n)
    count = -(-n // k)
    fillers = new_ranking(n, FILLERS, np.float64(np.inf))
    groups = _Groups(k, order, place, place // k, np.zeros(n), fillers, np.ones(count, bool))
    room = links * FILLERS + 1
    chains = _Chains(
        unit=np.empty(room, np.int64),
        before=np.empty(room, np.int64),
        gain=np.empty(room),
        waiting=np.empty(room, np.int64),
        promise=np.empty(room),
        best_gain=np.zeros(n),
        visited=np.full(count, -1),
        scratch=np.empty(k),
    )
    for _ in range(PASSES):
        _improve(costs, groups, chains, near.astype(np.int32), is_pinned, links)


@kernel
def _improve(costs: Costs, groups: _Groups, chains: _Chains, near: Ints, is_pinned: Bools, links: int) -> None:
    n = len(groups.order)
    k = groups.k
    chains.visited[:] = -1
    for group in range(len(groups.is_stale)):
        _update_shares(costs, groups, group)

    # Within a pass, a unit is tried again only once its own group has changed.
    is_due = ~is_pinned
    seen = np.full(n, -1)
    clock = np.zeros(1, np.int64)
    while is_due.any():
        for first in range(n):
            if not is_due[first]:
                continue
            is_due[first] = False
            link = _search(costs, groups, chains, near, is_pinned, seen, clock, first, links)
            if link == NOBODY:
                continue
            _rotate(groups, chains, link)
            while link != NOBODY:
                group = groups.group[chains.unit[link]]
                _update_shares(costs, groups, group)
                for member in groups.order[group * k : (group + 1) * k]:
                    is_due[member] = not is_pinned[member]
                link = chains.before[link]


@step
def _cost(costs: Costs, u: int, v: int) -> float:
    cost = distance_cost(costs, u, v)
    if costs.penalty > 0:
        return with_penalty(costs, u, v, cost)
    return cost


@step
def _cost_in_hole(costs: Costs, groups: _Groups, unit: int, hole: int) -> float:
    start = groups.group[hole] * groups.k
    total = 0.0
    for place in range(start, min(start + groups.k, len(groups.order))):
        if groups.order[place] != hole:
            total += _cost(costs, unit, groups.order[place])
    return total


@step
def _update_shares(costs: Costs, groups: _Groups, group: int) -> None:
    groups.is_stale[group] = True
    for place in range(group * groups.k, min((group + 1) * groups.k, len(groups.order))):
        member = groups.order[place]
        groups.share[member] = _cost_in_hole(costs, groups, member, member)


@step
def _choose_fillers(
    costs: Costs, groups: _Groups, group: int, near: Ints, is_pinned: Bools, seen: Ints, now: int, to_each: Floats
) -> None:
    """For all the holes of a group at once. `seen` marks with `now` the units that have been tried."""
    start = group * groups.k
    size = min(groups.k, len(groups.order) - start)
    fillers = groups.fillers
    for member in range(size):
        unit = groups.order[start + member]
        seen[unit] = now
        for rank in range(FILLERS):
            fillers.score[unit, rank] = np.inf

    for rank in range(near.shape[1]):
        for neighbour_of in range(size):
            other = near[groups.order[start + neighbour_of], rank]
            if other == NOBODY or seen[other] == now or is_pinned[other]:
                continue
            seen[other] = now
            total = 0.0
            for member in range(size):
                to_each[member] = _cost(costs, other, groups.order[start + member])
                total += to_each[member]
            for member in range(size):
                offer(fillers, groups.order[start + member], other, total - to_each[member])
    groups.is_stale[group] = False


@step
def _search(
    costs: Costs,
    groups: _Groups,
    chains: _Chains,
    near: Ints,
    is_pinned: Bools,
    seen: Ints,
    clock: Ints,
    first: int,
    links: int,
) -> int:
    """The last link of a cycle from `first` that saves, or NOBODY."""
    chains.unit[0] = first
    chains.before[0] = NOBODY
    chains.gain[0] = groups.share[first]
    chains.waiting[0] = 0
    made = 1
    waiting = 1
    found = NOBODY
    for _ in range(links):
        if waiting == 0 or found != NOBODY:
            break
        link = _take_best(chains, waiting)
        waiting -= 1
        hole = chains.unit[link]
        gain = chains.gain[link]

        clock[0] += 1
        now = clock[0]
        if groups.is_stale[groups.group[hole]]:
            _choose_fillers(costs, groups, groups.group[hole], near, is_pinned, seen, now, chains.scratch)
        earlier = link
        while earlier != NOBODY:
            chains.visited[groups.group[chains.unit[earlier]]] = now
            earlier = chains.before[earlier]

        for rank in range(FILLERS):
            left = gain - groups.fillers.score[hole, rank]
            if not left > 0:
                break
            filler = groups.fillers.other[hole, rank]
            next_gain = left + groups.share[filler]
            if chains.visited[groups.group[filler]] != now and next_gain > chains.best_gain[filler]:
                chains.best_gain[filler] = next_gain
                chains.unit[made] = filler
                chains.before[made] = link
                chains.gain[made] = next_gain
                closing = _cost_in_hole(costs, groups, first, filler)
                _wait(chains, waiting, made, next_gain - PULL * closing)
                made += 1
                waiting += 1
                if next_gain > closing and _surely_saves(costs, groups, chains, made - 1):
                    found = made - 1
                    break

    for link in range(made):
        chains.best_gain[chains.unit[link]] = 0.0
    return found


@step
def _surely_saves(costs: Costs, groups: _Groups, chains: _Chains, link: int) -> bool:
    """The cycle priced afresh. The running gain is a sum of differences, and beside a huge cost keeps few digits."""
    before = 0.0
    after = 0.0
    filler = chains.unit[0]
    while link != NOBODY:
        hole = chains.unit[link]
        before += groups.share[hole]
        after += _cost_in_hole(costs, groups, filler, hole)
        filler = hole
        link = chains.before[link]
    return after < before * (1 - ROUNDING)


@step
def _wait(chains: _Chains, slot: int, link: int, promise: float) -> None:
    """Put a link in the heap, at `slot` or above it."""
    while slot > 0 and chains.promise[(slot - 1) >> 1] < promise:
        above = (slot - 1) >> 1
        chains.waiting[slot] = chains.waiting[above]
        chains.promise[slot] = chains.promise[above]
        slot = above
    chains.waiting[slot] = link
    chains.promise[slot] = promise


@step
def _take_best(chains: _Chains, waiting: int) -> int:
    """Remove the most promising link from the heap. The gap sinks to the bottom, where the last link fills it."""
    link = chains.waiting[0]
    last = waiting - 1
    slot = 0
    while 2 * slot + 2 <= last:
        below = 2 * slot + 1
        below += chains.promise[below + 1] > chains.promise[below]
        chains.waiting[slot] = chains.waiting[below]
        chains.promise[slot] = chains.promise[below]
        slot = below
    _wait(chains, slot, chains.waiting[last], chains.promise[last])
    return link


@step
def _rotate(groups: _Groups, chains: _Chains, last: int) -> None:
    """Put the first unit in the place of the last, and each other in the place of the one before it."""
    first = chains.unit[0]
    first_place = groups.place[first]
    unit = first
    link = last
    while link != NOBODY:
        displaced = chains.unit[link]
        place = first_place if displaced == first else groups.place[displaced]
        groups.order[place] = unit
        groups.place[unit] = place
        groups.group[unit] = place // groups.k
        unit = displaced
        link = chains.before[link]
