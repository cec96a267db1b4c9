"""Finding candidate and violated edges for small n, from a single-precision Gram matrix.

The Gram matrix holds the dot product of every two points. With a[v] half the squared norm of point v::

    half the squared distance from u to v = a[u] + a[v] - gram[u, v]

Lowering each a[v] by a dual turns that into half a slack. A lowered a[v] is called an *offset*, and both searches
look for the edges at which `offset[u] + offset[v] - gram[u, v]` is small.

The products are of `rounded` points, so they only screen. Each offset gives up a margin that covers the rounding,
and what passes is priced exactly.
"""

import threading
from typing import NamedTuple

import numpy as np

from designs.matching.duals import Duals, Violations, own_dual, slack
from designs.matching.graph import PointSearch, edge_weight
from designs.matching.products import PACK, fill_stripe, in_packs
from designs.matching.rounding import Rounded, rounded
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step
from simstudy.lanes import lowest_bit

NEIGHBOURS = 6  # About how many candidate edges each vertex chooses.
LANES = 16  # To find small values without a sort, vertex u is put in lane u % LANES, and each lane gives its least.
DUAL_SHARE = 0.6  # A vertex's dual is about this share of its squared distance to a near neighbour.
MOST_UNMIRRORED = 16  # In more dimensions, copying a product from across the diagonal is quicker than computing it.
NO_ROOM = -1


class _Workspace(threading.local):
    """Fresh pages cost more than the product that fills them, so each thread keeps its buffer."""

    buffer = np.empty(0, np.float32)

    def square(self, n: int) -> Floats:
        if len(self.buffer) < n * n:
            self.buffer = np.empty(n * n, np.float32)
        return self.buffer[: n * n].reshape(n, n)


_workspace = _Workspace()


def all_products(rows: Floats) -> Floats:
    """The Gram matrix, with spare rows and columns to fill its last pack."""
    packs = in_packs(rows)
    gram = _workspace.square(len(packs) * PACK)
    _fill(packs, gram)
    return gram


@kernel
def _fill(packs: Floats, gram: Floats) -> None:
    size = len(gram)
    mirrors = packs.shape[1] > MOST_UNMIRRORED
    for first_row in range(0, size, PACK):
        fill_stripe(packs, first_row, 0, first_row + PACK if mirrors else size, gram[first_row : first_row + PACK])
        if mirrors:
            for u in range(first_row):
                for lane in range(PACK):
                    gram[u, np.uint64(first_row + lane)] = gram[np.uint64(first_row + lane), u]


