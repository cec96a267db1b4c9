"""Dot products between all the points, a stripe at a time.

Points are stored in *packs* of eight, one in each lane. A *stripe* has the products of one pack with one *tile* of
points, and is used while it is still in the cache. BLAS would spend as long storing them as computing them.
"""

import numpy as np

import simstudy.lanes as lanes
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

PACK = lanes.WIDTH
TILE = 512
Single = np.float32


@kernel
def in_packs(rows: Floats) -> Floats:
    """Entry [pack, coordinate, lane]. The last pack is filled with zeros."""
    n, dim = rows.shape
    packs = np.zeros(((n + PACK - 1) // PACK, dim, PACK), np.float32)
    for pack in range(len(packs)):
        for j in range(dim):
            for lane in range(min(PACK, n - pack * PACK)):
                packs[pack, j, lane] = rows[np.uint64(pack * PACK + lane), j]
    return packs


@step
def fill_stripe(packs: Floats, first_row: int, first_column: int, width: int, stripe: Floats) -> None:
    """stripe[i, u] becomes the product of the points `first_row + i` and `first_column + u`, for u below `width`."""
    dim = packs.shape[1]
    blocks = stripe.shape[1] // PACK
    own = np.uint64(first_row // PACK)
    for block in range((width + PACK - 1) // PACK):
        # Eight sums, each with a name of its own, stay in registers.
        sum_0 = sum_1 = sum_2 = sum_3 = sum_4 = sum_5 = sum_6 = sum_7 = lanes.spread(np.float32(0))
        start = (first_column // PACK + block) * dim
        for j in range(dim):
            others = lanes.load(packs, start + j)
            sum_0 = sum_0 + others * packs[own, j, 0]
            sum_1 = sum_1 + others * packs[own, j, 1]
            sum_2 = sum_2 + others * packs[own, j, 2]
            sum_3 = sum_3 + others * packs[own, j, 3]
            sum_4 = sum_4 + others * packs[own, j, 4]
            sum_5 = sum_5 + others * packs[own, j, 5]
            sum_6 = sum_6 + others * packs[own, j, 6]
            sum_7 = sum_7 + others * packs[own, j, 7]
        lanes.store(stripe, block, sum_0)
        lanes.store(stripe, block + blocks, sum_1)
        lanes.store(stripe, block + 2 * blocks, sum_2)
        lanes.store(stripe, block + 3 * blocks, sum_3)
        lanes.store(stripe, block + 4 * blocks, sum_4)
        lanes.store(stripe, block + 5 * blocks, sum_5)
        lanes.store(stripe, block + 6 * blocks, sum_6)
        lanes.store(stripe, block + 7 * blocks, sum_7)


@step
def screen(
    products: Floats, offset: Floats, limit: Floats, own_offset: Single, own_limit: Single, flags: Ints, hits: Ints
) -> int:
    """List in `hits` each u with own_offset + offset[u] - products[u] below the larger limit, and return how many.

    `offset` sets the length. `flags` is room for a byte each.
    """
    width = len(offset)
    any_flag = np.uint8(0)
    for u in range(width):  # With no branch, so that it vectorizes.
        larger_limit = limit[u] if limit[u] > own_limit else own_limit
        flag = np.uint8(own_offset + offset[u] - products[u] < larger_limit)
        flags[u] = flag
        any_flag |= flag
    if not any_flag:
        return 0

    found = 0
    flags[width : width + 8] = 0
    words = flags.view(np.uint64)
    for word in range((width + 7) // 8):
        bits = words[word]
        while bits:
            hits[found] = 8 * word + lanes.lowest_bit(bits) // 8
            found += 1
            bits &= bits - np.uint64(1)  # Clears the lowest bit that is set.
    return found
