"""Improving groups of k > 2 by swapping two units between nearby groups.

A group of m points z costs `m sum |z|^2 - |sum z|^2`, so a swap can be priced from the sums of the two groups.
"""

from typing import NamedTuple

import numpy as np

from designs.matching.nearby import near
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

NEARBY_GROUPS = 8  # Each group tries swaps with this many others.
FEW_GROUPS = 500  # Up to here, comparing all centres is quicker than a tree.
ROUNDS = 2  # Times that the nearby groups are looked up afresh.
ROUNDING = 1e-12  # A saving below this share of a group's squared norms may be rounding error, and could cycle.


class _Groups(NamedTuple):
    """The state of the search. Group g has the *places* from g * k on: k of them, or fewer in the last group."""

    k: int
    order: Ints  # The unit in each place.
    points: Floats  # The point in each place.
    sums: Floats  # The sum of the points of each group.


class _Score(NamedTuple):
    """What `_make_best_swap` needs to know about a point z, for a swap between groups a and b."""

    pull: float  # Towards a and away from b.
    squared_distance: float  # From the centre of b.
    squared_norm: float


def swap_while_it_helps(points: Floats, k: int, order: Ints) -> None:
    """Improve an order, in place, until no swap between nearby groups helps."""
    placed = points[order]
    first_places = np.arange(0, len(points), k)
    sizes = np.minimum(k, len(points) - first_places)
    for _ in range(ROUNDS):
        sums = np.add.reduceat(placed, first_places)
        nearby = _nearby_groups(sums / sizes[:, None])
        _swap_until_stable(_Groups(k=k, order=order, points=placed, sums=sums), nearby)


def _nearby_groups(centres: Floats) -> Ints:
    """A row for each group, of the groups whose centres are nearest to its own, itself included."""
    if len(centres) <= FEW_GROUPS:
        return _nearby_by_comparing_all(centres)
    return near(centres, NEARBY_GROUPS + 1).rows


@kernel
def _nearby_by_comparing_all(centres: Floats) -> Ints:
    count, dim = centres.shape
    width = min(NEARBY_GROUPS + 1, count)
    nearby = np.zeros((count, width), np.int64)
    distances = np.empty(width)  # Squared, to the groups in the row being filled, nearest first.
    for a in range(count):
        distances[:] = np.inf
        for visit in range(count):
            b = _outward(a, visit, count)
            distance = 0.0
            for j in range(dim):
                distance += (centres[a, j] - centres[b, j]) ** 2

            rank = width - 1
            if distance < distances[rank]:
                while rank > 0 and distances[rank - 1] > distance:
                    distances[rank] = distances[rank - 1]
                    nearby[a, rank] = nearby[a, rank - 1]
                    rank -= 1
                distances[rank] = distance
                nearby[a, rank] = b
    return nearby


@step
def _outward(a: int, visit: int, count: int) -> int:
    """The sequence a, a - 1, a + 1, a - 2, ..., around a ring of `count` groups.

    Groups near in order tend to be near in space, so visiting them first saves insertions.
    """
    steps = (visit + 1) // 2
    b = a - steps if visit & 1 else a + steps
    if b < 0:
        b += count
    if b >= count:
        b -= count
    return b


@kernel
def _swap_until_stable(groups: _Groups, nearby: Ints) -> None:
    """Sweep over all pairs of nearby groups, making swaps, until a sweep makes none."""
    count = len(groups.sums)
    last_changed = np.zeros(count, np.int64)  # The sweep in which each group last changed.
    pulls = np.empty(groups.k)
    sweep = 0
    swapped = True
    while swapped:
        sweep += 1
        swapped = False
        for a in range(count):
            for b in nearby[a]:
                if b == a:
                    continue
                if b < a and _is_listed(nearby, b, a):
                    continue  # This sweep has tried the two from the side of b.
                if max(last_changed[a], last_changed[b]) < sweep - 1:
                    continue  # Neither has changed since they were last tried.
                while _make_best_swap(groups, a, b, pulls):
                    last_changed[a] = sweep
                    last_changed[b] = sweep
                    swapped = True


@step
def _is_listed(nearby: Ints, row: int, group: int) -> bool:
    found = False
    for rank in range(nearby.shape[1]):
        found |= nearby[row, rank] == group
    return found


@step
def _make_best_swap(groups: _Groups, a: int, b: int, pulls: Floats) -> bool:
    """Make the best exchange of one unit between two groups, if any lowers the cost. `pulls` is room for k numbers.

    Swapping x in a for y in b saves `pull(y) - pull(x) + 2 |y - x|^2`, where::

        pull(z) = 2 z . (sum_a - sum_b) - (size_a - size_b) |z|^2
    """
    k = groups.k
    points = groups.points
    n, dim = points.shape
    size_a = min(k, n - a * k)
    size_b = min(k, n - b * k)

    highest_pull = -np.inf
    squared_radius = 0.0  # Of b, about its centre.
    noise = 0.0
    for member in range(size_b):
        score = _score(points, b * k + member, groups.sums, a, b, size_a, size_b)
        pulls[member] = score.pull
        highest_pull = max(highest_pull, score.pull)
        squared_radius = max(squared_radius, score.squared_distance)
        noise = max(noise, ROUNDING * k * score.squared_norm)

    best_saving = 0.0
    best_x = -1
    best_y = -1
    for x in range(a * k, a * k + size_a):
        score = _score(points, x, groups.sums, a, b, size_a, size_b)
        to_beat = max(best_saving, noise, ROUNDING * k * score.squared_norm)
        farthest = np.sqrt(score.squared_distance) + np.sqrt(squared_radius)
        if highest_pull - score.pull + 2 * farthest**2 <= to_beat:
            continue  # No partner in b can be far enough away to help.
        for member in range(size_b):
            y = b * k + member
            saving = pulls[member] - score.pull
            for j in range(dim):
                saving += 2 * (points[x, j] - points[y, j]) ** 2
            if saving > to_beat:
                to_beat = saving
                best_saving = saving
                best_x = x
                best_y = y

    if best_x < 0:
        return False
    _swap(groups, a, b, best_x, best_y)
    return True


@step
def _score(points: Floats, place: int, sums: Floats, a: int, b: int, size_a: int, size_b: int) -> _Score:
    pull = 0.0
    scaled_distance = 0.0  # Squared, and times size_b squared, which keeps a division out of the loop.
    squared_norm = 0.0
    for j in range(points.shape[1]):
        z = points[place, j]
        pull += z * (2 * (sums[a, j] - sums[b, j]) - (size_a - size_b) * z)
        scaled_distance += (z * size_b - sums[b, j]) ** 2
        squared_norm += z * z
    return _Score(pull=pull, squared_distance=scaled_distance / size_b**2, squared_norm=squared_norm)


@step
def _swap(groups: _Groups, a: int, b: int, x: int, y: int) -> None:
    """Exchange the units in place x of group a and place y of group b."""
    points = groups.points
    order = groups.order
    for j in range(points.shape[1]):
        change = points[y, j] - points[x, j]
        groups.sums[a, j] += change
        groups.sums[b, j] -= change
        points[x, j], points[y, j] = points[y, j], points[x, j]
    order[x], order[y] = order[y], order[x]
