"""Units in groups, and how many of each group go to each arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from designs.criteria.base import Redraw
from designs.criteria.drawers import Draw
from designs.draws.layout import Layout
from designs.merging import Regrouper, pool_stranded
from simstudy.arms import Arms
from simstudy.arrays import Floats, Ints, members
from simstudy.assignment import Assignment


@dataclass(frozen=True, eq=False)
class Groups:
    """Units sorted into groups, before any treatment is drawn.

    Each of the first three fields numbers its groups from 0, and each is coarser than the one before, or the same.

    Parameters
    ----------
    labels : ndarray of int
        Each unit's group. Treatment is drawn within these.
    joined : ndarray of int
        Each unit's group, after those that are too short to be sure of both arms have joined their nearest. The
        estimate compares the arms within these.
    merged_strata : ndarray of int
        Each unit's group, after merging until there are two units in each arm, as a variance needs.
    share : fractions.Fraction
        Each unit's probability of treatment, p.
    psi : ndarray
        The covariates that units were matched on, after any standardizing and weights, with a row for each unit.
    strata : ndarray of int
        Each unit's coarse stratum. No group in `labels` crosses one.
    leftover : ndarray of int
        The row numbers of the units in groups that are short of the full size.
    match_cost : float
        The sum of squared distances in `psi` over all pairs of units that share a group, divided by the number of
        units. With a matrix, its entries stand for the squared distances. NaN if nothing was matched.
    notes : tuple of str
        What a user should know about how the groups were formed.
    arms : object, optional
        The names and shares of the arms, if they have names. `share` is then that of all but the control.
    stratum_shares : tuple of fractions.Fraction
        Each stratum's own share, where they differ. `share` is then their mean.
    """

    labels: Ints
    joined: Ints
    merged_strata: Ints
    share: Fraction
    psi: Floats
    strata: Ints
    leftover: Ints
    match_cost: float = float("nan")
    notes: tuple[str, ...] = ()
    arms: Arms | None = None
    stratum_shares: tuple[Fraction, ...] = ()

    @cached_property
    def probability(self) -> Floats | None:
        """Each unit's probability of treatment, where the strata have their own.

        Returns
        -------
        ndarray or None
            None if it is `share` for all.
        """
        return np.array(self.stratum_shares, float)[self.strata] if self.stratum_shares else None

    @cached_property
    def _quota(self) -> tuple[Ints, Ints]:
        """p times each group's size: its whole part, and the rest in units of 1/k, for a share of l/k."""
        sizes = np.bincount(self.labels)
        return np.divmod(sizes * self.share.numerator, self.share.denominator)

    @cached_property
    def _exact_layout(self) -> Layout:
        whole, _ = self._quota
        return Layout(self.labels, whole, float(self.share))

    def layout(self, rng: np.random.Generator) -> Layout:
        """Decide how many of each group to treat: p times its size, rounded at random so that the mean is exact.

        Rounding is systematic across groups, so the total is within one of n p. It is done once, before any
        rerandomization.

        Parameters
        ----------
        rng : numpy.random.Generator
            Used only if some group needs rounding.

        Returns
        -------
        Layout
            The groups, with the number treated in each.
        """
        if self.arms is not None and len(self.arms) > 2:
            return Layout.of_counts(self.labels, _in_arms(np.bincount(self.labels), self.arms, rng))
        if self.stratum_shares:
            return self._layout_by_stratum(rng)
        whole, remainder = self._quota
        if not remainder.any():
            return self._exact_layout
        return Layout(self.labels, _rounded(whole, remainder, self.share.denominator, rng), float(self.share))

    def _layout_by_stratum(self, rng: np.random.Generator) -> Layout:
        sizes = np.bincount(self.labels)
        stratum_of = np.empty(len(sizes), np.int64)
        stratum_of[self.labels] = self.strata
        treated = np.empty(len(sizes), np.int64)
        for groups, share in zip(members(stratum_of), self.stratum_shares, strict=True):
            whole, remainder = np.divmod(sizes[groups] * share.numerator, share.denominator)
            treated[groups] = _rounded(whole, remainder, share.denominator, rng)
        return Layout(self.labels, treated, float(self.share), self.probability)

    def assignment(
        self, draw: Draw, h: Floats, h_names: tuple[str, ...], notes: tuple[str, ...], redraw: Redraw | None = None
    ) -> Assignment:
        """Put a draw from these groups together with all that inference needs.

        Parameters
        ----------
        draw : Draw
            The accepted treatment.
        h : ndarray
            The covariates that estimators adjust for, with a row for each unit.
        h_names : tuple of str
            Their names.
        notes : tuple of str
            What a user should know about the assignment.
        redraw : callable, optional
            Draws treatment again by the same design, for a randomization test.

        Returns
        -------
        Assignment
            What an estimator takes.
        """
        share = float(self.share)
        joined = self.joined
        merged_strata = self.merged_strata
        shares = np.array([1 - share, share]) if self.arms is None else self.arms.shares
        # `merge` returns the labels themselves when no group had to join another.
        if joined is not self.labels and not self.stratum_shares:
            joined, merged_strata = pool_stranded(
                draw.treatment,
                labels=self.labels,
                joined=joined,
                merged_strata=merged_strata,
                strata=self.strata,
                shares=shares,
                fewest=sum(self.arms.counts) if self.arms and len(shares) > 2 else 1 / shares.min(),
            )
        return Assignment(
            treatment=draw.treatment,
            share=share,
            groups=joined,
            merged_strata=merged_strata,
            h=h,
            draws=draw.draws,
            failed_fits=draw.failed_fits,
            match_cost=self.match_cost,
            notes=notes,
            h_names=h_names,
            psi=self.psi,
            drawn_in=self.labels,
            redraw=redraw,
            probability=self.probability,
            regroup=Regrouper(self.strata, is_even=bool(np.ptp(shares) == 0 and not self.stratum_shares)),
            arms=self.arms,
        )


