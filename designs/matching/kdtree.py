"""Finding candidate and violated edges for large n, in O(n) memory, with a k-d tree.

SciPy's tree finds the neighbours. Pricing needs bounds on the duals in each box, so it walks a tree of
our own: box 1 is the root, box b has children 2b and 2b + 1, and every box holds a run of `order`.
"""

import numpy as np

from designs.matching.duals import Duals, shared_dual, slack, weight
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

NEIGHBOURS = 10
LEAF = 16
WORST = 2  # Violated edges kept for each vertex in a round.
# Duals far from optimal defeat the bounds, and a sample of the violations repairs them as well. So vertices
# are priced in interleaved passes, and a round that has found many ends once it has opened too many boxes.
PASSES, BOXES_PER_VERTEX = 64, 100


def nearest(points: Floats, count: int) -> tuple[Floats, Ints]:
    """Squared distances to, and indices of, each point's `count` nearest points, itself included."""
    from scipy.spatial import KDTree  # Slow to import, and most studies never need it.

    distance, index = KDTree(points).query(points, list(range(1, min(count, len(points)) + 1)))
    return distance**2, index


class TreeSearch:
    def __init__(self, points: Floats) -> None:
        self.points = points
        self.order, self.span = split_space(points, LEAF, 1)
        self.corners = _corners(points, self.order, self.span)
        self.turns = self.order[np.argsort(np.arange(len(points)) // LEAF % PASSES, kind="stable")]

    def candidates(self) -> Ints:
        n = len(self.points)
        own, other = np.arange(n)[:, None], nearest(self.points, NEIGHBOURS + 1)[1]
        keys = np.sort((np.minimum(own, other) * n + np.maximum(own, other))[own != other])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return np.column_stack(np.divmod(keys, n)).astype(np.int32)

    def violations(self, scale: float, duals: Duals) -> tuple[Ints, Ints]:
        return _violations(self.points, self.turns, self.order, self.span, self.corners, scale, *duals)


@kernel
def split_space(points: Floats, leaf: int, multiple: int) -> tuple[Ints, Ints]:
    """Halve the points along their widest direction until at most `leaf` remain, cutting at multiples.

    Returns the order of the points, and the run of that order in each box. Unused boxes are empty.
    """
    n, dim = points.shape
    leaves = 1
    while leaves * leaf < n:
        leaves *= 2
    order, span = np.arange(n), np.zeros((2 * leaves, 2), np.int64)
    span[1, 1] = n
    for box in range(1, leaves):
        low, high = span[box, 0], span[box, 1]
        middle = low + min(((high - low + multiple - 1) // multiple + 1) // 2 * multiple, high - low)
        span[2 * box, 0], span[2 * box, 1] = low, middle
        span[2 * box + 1, 0], span[2 * box + 1, 1] = middle, high
        if middle == high:
            continue
        axis, widest = 0, -1.0
        for j in range(dim):
            total = squares = 0.0
            for i in range(low, high):
                value = points[order[i], j] - points[order[low], j]
                total += value
                squares += value * value
            if squares - total * total / (high - low) > widest:
                axis, widest = j, squares - total * total / (high - low)
        _select(points, axis, order, low, high - 1, middle)
    return order, span


@step
def _select(points: Floats, axis: int, order: Ints, low: int, high: int, rank: int) -> None:
    """Hoare's selection: put the smaller coordinates before `rank`."""
    while low < high:
        pivot = points[order[(low + high) // 2], axis]
        i, j = low, high
        while i <= j:
            while points[order[i], axis] < pivot:
                i += 1
            while points[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if rank <= j:
            high = j
        elif rank >= i:
            low = i
        else:
            return


@kernel
def _corners(values: np.ndarray, order: Ints, span: Ints) -> np.ndarray:
    """The least and greatest of each column in each box."""
    corners = np.empty((len(span), values.shape[1], 2), values.dtype)
    for box in range(len(span) - 1, 0, -1):
        for j in range(values.shape[1]):
            if 2 * box < len(span):
                least = min(corners[2 * box, j, 0], corners[2 * box + 1, j, 0])
                greatest = max(corners[2 * box, j, 1], corners[2 * box + 1, j, 1])
            else:
                least = greatest = values[order[span[box, 0]], j]
                for i in range(span[box, 0], span[box, 1]):
                    least, greatest = min(least, values[order[i], j]), max(greatest, values[order[i], j])
            corners[box, j, 0], corners[box, j, 1] = least, greatest
    return corners


@step
def _distance_to_box(points: Floats, u: int, corners: Floats, box: int) -> float:
    total = 0.0
    for j in range(points.shape[1]):
        total += max(corners[box, j, 0] - points[u, j], points[u, j] - corners[box, j, 1], 0.0) ** 2
    return total


@kernel
def _violations(
    points: Floats,
    turns: Ints,
    order: Ints,
    span: Ints,
    corners: Floats,
    scale: float,
    potential: Ints,
    position: Ints,
    shared: Ints,
) -> tuple[Ints, Ints]:
    """The WORST most negative slacks at each vertex priced, with their edges. None at all proves optimality."""
    n = len(points)
    duals = Duals(potential, position, shared)
    per_vertex = np.empty((n, 2), np.int64)
    for v in range(n):
        per_vertex[v, 0], per_vertex[v, 1] = potential[v], position[v]
    bounds = _corners(per_vertex, order, span)
    edges, slacks = np.empty((WORST * n, 2), np.int32), np.zeros(WORST * n + WORST, np.int64)
    stack = np.empty(128, np.int64)
    count = opened = 0
    for u in turns:
        if count > n // PASSES and opened > BOXES_PER_VERTEX * n:
            break
        last = count + WORST - 1
        stack[0], depth = 1, 1
        while depth > 0:
            depth -= 1
            opened += 1
            box = stack[depth]
            cheapest = np.int64(min(_distance_to_box(points, u, corners, box) * scale * (1 - 1e-12), 2.0**61))
            least = cheapest - 2 - potential[u] - min(bounds[box, 0, 1], potential[u])
            low, high = min(bounds[box, 1, 0], position[u]), max(bounds[box, 1, 1], position[u])
            if least >= slacks[last] or low == high or least + 2 * shared_dual(shared, low, high) >= slacks[last]:
                continue
            if 2 * box < len(span):
                left = _distance_to_box(points, u, corners, 2 * box)
                right_is_nearer = _distance_to_box(points, u, corners, 2 * box + 1) < left
                stack[depth], stack[depth + 1] = 2 * box + 1 - right_is_nearer, 2 * box + right_is_nearer
                depth += 2
                continue
            for i in range(span[box, 0], span[box, 1]):
                v = order[i]
                if potential[v] > potential[u] or v == u:  # Each edge is priced from its higher end.
                    continue
                cost = weight(points, scale, u, v)
                if cost - potential[u] - potential[v] >= slacks[last]:
                    continue
                value, slot = slack(duals, cost, u, v), last
                if value < slacks[last]:
                    while slot > count and slacks[slot - 1] > value:
                        slacks[slot], edges[slot, 1] = slacks[slot - 1], edges[slot - 1, 1]
                        slot -= 1
                    slacks[slot], edges[slot, 1] = value, v
        while count <= last and slacks[count] < 0:
            edges[count, 0] = u
            count += 1
    return edges[:count], slacks[:count]
