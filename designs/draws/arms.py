"""Layouts and candidates with more than two arms. They run on the kernel in `picks`, as groups with two arms do."""

from functools import cached_property

import numpy as np

from designs.draws.candidates import Candidates
from designs.draws.layout import Layout
from simstudy.arms import by_arm
from simstudy.arrays import Floats, Ints, codes
from simstudy.errors import InputError
from simstudy.linalg import demean

MOST_ENTRIES = 2 * 10**8  # Of the rows that the search adds up. They then take 1.6 GB.


class ArmCandidates(Candidates):
    """The imbalance holds, for each arm but the control, sqrt(n) times its means of `h` less the control's.

    Its Mahalanobis distance is the same whichever arm is the control. `whole` is for `between`.
    """

    def __init__(self, h: Floats, layout: Layout, whole: "ArmCandidates | None" = None) -> None:
        super().__init__(h, layout)
        self.whole = whole
        others = layout.counts.shape[1] - 1
        if h.size * others**2 > MOST_ENTRIES:
            raise InputError(
                f"{len(h):,} units in {others + 1} arms are too many for so many balance covariates. Use fewer."
            )

    def on(self, h: Floats) -> "ArmCandidates":
        return ArmCandidates(h, self.layout)

    @cached_property
    def arm_codes(self) -> Floats:
        if self.whole is not None:
            return self.whole.arm_codes
        shares = np.maximum(self.layout.counts.sum(axis=0), 1) / len(self.h)
        control = np.full(len(shares) - 1, -1 / shares[0])
        return np.vstack([control, np.diag(1 / shares[1:])]) / len(self.h) ** 0.5

    @cached_property
    def within(self) -> Floats:
        return demean(self.h, self.groups) if self.whole is None else self.whole.within

    def imbalance(self, treatment: Ints) -> Floats:
        by_contrast = self.arm_codes[treatment].mT @ self.within
        return by_contrast.reshape(*by_contrast.shape[:-2], -1)

    @cached_property
    def rows(self) -> Floats:
        """For each arm that a unit can be picked for, what that changes. The plan's `offsets` lead to them."""
        plan = self.layout.plan
        arms = self.layout.counts.shape[1]
        slots = np.arange(arms - 1)[:, None]
        picked_arm = slots + (slots >= plan.unpicked)
        change = self.arm_codes[picked_arm] - self.arm_codes[plan.unpicked]
        rows = (change[..., None] * self.within[:, None]).reshape((arms - 1) * len(self.h), -1)
        if self.whole is not None:  # Every candidate adds as many rows, so each can bear a part of a constant.
            rows += self.imbalance(plan.unpicked) / max(len(plan.places), 1)
        return rows

    @cached_property
    def covariance(self) -> Floats:
        """Exact. It sums, over the groups, the covariance of the arms' codes times that of the covariates."""
        if self.whole is not None:
            return self.whole.covariance
        kinds, kind_of_group = np.unique(self.layout.counts, axis=0, return_inverse=True)
        width = self.arm_codes.shape[1] * self.h.shape[1]
        total = np.zeros((width, width))
        for kind, counts in enumerate(kinds):
            size = counts.sum()
            deviations = self.arm_codes - counts @ self.arm_codes / size
            of_codes = deviations.T * counts @ deviations / max(size - 1, 1)
            within = self.within[kind_of_group.ravel()[self.groups] == kind]
            total += np.kron(of_codes, within.T @ within)
        return total

    def between(self, one: int, other: int, treatment: Ints) -> "ArmCandidates":
        """Those that differ from `treatment` only among the units of two arms. They are judged as before."""
        arms = self.layout.counts.shape[1]
        labels = codes(self.groups * arms + np.where(treatment == other, one, treatment))
        return ArmCandidates(self.h, Layout.of_counts(labels, by_arm(labels, treatment, arms)), whole=self)


def candidates_for(h: Floats, layout: Layout, slopes: Floats | None = None) -> Candidates:
    """With shares that differ by stratum, each unit counts as it does in the estimate."""
    if layout.counts.shape[1] > 2:
        return ArmCandidates(h, layout)
    if layout.probability is not None:
        h = h / (layout.probability * (1 - layout.probability))[:, None]
    return Candidates(h, layout, slopes)
