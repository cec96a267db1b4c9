"""A user's rules for a matching, checked and turned into `costs`."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from designs.matching.costs import Costs, pair_keys, plain_costs
from simstudy.arrays import Floats, Ints
from simstudy.errors import DesignError, InputError, check_number, listed

UnitSets = Sequence[Sequence[int]] | None
SLACK = 1 + 1e-9  # So that 0.4 and 0.1 are within 0.3 of each other.
MOST_APART = 10**7  # Pairs.


class Unmatchable(DesignError):
    """Rules that cannot be met. Its arguments are a message with a {} in it, and the rows of the units to blame."""

    def __str__(self) -> str:
        message, rows = self.args
        return message.format(f"the units in rows {listed(rows, 12)}, counting from 0")

    def naming(self, names: Sequence[str]) -> DesignError:
        message, rows = self.args
        return DesignError(message.format(listed((names[row] for row in rows), 12)))


class Problem(NamedTuple):
    """Units with the same `block` must share a group."""

    costs: Costs
    block: Ints

    def take(self, rows: Ints) -> "Problem":
        return Problem(self.costs.take(rows), self.block[rows])


class Calipers(NamedTuple):
    """The most that two units of a group may differ: in distance, and in each column of `values`."""

    distance: float | None = None
    values: Floats | None = None
    widths: Sequence[float] = ()


def make_problem(
    points: Floats, matrix: Floats | None, calipers: Calipers, together: UnitSets, apart: UnitSets
) -> Problem:
    """With a `matrix`, the points only count the units."""
    n = len(points)
    for width in (calipers.distance, *calipers.widths):
        if width is not None:
            check_number("caliper", width, 0)
    limit = np.inf if calipers.distance is None else calipers.distance * SLACK
    if matrix is None:
        unit = math.ldexp(1.0, math.frexp(np.abs(points).max())[1])  # So that no square overflows.
        costs = plain_costs(points / unit)._replace(highest=float(np.square(limit / unit)))
        greatest = (np.ptp(costs.points, axis=0) ** 2).sum()
    else:
        costs = plain_costs(np.empty((n, 0)))._replace(matrix=matrix, highest=float(limit))
        greatest = matrix.max(where=matrix < np.inf, initial=0)
    if calipers.values is not None:
        costs = costs._replace(limited=np.array(calipers.values, order="C"), widths=np.array(calipers.widths) * SLACK)
    costs = costs._replace(apart=_apart_keys(_checked_sets("apart", apart, n)))
    if matrix is not None or limit < np.inf or len(costs.widths) or len(costs.apart):
        costs = costs._replace(penalty=float(greatest or 1) * n * n)
    return Problem(costs, _blocks(_checked_sets("together", together, n), n))


def _checked_sets(name: str, sets: Any, n: int) -> list[list[int]]:
    wanted = f"{name} must list sets of two or more different rows, from 0 to {n - 1}, such as [(0, 5), (2, 3)]"
    checked = []
    try:
        for units in () if sets is None else sets:
            rows = list(units)
            are_rows = all(isinstance(row, int | np.integer) and 0 <= row < n for row in rows)
            if not are_rows or len(set(rows)) < max(len(rows), 2):
                raise InputError(f"{wanted}; got {rows}.")
            checked.append(rows)
    except TypeError:
        raise InputError(f"{wanted}.") from None
    return checked


def _apart_keys(sets: list[list[int]]) -> Ints:
    if sum(math.comb(len(rows), 2) for rows in sets) > MOST_APART:
        raise InputError(f"apart is limited to {MOST_APART:,} pairs. Use smaller sets.")
    pairs = np.array([pair for rows in sets for pair in itertools.combinations(rows, 2)], np.int64).reshape(-1, 2)
    return np.unique(pair_keys(pairs[:, 0], pairs[:, 1]))


def _blocks(sets: list[list[int]], n: int) -> Ints:
    """Sets that overlap become one block."""
    if not sets:
        return np.arange(n)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = np.array([(rows[0], row) for rows in sets for row in rows[1:]], np.int32)
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(n, n))
    return connected_components(graph, directed=False)[1].astype(np.int64)
