"""Joining groups until each can carry an estimate and a variance.

An estimate compares the arms within groups, so a group that may lack an arm is *joined* to another. A variance needs
two units in each arm, so groups are *merged* further, into merged strata.
"""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from designs.attrition import comparable, seems_even
from designs.criteria.base import Redraw
from designs.draws.arms import candidates_for
from designs.draws.layout import Layout
from designs.matching.methods import match_order
from designs.matching.neighbours import nearest
from simstudy.arms import ArmsLike, by_arm, read_arms
from simstudy.arrays import Bools, Floats, Ints, codes, finite, group_codes, matrix, members
from simstudy.assignment import Assignment
from simstudy.errors import EstimationError, InputError
from simstudy.jit import kernel

UNMERGED = -1  # A group that has no merged stratum yet.
SMALLEST_POOLED_ARM = 4
MOST_GUESTS_WITHOUT_TREE = 8


def from_groups(
    treatment: ArrayLike,
    groups: ArrayLike,
    *,
    psi: ArrayLike | None = None,
    h: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    rng: np.random.Generator | int = 0,
    arms: ArmsLike | None = None,
) -> Assignment:
    """An `Assignment` for an experiment that was randomized within groups by other means, or thinned by attrition.

    Parameters
    ----------
    treatment : array_like
        1 for each treated unit, and 0 for each control.
    groups : array_like
        Each unit's pair, block or stratum, by any labels.
    psi : array_like, optional
        The covariates that the groups were formed on, with a row for each unit. They say which groups are near each
        other.
    h : array_like, optional
        The covariates that estimators adjust for, with a row for each unit.
    strata : array_like, optional
        Each unit's coarse stratum. Groups are merged within one where possible.
    rng : numpy.random.Generator or int, default 0
        A generator or a seed, to break ties between equally near groups.
    arms : str or list of str or dict, optional
        The names of the arms, as for `Grouping`. `treatment` then numbers them, with 0 for the control.

    Returns
    -------
    Assignment
        What an estimator takes. Its `notes` say which groups were merged, and its `redraw` shuffles treatment within
        the given groups.

    Raises
    ------
    InputError
        If `treatment` does not hold both 0 and 1, or `groups` has another length.

    Notes
    -----
    The paper's variance needs two units in each arm of a group, so it merges smaller groups with their neighbours.
    Without `psi` it merges them arbitrarily, which can make its intervals too wide or too narrow. `Robust` needs no
    such merging. A group with one arm joins another, which biases the estimate unless they are alike or half are
    treated.

    Examples
    --------
    Four pairs, of which the first and third are young:

    >>> import simstudy
    >>> age = [20, 21, 60, 62, 24, 25, 57, 58]
    >>> assignment = simstudy.from_groups([1, 0, 0, 1, 1, 0, 0, 1], list("aabbccdd"), psi=age)
    >>> assignment.groups
    array([0, 0, 1, 1, 2, 2, 3, 3])
    >>> assignment.merged_strata
    array([1, 1, 0, 0, 1, 1, 0, 0])
    """
    arm = finite(treatment, "treatment")
    labels = codes(groups)
    n = len(arm)
    count = 2 if arms is None else len(read_arms(arms))
    if len(labels) != n or set(np.unique(arm)) != set(range(count)):
        wanted = "both 0 and 1" if count == 2 else f"each arm's number, from 0 to {count - 1}"
        raise InputError(f"treatment must hold {wanted}, and groups one label for each unit.")
    counts = by_arm(labels, arm.astype(np.int64), count)
    smaller_arm = counts.min(axis=1)
    points = np.empty((n, 0)) if psi is None else matrix(psi, "psi")
    stratum_codes = np.zeros(n, np.int64) if strata is None else codes(strata)

    thin = smaller_arm == 1
    mostly_thin = thin.sum() > (smaller_arm > 1).sum()  # A few pairs among large strata are not the design's groups.
    joined, merged_strata = merge(
        labels,
        smaller_arm=smaller_arm,
        regular=thin & mostly_thin,
        psi=points,
        strata=stratum_codes,
        rng=np.random.default_rng(rng),
    )
    layout = Layout.of_counts(labels, counts)
    candidates = candidates_for(np.empty((n, 0)), layout)
    return Assignment(
        treatment=arm.astype(np.int64),
        share=layout.share,
        groups=joined,
        merged_strata=merged_strata,
        h=None if h is None else matrix(h, "h"),
        notes=_merging_notes(smaller_arm, has_psi=points.size > 0, arms=count),
        psi=points,
        redraw=Redraw(candidates, criterion=None),
        regroup=Regrouper(stratum_codes, is_even=None),
        arms=arms,
    )


