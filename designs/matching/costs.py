"""What it costs to put two units in one group, under a user's own distances and rules.

A pair that the rules forbid costs a *penalty* more, which is above the cost of any grouping that obeys them.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.ranking import Ranking, new_ranking, offer
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step


class Costs(NamedTuple):
    """The first three fields have a row for each unit."""

    points: Floats  # With no columns if there is a `matrix`.
    unit: Ints  # Its number in `matrix` and `apart`, which `take` leaves as they are.
    limited: Floats  # Values in which two units may differ by at most `widths`.
    widths: Floats
    matrix: Floats  # With no rows if the costs are squared distances between the points.
    highest: float  # The highest cost that is allowed.
    apart: Ints  # The `pair_key` of each pair that must not share a group, in order.
    penalty: float

    @property
    def n(self) -> int:
        return len(self.unit)

    def take(self, rows: Ints) -> "Costs":
        return self._replace(points=self.points[rows], unit=self.unit[rows], limited=self.limited[rows])


def plain_costs(points: Floats) -> Costs:
    """Squared distances, with no rules."""
    n = len(points)
    return Costs(
        points=np.array(points, order="C"),
        unit=np.arange(n),
        limited=np.empty((n, 0)),
        widths=np.empty(0),
        matrix=np.empty((0, 0)),
        highest=np.inf,
        apart=np.empty(0, np.int64),
        penalty=0.0,
    )


def pair_keys(one: Ints, other: Ints) -> Ints:
    return np.minimum(one, other) << 32 | np.maximum(one, other)


@step
def distance_cost(costs: Costs, u: int, v: int) -> float:
    """The cost before any penalty. It is infinite where a matrix forbids the pair."""
    if len(costs.matrix):
        return costs.matrix[np.uint64(costs.unit[u]), np.uint64(costs.unit[v])]
    cost = 0.0
    for j in range(costs.points.shape[1]):
        cost += (costs.points[np.uint64(u), j] - costs.points[np.uint64(v), j]) ** 2
    return cost


@step
def with_penalty(costs: Costs, u: int, v: int, cost: float) -> float:
    """The full cost of a pair, from its `distance_cost`."""
    if cost == np.inf:
        return costs.penalty
    is_allowed = cost <= costs.highest
    for j in range(len(costs.widths)):
        is_allowed &= abs(costs.limited[u, j] - costs.limited[v, j]) <= costs.widths[j]
    if is_allowed and not _is_among(costs.apart, costs.unit[u], costs.unit[v]):
        return cost
    return cost + costs.penalty


@step
def _is_among(keys: Ints, one: int, other: int) -> bool:
    key = min(one, other) << 32 | max(one, other)
    low = 0
    high = len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low < len(keys) and keys[low] == key


@kernel
def pair_costs(costs: Costs, ends: Ints) -> Floats:
    """Of the pair in each row. An end past the last unit is the phantom, and is free."""
    found = np.zeros(len(ends))
    for pair in range(len(ends)):
        u = ends[pair, 0]
        v = ends[pair, 1]
        if max(u, v) < len(costs.unit):
            found[pair] = with_penalty(costs, u, v, distance_cost(costs, u, v))
    return found


@step
def fill_row(costs: Costs, columns: Floats, v: int, row: Floats) -> None:
    """The `distance_cost` from v to every unit. `columns` is the transpose of the points, so that this vectorizes."""
    if len(costs.matrix):
        for u in range(len(row)):
            row[u] = costs.matrix[np.uint64(costs.unit[v]), np.uint64(costs.unit[u])]
        return
    row[:] = 0.0
    for j in range(len(columns)):
        own = columns[j, v]
        for u in range(len(row)):
            row[u] += (columns[j, u] - own) ** 2


def cheapest_partners(costs: Costs, count: int) -> Ranking:
    """For each unit, by looking at all the others."""
    ranking = new_ranking(costs.n, min(count, costs.n - 1), np.float64(np.inf))
    _rank_partners(costs, costs.points.T.copy(), ranking)
    return ranking


@kernel
def _rank_partners(costs: Costs, columns: Floats, ranking: Ranking) -> None:
    n = len(costs.unit)
    row = np.empty(n)
    for v in range(n):
        fill_row(costs, columns, v, row)
        limit = np.inf
        for ahead in range(1, n):  # Each starts after itself, so that tied units do not all choose the same few.
            u = v + ahead if v + ahead < n else v + ahead - n
            if row[u] < limit or limit > costs.penalty:
                offer(ranking, v, u, with_penalty(costs, u, v, row[u]))
                limit = ranking.score[v, -1]