def _rounded(whole: Ints, remainder: Ints, k: int, rng: np.random.Generator) -> Ints:
    """Lay the remainders end to end from a random start. A group rounds up if its own passes a multiple of k."""
    uneven = rng.permutation(np.flatnonzero(remainder))
    ends = rng.integers(k) + np.cumsum(remainder[uneven])
    treated = whole.copy()
    treated[uneven] += np.diff(ends // k, prepend=0)
    return treated


def _in_arms(sizes: Ints, arms: Arms, rng: np.random.Generator) -> Ints:
    """By group and arm. The units that do not fill a round of the arms take turns around one shuffled round."""
    k = sum(arms.counts)
    rounds, extra = np.divmod(sizes, k)
    counts = np.outer(rounds, arms.counts)
    if extra.any():
        uneven = rng.permutation(np.flatnonzero(extra))
        one_round = rng.permutation(np.repeat(np.arange(len(arms)), arms.counts))
        np.add.at(counts, (np.repeat(uneven, extra[uneven]), one_round[np.arange(extra.sum()) % k]), 1)
    return counts


def side_by_side(parts: Sequence[Groups], strata: Ints, psi: Floats) -> Groups:
    """The groups of each stratum, each formed with its own share, as those of one trial."""
    rows = members(strata)

    def joined(field: str) -> Ints:
        labels = np.empty(len(strata), np.int64)
        first = 0
        for own, part in zip(rows, parts, strict=True):
            labels[own] = first + getattr(part, field)
            first = labels[own].max() + 1
        return labels

    return Groups(
        labels=joined("labels"),
        joined=joined("joined"),
        merged_strata=joined("merged_strata"),
        share=sum((part.share * len(part.labels) for part in parts), Fraction(0)) / len(strata),
        psi=psi,
        strata=strata,
        leftover=np.sort(np.concatenate([own[part.leftover] for own, part in zip(rows, parts, strict=True)])),
        match_cost=sum(part.match_cost * len(part.labels) for part in parts) / len(strata),
        stratum_shares=tuple(part.share for part in parts),
    )