@dataclass(frozen=True, eq=False)
class Regrouper:
    """Mends an assignment's groups after attrition, as `analyze` does. `is_even` says if the arms had equal shares."""

    strata: Ints
    is_even: bool | None  # None if the design is not known.

    def __call__(self, assignment: Assignment, seen: Ints) -> tuple[Ints, Assignment]:
        """The units that can still be compared, and their assignment."""
        groups = group_codes(assignment.groups, len(assignment.treatment))
        is_matched = assignment.psi is not None and assignment.psi.size > 0
        is_even = seems_even(assignment.treatment, groups) if self.is_even is None else self.is_even
        matched_within = self.strata[seen] if is_matched else None
        rows = seen[comparable(assignment.treatment[seen], groups[seen], is_even, matched_within)]
        left = assignment.take(rows)
        if len(set(left.treatment)) < assignment.arm_count:
            raise EstimationError("After attrition, no group has both arms. Use larger groups, or more units.")
        mended = from_groups(left.treatment, groups[rows], psi=left.psi, strata=self.strata[rows], arms=left.arms)
        thinned = replace(left, share=mended.share, groups=mended.groups, merged_strata=mended.merged_strata)
        return rows, replace(thinned, drawn_in=None, probability=None)


def _merging_notes(smaller_arm: Ints, has_psi: bool, arms: int) -> tuple[str, ...]:
    whom = "their nearest group" if has_psi else "an arbitrary group, as no matching covariates were given"
    lacking = "with one arm only" if arms == 2 else "that lack an arm"
    one_armed = (smaller_arm == 0).sum()
    thin = (smaller_arm == 1).sum()
    notes = []
    if one_armed:
        notes.append(f"{one_armed} group(s) {lacking} were merged with {whom}.")
    if thin:
        notes.append(f"For the variance, {thin} group(s) with a lone unit in an arm were merged with {whom}.")
    return tuple(notes)


