"""The assignments that stratified randomization can draw."""

import numpy as np

from designs.draws.bits import seed_states
from designs.draws.shuffle import draw_treatments, plan_picks
from simstudy.arrays import Floats, Ints


class Layout:
    """Groups of units, and how many of each group are treated.

    Parameters
    ----------
    labels : ndarray of int
        Each unit's group, numbered from 0.
    treated : ndarray of int
        The number treated in each group. With several arms, a column for each but the control.
    share : float
        Each unit's probability of treatment, p.
    probability : ndarray, optional
        Each unit's own, where shares differ by stratum.

    Attributes
    ----------
    sizes : ndarray of int
        The number of units in each group.
    counts : ndarray of int
        The number of units in each group and arm.
    plan : PickPlan
        The steps of a draw, as the kernels read them.
    is_pairs : bool
        Whether every group that has both arms is a pair. Pairs have a quicker search.
    """

    def __init__(self, labels: Ints, treated: Ints, share: float, probability: Floats | None = None) -> None:
        self.labels = labels
        self.treated = treated
        self.share = share
        self.sizes = np.bincount(labels)
        self.probability = probability
        others = np.reshape(treated, (len(self.sizes), -1))
        self.counts = np.empty((len(self.sizes), others.shape[1] + 1), np.int64)
        self.counts[:, 0] = self.sizes - (others[:, 0] if others.shape[1] == 1 else others.sum(axis=1))
        self.counts[:, 1:] = others
        self.plan = plan_picks(labels, self.counts)
        self.is_pairs = others.shape[1] == 1 and not np.count_nonzero(self.plan.spans != 2)

    @classmethod
    def of_counts(cls, labels: Ints, counts: Ints) -> "Layout":
        """A layout with any number of arms.

        Parameters
        ----------
        labels : ndarray of int
            Each unit's group, numbered from 0.
        counts : ndarray of int
            The number of units in each group and arm.

        Returns
        -------
        Layout
            Its share is that of all arms but the first.
        """
        treated = counts[:, 1] if counts.shape[1] == 2 else counts[:, 1:]
        return cls(labels, treated, float(treated.sum() / len(labels)))

    def draw(self, rng: np.random.Generator) -> Ints:
        """Draw treatment uniformly within each group, with no check of balance.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        ndarray of int
            1 for each treated unit, and 0 for each control.
        """
        return draw_treatments(self.plan, seed_states(rng, 1))[0].astype(np.int64)

    @property
    def splits_evenly(self) -> bool:
        """Whether swapping the arms, in every group that has both, turns each candidate into another.

        Returns
        -------
        bool
            True if those groups all treat half of their units.
        """
        smaller_arm = self.counts.min(axis=1)
        return self.counts.shape[1] == 2 and bool(((smaller_arm == 0) | (2 * smaller_arm == self.sizes)).all())

    def first_candidate(self) -> Ints:
        """One of the candidates, chosen with no random numbers.

        Returns
        -------
        ndarray of int
            1 for each treated unit, and 0 for each control. The first units of each group form its smaller arm.
        """
        treatment = self.plan.unpicked.copy()
        treatment[self.plan.units[self.plan.places]] = self.plan.arms
        return treatment
