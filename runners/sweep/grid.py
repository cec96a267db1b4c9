"""A study's grid: one block of crossed axes, or a list of them."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from runners.results.manifest import ROLES
from simstudy.errors import InputError, check_count
from simstudy.source_columns import is_frame

MAX_UNITS = 1_000_000
RESULT_COLUMNS = ("term", "metric", "value", "mcse", "reps", "rep", "failures", "note", "theory", "estimate", "draws")

Crossed = dict[str, list[Any]]  # From each axis to its values.
Grid = Crossed | list[Crossed]
Point = Mapping[str, Any]  # A value on each axis.


def checked_grid(given: Any) -> Grid:
    if is_frame(given):
        given = given.to_dict("records")
    if not isinstance(given, list | tuple) or not given:
        return _checked_block(given)
    blocks = list(map(_checked_block, given))
    for block in blocks:
        if block.keys() != blocks[0].keys():
            raise InputError(f"Every entry of a grid needs the same axes; got {list(blocks[0])} and {list(block)}.")
    return [{axis: block[axis] for axis in blocks[0]} for block in blocks]


def blocks_of(grid: Grid) -> list[Crossed]:
    return grid if isinstance(grid, list) else [grid]


def count_points(grid: Grid) -> int:
    return sum(math.prod(map(len, block.values())) for block in blocks_of(grid))


def points_of(grid: Grid) -> list[Point]:
    points: dict[str, Point] = {}
    for block in blocks_of(grid):
        for values in itertools.product(*block.values()):
            point = dict(zip(block, values, strict=True))
            if repr(point) in points:
                raise InputError(f"The grid has {point} twice. Remove one.")
            points[repr(point)] = point
    return list(points.values())


def _checked_block(given: Any) -> Crossed:
    if not isinstance(given, Mapping) or "n" not in given:
        raise InputError("A study's grid needs the sample sizes, such as grid.n=[300,600].")
    block = {axis: _axis_values(axis, values) for axis, values in given.items()}
    for n in block["n"]:
        check_count("n", n, 4, MAX_UNITS)
    return block


def _axis_values(axis: str, values: Any) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    listed = list(values) if isinstance(values, list | tuple | range) else [values]
    if not listed or len(set(map(repr, listed))) < len(listed):
        raise InputError(f"grid.{axis} needs at least one value, and none twice; got {listed}.")
    if axis in ROLES or axis in RESULT_COLUMNS:
        raise InputError(f"The axis name {axis!r} is also a column of the results. Qualify it, as in NAME.{axis}.")
    return listed