def merge(
    labels: Ints, *, smaller_arm: Ints, regular: Bools, psi: Floats, strata: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Each unit's joined group, for the estimate, and its merged stratum, for the variance.

    `smaller_arm` and `regular` have an entry for each group. A group whose smaller arm is empty joins its nearest
    group. One with a single unit there is thin. Thin groups that are `regular` are paired by their centroids, as in
    the paper, and any other joins its nearest merged stratum. Partners come from the same coarse stratum where there
    are any.
    """
    if smaller_arm.min() >= 2:
        return labels, labels
    count = len(smaller_arm)
    centroids = _centroids(psi, labels, count)
    stratum_of = np.zeros(count, np.int64)
    stratum_of[labels] = strata
    thin = smaller_arm == 1

    # Each group's merged stratum, which is named after one of the groups in it.
    merged = np.where(smaller_arm >= 2, np.arange(count), UNMERGED)
    pairable = thin & regular
    by_stratum = members(stratum_of) if stratum_of.any() else [np.arange(count)]
    for groups in by_stratum:
        _pair_up(groups[pairable[groups]], centroids, merged, rng)
    if merged.min() > UNMERGED:
        return labels, codes(merged)[labels]

    # Thin groups with no merged stratum to join in their own coarse stratum pair up with each other.
    has_merged = np.bincount(stratum_of, merged != UNMERGED) > 0
    if not has_merged.all():
        _pair_up(np.flatnonzero(thin & ~has_merged[stratum_of]), centroids, merged, rng)
    if (merged == UNMERGED).all():
        return np.zeros_like(labels), np.zeros_like(labels)

    variance_host = _nearest(hosts=merged != UNMERGED, guests=thin, centroids=centroids, stratum_of=stratum_of)
    merged = merged[variance_host]
    host = _nearest(hosts=smaller_arm > 0, guests=smaller_arm == 0, centroids=centroids, stratum_of=stratum_of)
    return codes(host)[labels], codes(merged[host])[labels]


def pool_stranded(
    treatment: Ints, *, labels: Ints, joined: Ints, merged_strata: Ints, strata: Ints, shares: Floats, fewest: float
) -> tuple[Ints, Ints]:
    """`joined` and `merged_strata`, with the stranded groups in one pool of their own.

    A group is stranded if it may lack an arm and has no fuller group in its stratum. Every unit in such groups had
    the same chances, so their arms are comparable with each other. They are not comparable with a host from
    another stratum. A pool too small to count on both arms is not formed.
    """
    smaller_share = shares.min()
    group_size = np.bincount(labels)[labels]
    short = group_size < fewest * (1 - 1e-9)
    all_short = np.bincount(strata, ~short) == 0
    stranded = short & all_short[strata]

    expected_smaller_arm = stranded.sum() * smaller_share
    if expected_smaller_arm < SMALLEST_POOLED_ARM:
        return joined, merged_strata
    arm_sizes = np.bincount(treatment[stranded], minlength=len(shares))
    if arm_sizes.min() < 2:
        return joined, merged_strata
    return _with_pool(joined, stranded), _with_pool(merged_strata, stranded)


def _with_pool(labels: Ints, pooled: Bools) -> Ints:
    return codes(np.where(pooled, labels.max() + 1, labels))


@kernel
def _centroids(psi: Floats, labels: Ints, count: int) -> Floats:
    """Each group's mean. With no covariates, one column of zeros."""
    centroids = np.zeros((count, max(psi.shape[1], 1)))
    sizes = np.zeros(count)
    for group in labels:
        sizes[group] += 1
    for i, group in enumerate(labels):
        for j in range(psi.shape[1]):
            centroids[group, j] += psi[i, j] * (1 / sizes[group])
    return centroids


def _pair_up(groups: Ints, centroids: Floats, merged: Ints, rng: np.random.Generator) -> None:
    """Match these groups by their centroids, and write each pair into `merged`. An odd one stays as it is."""
    if len(groups) < 2:
        return
    order = groups[match_order(centroids[groups], 2, rng)]
    first = order[:-1:2]
    second = order[1::2]
    merged[first] = second
    merged[second] = second


def _nearest(*, hosts: Bools, guests: Bools, centroids: Floats, stratum_of: Ints) -> Ints:
    """For each guest that is not a host, its nearest host. For any other group, itself."""
    host = np.arange(len(hosts))
    guests = guests & ~hosts
    if not guests.any():
        return host
    by_stratum = members(stratum_of)
    for stratum in np.unique(stratum_of[guests]):
        groups = by_stratum[stratum]
        own_guests = groups[guests[groups]]
        options = groups[hosts[groups]]
        if len(options) == 0:
            options = np.flatnonzero(hosts)
        host[own_guests] = options[_choose_hosts(own_guests, options, centroids)]
    return host


def _choose_hosts(guests: Ints, options: Ints, centroids: Floats) -> Ints:
    """For each guest, the position of its nearest option."""
    points = centroids[options]
    all_equally_near = not np.ptp(points, axis=0).any()
    if all_equally_near:
        return guests % len(options)  # This spreads the guests out.
    if len(guests) <= MOST_GUESTS_WITHOUT_TREE:
        squared_distances = ((centroids[guests, None] - points) ** 2).sum(axis=2)
        return squared_distances.argmin(axis=1)
    return nearest(points, 1, to=centroids[guests]).rows[:, 0]
