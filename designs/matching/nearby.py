"""Near neighbours in any dimension: by a tree where that prunes, and otherwise by `tiles`."""

import numpy as np

from designs.matching.boxes import split_space
from designs.matching.duplicates import sites
from designs.matching.neighbours import LEAF_SIZE, Neighbours, nearest, tree_prunes
from designs.matching.products import in_packs
from designs.matching.rounding import rounded
from designs.matching.tiles import lowest
from simstudy.arrays import Floats, Ints

FEW_POINTS = 500  # Up to here, a tree is quick in any dimension.


def near(points: Floats, count: int) -> Neighbours:
    """As `nearest`, but rounding may swap near ties, and the distances may then be a little too low. Never too high."""
    n = len(points)
    if n <= max(FEW_POINTS, count) or tree_prunes(points):
        return nearest(points, count)
    order = split_space(points, LEAF_SIZE, 1).order
    exact = rounded(points[order])
    ranking = lowest(in_packs(exact.rows), exact.half_norm.astype(np.float32), count - 1)

    single_precision_error = 2.0**-21 * exact.half_norm.max()
    distance = np.sqrt(2 * np.maximum(ranking.score - single_precision_error, 0))
    shift = np.sqrt(exact.squared_shift)
    at_least = np.maximum(distance - shift[:, None] - shift.max(), 0) ** 2 * exact.unit_squared

    found = Neighbours(np.zeros((n, count)), np.empty((n, count), np.int64))
    found.squared_distance[order, 1:] = at_least
    found.rows[order] = np.column_stack([order, order[ranking.other]])
    return found


def near_at_each_site(points: Floats, count: int) -> Ints:
    """For each point, one point at each of the nearest sites, its own first.

    Its nearest points might all be its own copies. Each copy names other copies of a site than the rest do.
    """
    site = sites(points)
    copies = np.bincount(site)
    by_site = np.argsort(site, kind="stable")
    start = np.cumsum(copies) - copies
    rank = np.empty(len(points), np.int64)
    rank[by_site] = np.arange(len(points)) - start[site[by_site]]
    near_sites = near(points[by_site[start]], count).rows[site]
    return by_site[start[near_sites] + (rank[:, None] + 1) % copies[near_sites]]
