"""Joining groups until each can carry an estimate and a variance."""

import numpy as np
from numpy.typing import ArrayLike

from designs.criteria.base import Redraw
from designs.draws import Candidates, Layout
from designs.matching.groups import match_order
from simstudy.arrays import Bools, Floats, Ints, codes, finite, matrix, members
from simstudy.assignment import Assignment
from simstudy.errors import InputError
from simstudy.jit import kernel

SMALLEST_POOLED_ARM = 4


def merge(
    labels: Ints, fewest: Ints, regular: Bools, psi: Floats, strata: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """For each unit, its stratum for the estimate and its merged stratum for the variance.

    `fewest` is the size of each group's smaller arm. A group with 0 joins its nearest group. `regular`
    groups with 1 are paired by their centroids, as in the paper, and any other with 1 joins its nearest
    merged stratum. Partners come from the same coarse stratum where there are any.
    """
    count = len(fewest)
    if fewest.min() >= 2:
        return labels, labels
    centroids = _centroids(psi, labels, count)
    home = np.zeros(count, np.int64)
    home[labels] = strata

    merged = np.where(fewest >= 2, np.arange(count), -1)
    for block in members(home) if home.any() else [np.arange(count)]:
        thin = block[(fewest[block] == 1) & regular[block]]
        _pair(thin, centroids, merged, rng)
    if merged.min() >= 0:
        return labels, codes(merged)[labels]
    settled = np.bincount(home, merged >= 0) > 0
    if not settled.all():
        _pair(np.flatnonzero((fewest == 1) & ~settled[home]), centroids, merged, rng)
    if (merged < 0).all():
        return np.zeros_like(labels), np.zeros_like(labels)
    merged = merged[_nearest(merged >= 0, fewest == 1, centroids, home)]
    host = _nearest(fewest > 0, fewest == 0, centroids, home)
    return codes(host)[labels], codes(merged[host])[labels]


def pool_stranded(
    treatment: Ints, labels: Ints, cells: Ints, merged: Ints, strata: Ints, share: float
) -> tuple[Ints, Ints]:
    """Give a cell of their own to the groups that may lack an arm and have no fuller group in their stratum.

    Every unit among them had probability `share`, so their arms are comparable with each other. They are not
    comparable with a host from another stratum. A pool too small to count on both arms is not formed.
    """
    smaller_share = min(share, 1 - share)
    short = np.bincount(labels)[labels] * smaller_share < 1 - 1e-9
    stranded = short & (np.bincount(strata, ~short) == 0)[strata]
    expected = stranded.sum() * smaller_share
    if expected < SMALLEST_POOLED_ARM or np.bincount(treatment[stranded], minlength=2).min() < 2:
        return cells, merged
    return codes(np.where(stranded, cells.max() + 1, cells)), codes(np.where(stranded, merged.max() + 1, merged))


@kernel
def _centroids(psi: Floats, labels: Ints, count: int) -> Floats:
    """With no covariates, one column of zeros."""
    centroids, sizes = np.zeros((count, max(psi.shape[1], 1))), np.zeros(count)
    for group in labels:
        sizes[group] += 1
    for i, group in enumerate(labels):
        for j in range(psi.shape[1]):
            centroids[group, j] += psi[i, j] * (1 / sizes[group])
    return centroids


def _pair(groups: Ints, centroids: Floats, merged: Ints, rng: np.random.Generator) -> None:
    if len(groups) >= 2:
        order = groups[match_order(centroids[groups], 2, rng)]
        merged[order[:-1:2]] = merged[order[1::2]] = order[1::2]


def _nearest(hosts: Bools, guests: Bools, centroids: Floats, home: Ints) -> Ints:
    """For each guest that is not a host, its nearest host. For any other group, itself."""
    result, guests = np.arange(len(hosts)), guests & ~hosts
    if not guests.any():
        return result
    blocks = members(home)
    for stratum in np.unique(home[guests]):
        block = blocks[stratum]
        seekers, options = block[guests[block]], block[hosts[block]]
        if len(options) == 0:
            options = np.flatnonzero(hosts)
        if not np.ptp(centroids[options], axis=0).any():  # All equally near: spread the guests out.
            result[seekers] = options[seekers % len(options)]
        elif len(seekers) <= 8:
            distances = ((centroids[seekers, None] - centroids[options]) ** 2).sum(axis=2)
            result[seekers] = options[distances.argmin(axis=1)]
        else:
            from scipy.spatial import KDTree  # Slow to import, and most studies never need it.

            result[seekers] = options[KDTree(centroids[options]).query(centroids[seekers])[1]]
    return result


def from_groups(
    treatment: ArrayLike,
    groups: ArrayLike,
    *,
    psi: ArrayLike | None = None,
    h: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    rng: np.random.Generator | int = 0,
) -> Assignment:
    """An `Assignment` for treatment randomized within `groups` by other means, or thinned by attrition.

    `psi` says which groups are near each other. Without it, the paper's variance merges small groups
    arbitrarily, which can make its intervals too wide or too narrow. `simstudy.Robust` needs no such merging.
    A group with one arm joins another, which biases the estimate unless they are alike or half are treated.
    """
    treated, labels = finite(treatment, "treatment"), codes(groups)
    n = len(treated)
    if len(labels) != n or set(np.unique(treated)) != {0, 1}:
        raise InputError("treatment must hold both 0 and 1, and groups one label for each unit.")
    counts = np.bincount(labels, treated).astype(np.int64)
    fewest = np.minimum(counts, np.bincount(labels) - counts)
    points = np.empty((n, 0)) if psi is None else matrix(psi, "psi")
    blocks = np.zeros(n, np.int64) if strata is None else codes(strata)
    regular = (fewest == 1) & ((fewest == 1).sum() > (fewest > 1).sum())  # A few pairs among strata are not.
    cells, merged = merge(labels, fewest, regular, points, blocks, np.random.default_rng(rng))
    notes = []
    whom = "their nearest group" if points.size else "an arbitrary group, as no matching covariates were given"
    if (fewest == 0).any():
        notes.append(f"{(fewest == 0).sum()} group(s) with one arm only were merged with {whom}.")
    if (fewest == 1).any():
        notes.append(
            f"For the variance, {(fewest == 1).sum()} group(s) with a lone unit in an arm were merged with {whom}."
        )
    covariates = None if h is None else matrix(h, "h")
    share = float(treated.mean())
    redraw = Redraw(Candidates(np.empty((n, 0)), Layout(labels, counts, share)), None)
    return Assignment(
        treated.astype(np.int64), share, cells, merged, covariates, notes=tuple(notes), psi=points, redraw=redraw
    )
