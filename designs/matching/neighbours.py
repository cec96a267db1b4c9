"""Nearest neighbours, by SciPy's k-d tree."""

from typing import NamedTuple

from simstudy.arrays import Floats, Ints


class Neighbours(NamedTuple):
    """A row for each point, nearest first."""

    squared_distance: Floats
    rows: Ints  # Which points they are.


def nearest(points: Floats, count: int) -> Neighbours:
    """The `count` points nearest to each point, itself included, or all the points if there are fewer."""
    from scipy.spatial import KDTree  # Slow to import, and most studies never need it.

    ranks = list(range(1, min(count, len(points)) + 1))  # Given a list, SciPy returns a matrix even for one rank.
    distance, rows = KDTree(points).query(points, ranks)
    return Neighbours(squared_distance=distance**2, rows=rows)
