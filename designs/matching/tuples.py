"""Groups of k > 2 in several dimensions: cut space into groups, then swap units while that helps.

The cost is the sum of squared distances over all pairs within groups. Minimizing it is NP-hard.
"""

import numpy as np

from designs.matching.kdtree import nearest, split_space
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

NEARBY_GROUPS = 8
FEW_GROUPS = 500  # Up to here, comparing all centres is quicker than a tree.
ROUNDS = 2  # Times that the nearby groups are looked up afresh.
RESTART_UNITS = 400  # Small problems are restarted from random groups until this many units have been placed.


def tuple_order(points: Floats, k: int, rng: np.random.Generator) -> Ints:
    """An order of the points in which each run of k is a group. A short group comes last."""
    n = len(points)
    points = points - points.mean(axis=0)
    starts = [split_space(points, k, k)[0]]
    if n <= NEARBY_GROUPS * k:
        starts += [rng.permutation(n) for _ in range(RESTART_UNITS // n)]
    results = [_descend(points, k, order) for order in starts]
    return min(results, key=lambda result: result[0])[1]


def _descend(points: Floats, k: int, order: Ints) -> tuple[float, Ints]:
    placed = points[order]
    first = np.arange(0, len(points), k)
    sizes = np.diff(first, append=len(points))
    for _ in range(ROUNDS):
        sums = np.add.reduceat(placed, first)
        centres = sums / sizes[:, None]
        nearby = _nearby(centres) if len(centres) <= FEW_GROUPS else nearest(centres, NEARBY_GROUPS + 1)[1]
        _swap_until_stable(placed, order, sums, nearby, k)
    return float(np.repeat(sizes, sizes) @ np.einsum("ij,ij->i", placed, placed) - (sums**2).sum()), order


@kernel
def _nearby(centres: Floats) -> Ints:
    count, dim = centres.shape
    width = min(NEARBY_GROUPS + 1, count)
    nearby, best = np.zeros((count, width), np.int64), np.empty(width)
    for a in range(count):
        best[:] = np.inf
        for offset in range(count):  # Outward from a: groups near in order tend to be near in space.
            b = a + (offset + 1) // 2 * (1 - 2 * (offset & 1))
            b += count * ((b < 0) - (b >= count))
            distance, slot = 0.0, width - 1
            for j in range(dim):
                distance += (centres[a, j] - centres[b, j]) ** 2
            if distance < best[slot]:
                while slot > 0 and best[slot - 1] > distance:
                    best[slot], nearby[a, slot] = best[slot - 1], nearby[a, slot - 1]
                    slot -= 1
                best[slot], nearby[a, slot] = distance, b
    return nearby


@kernel
def _swap_until_stable(placed: Floats, order: Ints, sums: Floats, nearby: Ints, k: int) -> None:
    changed_in = np.zeros(len(sums), np.int64)
    scores = np.empty(k)
    sweep, moved = 0, True
    while moved:
        sweep, moved = sweep + 1, False
        for a in range(len(sums)):
            for b in nearby[a]:
                if b != a and not (b < a and _lists(nearby, b, a)) and max(changed_in[a], changed_in[b]) >= sweep - 1:
                    while _best_swap(placed, order, sums, a, b, k, scores):
                        changed_in[a] = changed_in[b] = sweep
                        moved = True


@step
def _best_swap(placed: Floats, order: Ints, sums: Floats, a: int, b: int, k: int, scores: Floats) -> bool:
    """Make the best exchange of one unit between two groups, if any lowers the cost.

    Swapping x in a for y in b saves s(y) - s(x) + 2 |y - x|^2, where
    s(z) = 2 z . (sum_a - sum_b) - (size_a - size_b) |z|^2.
    """
    n, dim = placed.shape
    size_a, size_b = min(k, n - a * k), min(k, n - b * k)
    highest, radius, noise = -np.inf, 0.0, 0.0
    for m in range(size_b):
        scores[m], spread, length = _score(placed, b * k + m, sums, a, b, size_a, size_b)
        highest, radius = max(highest, scores[m]), max(radius, spread)
        noise = max(noise, 1e-12 * k * length)  # A saving below rounding error could cycle.
    best, x, y = 0.0, -1, -1
    for i in range(a * k, a * k + size_a):
        score, distance, length = _score(placed, i, sums, a, b, size_a, size_b)
        needed = max(best, noise, 1e-12 * k * length)
        if highest - score + 2 * (np.sqrt(distance) + np.sqrt(radius)) ** 2 <= needed:
            continue  # No partner in b can be far enough away to help.
        for m in range(size_b):
            saving = scores[m] - score
            for j in range(dim):
                saving += 2 * (placed[i, j] - placed[b * k + m, j]) ** 2
            if saving > needed:
                needed = best = saving
                x, y = i, b * k + m
    if x < 0:
        return False
    for j in range(dim):
        sums[a, j] += placed[y, j] - placed[x, j]
        sums[b, j] -= placed[y, j] - placed[x, j]
        placed[x, j], placed[y, j] = placed[y, j], placed[x, j]
    order[x], order[y] = order[y], order[x]
    return True


@step
def _score(
    placed: Floats, i: int, sums: Floats, a: int, b: int, size_a: int, size_b: int
) -> tuple[float, float, float]:
    """s(z), and the squared distances of z from the centre of b and from the origin."""
    score = distance = length = 0.0
    for j in range(placed.shape[1]):
        z = placed[i, j]
        score += z * (2 * (sums[a, j] - sums[b, j]) - (size_a - size_b) * z)
        distance += (z * size_b - sums[b, j]) ** 2
        length += z * z
    return score, distance / size_b**2, length


@step
def _lists(nearby: Ints, a: int, b: int) -> bool:
    found = False
    for j in range(nearby.shape[1]):
        found |= nearby[a, j] == b
    return found