class GramSearch(PointSearch):
    """Searches all edges between some points. It is valid until the same thread makes another."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.rounded = rounded(points)
        self.gram = all_products(self.rounded.rows)

    def candidates(self) -> Ints:
        """The ends of the edges that an optimal matching is likely to use."""
        return _candidates(self.gram, self.rounded.half_norm.astype(np.float32))

    def violations(self, scale: float, duals: Duals) -> Violations:
        """Every edge with negative slack."""
        return _violations(self.gram, self.rounded, self.points, scale, duals)


@kernel
def _candidates(gram: Floats, half_norm: Floats) -> Ints:
    """About NEIGHBOURS edges for each vertex: those of least slack under a guess at the duals.

    Plain nearest neighbours serve badly in high dimension, where a few central points are everyone's.
    """
    n = len(half_norm)
    if n <= 2 * LANES:
        no_limit = np.full(n, np.inf, np.float32)
        return _edges_below(gram, half_norm, no_limit)

    offset = half_norm.copy()
    near = _ranked_lane(_lane_minima(gram, offset), 2)
    for v in range(n):
        half_squared_distance = near[v] + half_norm[v]
        offset[v] -= DUAL_SHARE * half_squared_distance

    limit = _ranked_lane(_lane_minima(gram, offset), NEIGHBOURS).copy()
    for v in range(n):
        limit[v] += offset[v]
    return _edges_below(gram, offset, limit)


class Screening(NamedTuple):
    offset: Floats
    per_shared_dual: float  # How far below 0 a violated edge must be, for each unit of dual that its ends share.


@kernel
def screening(points: Rounded, scale: float, duals: Duals) -> Screening:
    """Offsets under which every violated edge is below 0.

    Two points at distance d, which rounding moved by e and f, are now at most d + e + f apart. For any t > 0::

        (d + e + f)^2 <= (1 + t) d^2 + 2 (1 + 1 / t) (e^2 + f^2)

    That splits into a part for each end. We take the t that widens the screen least.
    """
    n = len(points.rows)
    half_potential = np.empty(n)  # In the units of the Gram matrix.
    total_dual = 1e-300
    total_shift = 0.0
    for v in range(n):
        half_potential[v] = (duals.potential[v] + 1) / (2 * scale * points.unit_squared)  # Weights are rounded by 1.
        total_dual += abs(own_dual(duals, v)) / (2 * scale * points.unit_squared)
        total_shift += points.squared_shift[v]
    t = min(max(np.sqrt(total_shift / total_dual), 1e-6), 1.0)

    relative_error = 2.0**-21  # Rounding two offsets and adding three numbers errs by under half of this.
    underflow = 1e-36
    offset = np.empty(n, np.float32)
    for v in range(n):
        reach = (1 + t) * half_potential[v] + (1 + 1 / t) * points.squared_shift[v]
        margin = relative_error * (points.half_norm[v] + abs(reach))
        offset[v] = points.half_norm[v] - reach - margin - underflow
    return Screening(offset, (1 + t) * (1 - relative_error) / (scale * points.unit_squared))


@kernel
def _violations(gram: Floats, screened: Rounded, points: Floats, scale: float, duals: Duals) -> Violations:
    offset = screening(screened, scale, duals).offset
    ends = _edges_below(gram, offset, np.zeros(len(points), np.float32))

    # Those whose exact slack is negative move to the front.
    slacks = np.empty(len(ends), np.int64)
    count = 0
    for edge in range(len(ends)):
        u = ends[edge, 0]
        v = ends[edge, 1]
        edge_slack = slack(duals, edge_weight(points, scale, u, v), u, v)
        if edge_slack < 0:
            ends[count, 0] = u
            ends[count, 1] = v
            slacks[count] = edge_slack
            count += 1
    return Violations(ends=ends[:count], slack=slacks[:count])


@kernel
def _edges_below(gram: Floats, offset: Floats, limit: Floats) -> Ints:
    """All u < v with offset[u] + offset[v] - gram[u, v] <= max(limit[u], limit[v])."""
    n = len(offset)
    capacity = 10 * n
    while True:
        ends = np.empty((capacity, 2), np.int32)
        words = np.zeros(n // 8 + 1, np.uint64)
        count = _collect_edges(gram, offset, limit, words, ends)
        if count != NO_ROOM:
            return ends[:count]
        capacity *= 4


@kernel
def _collect_edges(gram: Floats, offset: Floats, limit: Floats, words: Ints, ends: Ints) -> int:
    """Fill `ends` for `_edges_below` and return the count, or NO_ROOM. `words` is zeroed room for a byte a vertex."""
    flags = words.view(np.uint8)
    count = 0
    for v in range(1, len(offset)):
        if count + v >= len(ends):
            return NO_ROOM

        # Flag the edges of v in a loop that has no branch, so that it vectorizes.
        own_offset = offset[v]
        own_limit = limit[v]
        for u in range(v):
            larger_limit = limit[u] if limit[u] > own_limit else own_limit
            flags[u] = own_offset + offset[u] - gram[v, u] <= larger_limit

        # Few flags are set, so read them eight at a time.
        for word in range((v + 7) // 8):
            hits = words[word]
            while hits:
                byte = lowest_bit(hits) // 8
                ends[count, 0] = 8 * word + byte
                ends[count, 1] = v
                count += 1
                hits &= hits - np.uint64(1)  # Clears the lowest bit that is set.
    return count


@kernel
def _lane_minima(gram: Floats, offset: Floats) -> Floats:
    """Entry [lane, v] is the least offset[u] - gram[u, v] over the u != v in that lane."""
    n = len(offset)
    for u in range(n):
        gram[u, u] = -np.inf  # This rules out u == v. The diagonal is never read for anything else.

    # Three rows of a lane in one pass save most of the loads and stores of the minima.
    minima = np.full((LANES, n), np.inf, np.float32)
    for block in range(0, n, 3 * LANES):
        for lane in range(min(LANES, n - block)):
            first = block + lane
            # Past the last row the first is used again, which changes no minimum.
            second = first + LANES if first + LANES < n else first
            third = first + 2 * LANES if first + 2 * LANES < n else first
            first_offset = offset[first]
            second_offset = offset[second]
            third_offset = offset[third]
            for v in range(n):
                least = _smaller(first_offset - gram[first, v], second_offset - gram[second, v])
                least = _smaller(least, third_offset - gram[third, v])
                minima[lane, v] = _smaller(least, minima[lane, v])
    return minima


@kernel
def _ranked_lane(minima: Floats, rank: int) -> Floats:
    """The rank-th smallest of each column, counting from 1, by a partial sort in place that vectorizes across them."""
    for settled in range(rank):
        low = minima[settled]
        for lane in range(settled + 1, LANES):
            high = minima[lane]
            for v in range(len(low)):
                one = low[v]
                other = high[v]
                low[v] = _smaller(one, other)
                high[v] = -_smaller(-one, -other)
    return minima[rank - 1]


@step
def _smaller(a: float, b: float) -> float:
    """Unlike `min`, which must order NaN, this is one vector instruction."""
    return a if a < b else b
