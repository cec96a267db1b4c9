"""Arrays whose last axis holds lanes: one for each of WIDTH assignments, which together are called a pack."""

import numpy as np

import simstudy.lanes as lanes
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step
from simstudy.lanes import WIDTH

ROWS_AT_ONCE = 4  # Of a product. They share their loads, and their running sums hide the latency of addition.


@kernel
def in_packs(treatments: Ints, order: Ints) -> Floats:
    """Treatments by pack, unit and lane, with the units in the given order. The last one fills any spare lanes."""
    count = len(treatments)
    packs = np.empty(((count + WIDTH - 1) // WIDTH, len(order), WIDTH))
    for pack in range(len(packs)):
        for place in range(len(order)):
            unit = np.uint64(order[place])  # An unsigned index needs no check for wrapping around.
            for lane in range(WIDTH):
                packs[pack, place, lane] = treatments[np.uint64(min(pack * WIDTH + lane, count - 1)), unit]
    return packs


@step
def multiply(matrix: Floats, values: Floats, product: Floats) -> None:
    """Write `matrix @ values` into `product`. The rows of both are lanes."""
    last = len(matrix) - 1
    for first in range(0, len(matrix), ROWS_AT_ONCE):
        # Past the end, the last row is computed again.
        second = np.uint64(min(first + 1, last))
        third = np.uint64(min(first + 2, last))
        fourth = np.uint64(min(first + 3, last))
        first_sum = lanes.spread(0.0)
        second_sum = lanes.spread(0.0)
        third_sum = lanes.spread(0.0)
        fourth_sum = lanes.spread(0.0)
        for column in range(matrix.shape[1]):
            value = lanes.load(values, column)
            first_sum += matrix[first, column] * value
            second_sum += matrix[second, column] * value
            third_sum += matrix[third, column] * value
            fourth_sum += matrix[fourth, column] * value
        lanes.store(product, first, first_sum)
        lanes.store(product, second, second_sum)
        lanes.store(product, third, third_sum)
        lanes.store(product, fourth, fourth_sum)
