"""Pairing off copies of a point before the blossom algorithm sees them.

Call a distinct point a *site*. Two edges that leave one site at an acute angle can be exchanged for a cheaper two,
and at most 2 dim directions have no acute angle between them. So an optimal matching needs at most 2 dim copies of a
site for other sites, and one more may be the odd one out. The rest are *spare*, and can be paired with each other.
"""

import numpy as np

from simstudy.arrays import Floats, Ints


def may_have_spare_copies(points: Floats) -> bool:
    """A quick test on the first covariate alone. False is certain."""
    needed = copies_needed(points)
    column = np.sort(points[:, 0])
    return bool(np.count_nonzero(column[needed:] == column[:-needed]))


def in_surplus(site: Ints, kept: int, k: int = 2) -> Ints:
    """The points that fill runs of k copies, and leave at least `kept` copies of each site. They are sorted by site."""
    copies = np.bincount(site)
    runs = np.maximum(copies - kept, 0) // k
    if not runs.any():
        return site[:0]

    by_site = np.argsort(site, kind="stable")
    sorted_site = site[by_site]
    site_start = np.cumsum(copies) - copies
    rank_in_site = np.arange(len(site)) - site_start[sorted_site]
    return by_site[rank_in_site < k * runs[sorted_site]]


def copies_needed(points: Floats) -> int:
    return 2 * points.shape[1] + 1


def sites(points: Floats) -> Ints:
    """The number of each point's site."""
    if np.diff(np.sort(points[:, 0])).all():
        return np.arange(len(points))
    order = np.lexsort(points.T)
    starts_new_site = np.diff(points[order], axis=0).any(axis=1)
    site = np.empty(len(points), np.int64)
    site[order] = np.append(0, np.cumsum(starts_new_site))
    return site
