"""Cutting space into nested boxes: a k-d tree of our own, whose boxes can carry bounds on any quantity.

Box 1 is the root, and box b has the halves 2b and 2b + 1. The last half of the boxes are the leaves.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

ROOT = 1
STACK_SIZE = 128  # A walk holds one box for each level of the tree, and one more.


class Boxes(NamedTuple):
    """Box b holds the points order[start[b]:stop[b]]. Unused boxes are empty."""

    order: Ints
    start: Ints
    stop: Ints


class Bounds(NamedTuple):
    """The range of some values, with a row for each box and a column for each kind of value."""

    least: np.ndarray
    greatest: np.ndarray


@step
def is_leaf(boxes: Boxes, box: int) -> bool:
    return 2 * box >= len(boxes.start)


@kernel
def split_space(points: Floats, leaf_size: int, multiple: int) -> Boxes:
    """Halve the points along their widest axis, again and again, until at most `leaf_size` are in each box.

    Every cut leaves a multiple of `multiple` points before it.
    """
    n = len(points)
    leaves = 1
    while leaves * leaf_size < n:
        leaves *= 2
    order = np.arange(n)
    start = np.zeros(2 * leaves, np.int64)
    stop = np.zeros(2 * leaves, np.int64)
    stop[ROOT] = n

    for box in range(ROOT, leaves):
        low = start[box]
        high = stop[box]
        runs = (high - low + multiple - 1) // multiple  # The last may be short.
        runs_before_cut = (runs + 1) // 2
        cut = min(low + runs_before_cut * multiple, high)
        start[2 * box] = low
        stop[2 * box] = cut
        start[2 * box + 1] = cut
        stop[2 * box + 1] = high
        if cut < high:
            axis = _widest_axis(points, order, low, high)
            _partition(points, axis, order, low, high - 1, cut)
    return Boxes(order=order, start=start, stop=stop)


@step
def _widest_axis(points: Floats, order: Ints, low: int, high: int) -> int:
    """The axis along which the points order[low:high] have the greatest variance."""
    widest = 0
    greatest_spread = -1.0
    for axis in range(points.shape[1]):
        origin = points[order[low], axis]  # Measuring from one of the points keeps a large mean from costing digits.
        total = 0.0
        squares = 0.0
        for i in range(low, high):
            value = points[order[i], axis] - origin
            total += value
            squares += value * value
        spread = squares - total * total / (high - low)
        if spread > greatest_spread:
            widest = axis
            greatest_spread = spread
    return widest


@step
def _partition(points: Floats, axis: int, order: Ints, first: int, last: int, cut: int) -> None:
    """Hoare's selection: rearrange the places from `first` to `last` so that smaller coordinates come before `cut`."""
    while first < last:
        pivot = points[order[(first + last) // 2], axis]
        left = first
        right = last
        while left <= right:
            while points[order[left], axis] < pivot:
                left += 1
            while points[order[right], axis] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left += 1
                right -= 1

        if cut <= right:
            last = right
        elif cut >= left:
            first = left
        else:
            return


@kernel
def box_bounds(values: np.ndarray, boxes: Boxes) -> Bounds:
    """The range in each box of each column of `values`, which has a row for each point. No box may be empty."""
    count = len(boxes.start)
    width = values.shape[1]
    least = np.empty((count, width), values.dtype)
    greatest = np.empty((count, width), values.dtype)
    for box in range(count - 1, 0, -1):  # Backwards, so that a box comes after its halves.
        for j in range(width):
            if is_leaf(boxes, box):
                low = values[boxes.order[boxes.start[box]], j]
                high = low
                for i in range(boxes.start[box], boxes.stop[box]):
                    low = min(low, values[boxes.order[i], j])
                    high = max(high, values[boxes.order[i], j])
            else:
                low = min(least[2 * box, j], least[2 * box + 1, j])
                high = max(greatest[2 * box, j], greatest[2 * box + 1, j])
            least[box, j] = low
            greatest[box, j] = high
    return Bounds(least=least, greatest=greatest)


@step
def cost_to_box(points: Floats, u: int, corners: Bounds, box: int) -> float:
    """The squared distance from a point to the nearest place in a box."""
    # Unsigned indices need no check for negative ones, which leaves this small enough to be inlined.
    point_row = np.uint64(u)
    box_row = np.uint64(box)
    cost = 0.0
    for j in range(points.shape[1]):
        below = corners.least[box_row, j] - points[point_row, j]
        above = points[point_row, j] - corners.greatest[box_row, j]
        cost += max(below, above, 0.0) ** 2
    return cost
