"""Finding candidate and violated edges for small n, from a single-precision Gram matrix.

With half-norms a, a squared distance is 2 (a[u] + a[v] - gram[u, v]). Single precision only screens:
each half-norm gives up a margin that covers the rounding, and what passes is priced exactly.
"""

import threading

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from designs.matching.duals import Duals, slack, weight
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

NEIGHBOURS = 6
LANES = 16
GUESS = 0.6  # A vertex's dual is about this share of its squared distance to a near neighbour.


class _Workspace(threading.local):
    """Fresh pages cost more than the product that fills them, so each thread keeps its buffer."""

    buffer = np.empty(0, np.float32)

    def square(self, n: int) -> Floats:
        if len(self.buffer) < n * n:
            self.buffer = np.empty(n * n, np.float32)
        return self.buffer[: n * n].reshape(n, n)


_workspace = _Workspace()


class GramSearch:
    """Valid until the same thread makes another."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        centred, self.half_norm, self.unit = _normalize(points)
        # A copy makes this a general product, which BLAS does faster than a symmetric one at this size.
        self.gram = np.matmul(centred, centred.T.copy(), out=_workspace.square(len(points)))

    def candidates(self) -> Ints:
        return _near_pairs(self.gram, self.half_norm.astype(np.float32))

    def violations(self, scale: float, duals: Duals) -> tuple[Ints, Ints]:
        return _violations(self.gram, self.half_norm, self.unit, self.points, scale, *duals)


@step
def smaller(a: float, b: float) -> float:
    """Unlike `min`, which must order NaN, this is one vector instruction."""
    return a if a < b else b


@kernel
def _normalize(points: Floats) -> tuple[Floats, Floats, float]:
    """Centred points of at most unit size in single precision, their half-norms, and that unit squared."""
    n, dim = points.shape
    mean = np.zeros(dim)
    for i in range(n):
        for j in range(dim):
            mean[j] += points[i, j] / n
    size = 1e-150
    for i in range(n):
        for j in range(dim):
            size = max(size, abs(points[i, j] - mean[j]))
    centred, half_norm = np.empty((n, dim), np.float32), np.zeros(n)
    for i in range(n):
        for j in range(dim):
            value = (points[i, j] - mean[j]) * (1 / size)
            centred[i, j] = value
            half_norm[i] += value * value / 2
    return centred, half_norm, size * size


@kernel
def _pairs_below(gram: Floats, offset: Floats, limit: Floats) -> Ints:
    """All u < v with offset[u] + offset[v] - gram[u, v] <= max(limit[u], limit[v])."""
    capacity = 10 * len(gram)
    while True:
        found = np.empty((capacity, 2), np.int32)
        count = _collect(gram, offset, limit, np.zeros(len(gram) // 8 + 1, np.uint64), found)
        if count >= 0:
            return found[:count]
        capacity *= 4


@kernel
def _collect(gram: Floats, offset: Floats, limit: Floats, words: Ints, found: Ints) -> int:
    """Fill `found` and return the count, or -1 if there is too little room."""
    flags = words.view(np.uint8)
    count = 0
    for v in range(1, len(gram)):
        if count + v >= len(found):
            return -1
        own_offset, own_limit = offset[v], limit[v]
        for u in range(v):  # Branch-free, so that it vectorizes; hits are then read 8 flags at a time.
            bound = limit[u] if limit[u] > own_limit else own_limit
            flags[u] = own_offset + offset[u] - gram[v, u] <= bound
        for word in range((v + 7) // 8):
            hits = words[word]
            while hits:
                byte = np.int64(trailing_zeros(hits)) // 8  # type: ignore
                found[count, 0], found[count, 1] = 8 * word + byte, v
                count += 1
                hits &= hits - np.uint64(1)
    return count


@kernel
def _lane_minima(gram: Floats, offset: Floats) -> Floats:
    """Entry [lane, v] is the least offset[u] - gram[u, v] over the u != v in that lane."""
    n = len(gram)
    minima = np.full((LANES, n), np.inf, np.float32)
    for u in range(n):
        gram[u, u] = -np.inf  # The diagonal is never read for anything else.
    for u in range(n):
        if u // LANES % 3 == 0:  # Three rows in a pass save most of the loads and stores of the minima.
            lane, second, third = (
                u % LANES,
                u + LANES if u + LANES < n else u,
                u + 2 * LANES if u + 2 * LANES < n else u,
            )
            a, b, c = offset[u], offset[second], offset[third]
            for v in range(n):
                least = smaller(smaller(a - gram[u, v], b - gram[second, v]), c - gram[third, v])
                minima[lane, v] = smaller(least, minima[lane, v])
    return minima


@kernel
def _order_statistic(minima: Floats, rank: int) -> Floats:
    """The rank-th smallest of each column, by a bubble pass that vectorizes across columns."""
    for done in range(rank):
        low = minima[done]
        for lane in range(done + 1, LANES):
            high = minima[lane]
            for v in range(len(low)):
                a, b = low[v], high[v]
                low[v], high[v] = smaller(a, b), -smaller(-a, -b)
    return minima[rank - 1]


@kernel
def _near_pairs(gram: Floats, half_norm: Floats) -> Ints:
    """About NEIGHBOURS edges for each vertex: those of least slack under a guess at the duals.

    Plain nearest neighbours serve badly in high dimension, where a few central points are everyone's.
    """
    n = len(gram)
    if n <= 2 * LANES:
        return _pairs_below(gram, half_norm, np.full(n, np.inf, np.float32))
    offset = half_norm.copy()
    nearby = _order_statistic(_lane_minima(gram, offset), 2)
    for v in range(n):
        offset[v] -= GUESS * (nearby[v] + half_norm[v])
    limit = _order_statistic(_lane_minima(gram, offset), NEIGHBOURS).copy()
    for v in range(n):
        limit[v] += offset[v]
    return _pairs_below(gram, offset, limit)


@kernel
def _violations(
    gram: Floats,
    half_norm: Floats,
    unit: float,
    points: Floats,
    scale: float,
    potential: Ints,
    position: Ints,
    shared: Ints,
) -> tuple[Ints, Ints]:
    """Every edge with negative slack, and that slack."""
    n, dim = points.shape
    duals = Duals(potential, position, shared)
    # Rounding the inputs, a dot product of length dim and three more operations errs by under half of this.
    margin = (dim + 8) * 2.0**-23
    offset = np.empty(n, np.float32)
    for v in range(n):
        reach = (potential[v] + 1) / (2 * scale * unit)  # The 1 covers the rounding of weights.
        offset[v] = half_norm[v] - reach - margin * (half_norm[v] + abs(reach)) - 1e-36
    edges = _pairs_below(gram, offset, np.zeros(n, np.float32))
    slacks = np.empty(len(edges), np.int64)
    count = 0
    for e in range(len(edges)):
        u, v = edges[e, 0], edges[e, 1]
        slacks[count] = slack(duals, weight(points, scale, u, v), u, v)
        edges[count, 0], edges[count, 1] = u, v
        count += slacks[count] < 0
    return edges[:count], slacks[:count]
