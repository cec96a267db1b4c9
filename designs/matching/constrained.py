"""Groups under a user's rules or distance matrix. Pairs are optimal, and are refused only if no pairing obeys."""

import numpy as np

from designs.matching import cycles
from designs.matching.costs import Costs, cheapest_partners, pair_costs
from designs.matching.dense import dense_pair_order
from designs.matching.methods import match_order
from designs.matching.rules import Problem, Unmatchable
from designs.matching.tuples import NEAR_UNITS, RESTART_UNITS
from simstudy.arrays import Bools, Floats, Ints, members
from simstudy.errors import InputError

MOST_UNITS = 30_000  # Every pair is looked at, several times.
REMEDY = "Widen the caliper, or relax the rules."


def constrained_order(problem: Problem, k: int, rng: np.random.Generator, effort: int) -> Ints:
    """An order of the units in which each run of k is a group. A short group comes last."""
    n = problem.costs.n
    if n > MOST_UNITS and problem.costs.penalty:
        raise InputError(
            f"Matching with a caliper, a distance matrix or units kept apart is limited to {MOST_UNITS:,} units; "
            f"got {n:,}. Match within coarse strata."
        )
    shuffle = rng.permutation(n)  # Ties are broken by position.
    costs, block = problem.take(shuffle)
    block_size = np.bincount(block)[block]
    if block_size.max() > k:
        too_many = np.sort(costs.unit[block == block[block_size.argmax()]])
        raise Unmatchable(f"A group has {k} units, so it cannot hold all of {{}}. Keep fewer together.", too_many)
    _refuse_conflicts(costs, block, block_size > 1)

    complete = np.flatnonzero(block_size == k)
    complete = complete[np.argsort(block[complete], kind="stable")]
    rest = np.flatnonzero(block_size < k)
    if len(rest) > k:
        rest = rest[_order(costs.take(rest), block[rest], k, rng, effort)]
    order = np.concatenate([complete, rest])
    blamed = _in_forbidden_pairs(costs, order, k)
    if len(blamed):
        verdict = "No pairing meets the rules" if k == 2 else "No grouping that meets the rules was found"
        raise Unmatchable(f"{verdict}. The best leaves {{}} without enough partners. {REMEDY}", blamed)
    return shuffle[order]


def _refuse_conflicts(costs: Costs, block: Ints, is_bound: Bools) -> None:
    bound = np.flatnonzero(is_bound)
    for rows in members(np.unique(block[bound], return_inverse=True)[1]) if len(bound) else ():
        blamed = _in_forbidden_pairs(costs, bound[rows], len(rows))
        if len(blamed):
            raise Unmatchable(f"The rules both keep together and forbid the match of {{}}. {REMEDY}", blamed)


def _pairs_within(order: Ints, k: int) -> Ints:
    places = np.arange(0, len(order), k)[:, None, None] + np.transpose(np.triu_indices(k, 1))
    places = places.reshape(-1, 2)
    return order[places[places[:, 1] < len(order)]]


def _in_forbidden_pairs(costs: Costs, order: Ints, k: int) -> Ints:
    """The units' own numbers."""
    if not costs.penalty:
        return order[:0]
    pairs = _pairs_within(order, k)
    return np.unique(costs.unit[pairs[pair_costs(costs, pairs) >= costs.penalty]])


def _order(costs: Costs, block: Ints, k: int, rng: np.random.Generator, effort: int) -> Ints:
    """The matching without rules stands if it obeys them. If not, it is the start."""
    is_pinned = np.bincount(block)[block] > 1
    has_points = costs.points.shape[1] > 0
    order = match_order(costs.points, k, rng, effort) if has_points else np.arange(costs.n)
    if has_points and not is_pinned.any() and not len(_in_forbidden_pairs(costs, order, k)):
        return order
    partners = cheapest_partners(costs, max(2 * NEAR_UNITS, k))
    _refuse_lonely(costs, partners.score, k)
    if k == 2:
        return dense_pair_order(costs, order)

    def improved(start: Ints, links: int) -> Ints:
        start = _with_blocks_in_place(costs, start, block, is_pinned, k)
        cycles.improve(costs, k, start, partners.other, is_pinned, links)
        return start

    links = cycles.links_for(k, max(effort, 1))
    starts = [order, *(rng.permutation(costs.n) for _ in range(RESTART_UNITS // costs.n))]
    if len(costs.widths):
        starts.append(match_order(_stretched(costs), k, rng, effort))
    tries = [improved(start, links) for start in starts]
    best = min(tries, key=lambda tried: pair_costs(costs, _pairs_within(tried, k)).sum())
    if len(_in_forbidden_pairs(costs, best, k)):
        cycles.improve(costs, k, best, partners.other, is_pinned, 10 * links)
    return best


def _stretched(costs: Costs) -> Floats:
    """The points, with the columns under a caliper beside them, so large that a width outweighs any other distance."""
    least_steps = [np.diff(np.unique(column)).min(initial=np.ptp(column) or 1) for column in costs.limited.T]
    diameter = np.sqrt((np.ptp(costs.points, axis=0) ** 2).sum()) or 1
    return np.column_stack([costs.points, costs.limited * diameter / np.maximum(costs.widths, least_steps)])


def _refuse_lonely(costs: Costs, cheapest: Floats, k: int) -> None:
    """Those with too few allowed partners for a full group, if the short group cannot take them all."""
    lonely = np.sort(costs.unit[cheapest[:, k - 2] >= costs.penalty])
    if costs.penalty and len(lonely) > costs.n % k:
        partners = "no partner" if k == 2 else f"fewer than {k - 1} partners"
        raise Unmatchable(f"The rules leave {partners} for {{}}. {REMEDY}", lonely)


def _with_blocks_in_place(costs: Costs, order: Ints, block: Ints, is_pinned: Bools, k: int) -> Ints:
    """Gather each block, largest first, in a group with room for it: one of its members' if possible."""
    order = order.copy()
    place = np.argsort(order)
    room = np.bincount(np.arange(costs.n) // k)
    sizes = room.copy()
    pinned = np.flatnonzero(is_pinned)
    blocks = members(np.unique(block[pinned], return_inverse=True)[1]) if len(pinned) else []
    for rows in sorted(blocks, key=len, reverse=True):
        units = pinned[rows]
        fits = room >= len(units)
        if not fits.any():
            raise Unmatchable("No group was found with room for {}. Keep fewer together.", np.sort(costs.unit[units]))
        holds_a_member = np.bincount(place[units] // k, minlength=len(room)) > 0
        group = int(np.argmax(fits * (1 + holds_a_member + 2 * (room == sizes))))
        for unit in units:
            target = group * k + sizes[group] - room[group]
            other = order[target]
            order[[target, place[unit]]] = unit, other
            place[[unit, other]] = target, place[unit]
            room[group] -= 1
    return order
