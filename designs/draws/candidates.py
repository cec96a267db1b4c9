"""The imbalance of a stratified draw, and its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from designs.draws.layout import Layout
from designs.draws.shuffle import PickPlan
from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel
from simstudy.linalg import ROUNDING, demean


@dataclass(frozen=True, eq=False)
class Balance:
    """Covariates to balance within groups, as the large-sample theory sees them.

    Their imbalance is sqrt(n) times the treated units' mean less the controls'.

    Parameters
    ----------
    h : ndarray
        The covariates to balance, with a row for each unit.
    groups : ndarray of int
        Each unit's group, numbered from 0.
    share : float
        The probability of treatment, p.
    slopes : ndarray, optional
        The outcome's coefficient on each covariate, if the experimenter knows it in advance.
    inflation : float
        A factor on the covariance, to make up for the degrees of freedom that demeaning a sample costs.
    """

    h: Floats
    groups: Ints
    share: float
    slopes: Floats | None = None
    inflation: float = 1.0

    @cached_property
    def covariance(self) -> Floats:
        """The imbalance's covariance, in the limit where the units of a group have equal matching covariates."""
        within = demean(self.h, self.groups)
        return self.inflation * within.T @ within / (len(within) * self.share * (1 - self.share))

    def on(self, h: Floats) -> Self:
        """The same groups, with other covariates.

        Parameters
        ----------
        h : ndarray
            The other covariates, with a row for each unit.

        Returns
        -------
        Balance
            With no known slopes.
        """
        return replace(self, h=h, slopes=None)


class Candidates(Balance):
    """The assignments that can be drawn for the units at hand, and the covariates to judge them by.

    The imbalance of an assignment is sqrt(n) times the difference between its arms' means of `h`, measured from
    group means. With equal groups that is the plain difference in means. With leftover units, it keeps the chance
    size of their arms from counting as imbalance.

    Parameters
    ----------
    h : ndarray
        The covariates to balance, with a row for each unit.
    layout : Layout
        The groups, and how many of each are treated. `layout.draw(rng)` draws one candidate.
    slopes : ndarray, optional
        The outcome's coefficient on each covariate, if the experimenter knows it in advance.

    Attributes
    ----------
    groups : ndarray of int
        Each unit's group.
    share : float
        The probability of treatment, p.
    scale : float
        `1 / (sqrt(n) p (1 - p))`, which turns the treated units' sum of deviations into an imbalance.
    """

    layout: Layout

    def __init__(self, h: Floats, layout: Layout, slopes: Floats | None = None) -> None:
        super().__init__(h=h, groups=layout.labels, share=layout.share, slopes=slopes)
        self.layout = layout
        self.scale = 1 / (len(h) ** 0.5 * layout.share * (1 - layout.share))

    def on(self, h: Floats) -> "Candidates":
        """The same assignments, judged by other covariates.

        Parameters
        ----------
        h : ndarray
            The other covariates, with a row for each unit.

        Returns
        -------
        Candidates
            With the same layout, and no known slopes.
        """
        return Candidates(h, self.layout)

    def imbalance(self, treatment: Ints) -> Floats:
        """The imbalance of an assignment.

        Parameters
        ----------
        treatment : ndarray of int
            1 for each treated unit and 0 for each control, or one such assignment in each row.

        Returns
        -------
        ndarray
            A value for each covariate, for each assignment.
        """
        return treatment @ self._contributions

    @cached_property
    def arm_codes(self) -> Floats:
        """What multiplies a unit's deviations from its group's means, in the imbalance.

        Returns
        -------
        ndarray
            A row for each arm.
        """
        return np.array([[0.0], [self.scale]])

    @cached_property
    def _contributions(self) -> Floats:
        return demean(self.h, self.groups) * self.scale

    @cached_property
    def rows(self) -> Floats:
        """What the search kernels add up to get an imbalance.

        Returns
        -------
        ndarray
            For pairs, a row for each, to add if its first unit is treated and to subtract if not. Otherwise a row
            for each unit, to add if it is picked for the smaller arm of its group.
        """
        layout = self.layout
        if layout.is_pairs:
            return _pair_differences(self.h, layout.plan, self.scale / 2)
        # Deviations sum to 0 in a group, so where the controls are picked, the treated units' sum is minus theirs.
        signs = 1 - 2 * layout.plan.unpicked
        return _scale_rows(demean(self.h, self.groups), self.scale * signs)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the imbalance over all the candidates. It is exact, not a large-sample limit.

        Returns
        -------
        ndarray
            A row and a column for each covariate.
        """
        rows = self.rows
        if self.layout.is_pairs:
            return rows.T @ rows
        sizes = self.layout.sizes
        treated = self.layout.treated
        # The variance of a sum drawn without replacement, over the group's sum of squared deviations.
        weights = treated * (sizes - treated) / (sizes * np.maximum(sizes - 1, 1))
        if (weights == weights[0]).all():
            return weights[0] * (rows.T @ rows)
        weighted = _scale_rows(rows.copy(), np.sqrt(weights)[self.groups])
        return weighted.T @ weighted


@vector_kernel
def _pair_differences(h: Floats, plan: PickPlan, scale: float) -> Floats:
    """A column that is constant within pairs but for rounding becomes exactly 0, as in `demean`."""
    pairs = len(plan.places)
    width = h.shape[1]
    rows = np.empty((pairs, width))
    beyond_rounding = np.zeros(width)
    for pair, place in enumerate(plan.places):
        first = plan.units[place]
        second = plan.units[place + 1]
        for j in range(width):
            rows[pair, j] = (h[first, j] - h[second, j]) * scale
            beyond_rounding[j] += abs(h[first, j] - h[second, j]) - 2 * ROUNDING * abs(h[first, j])
    for j in range(width):
        if beyond_rounding[j] <= 0:
            for pair in range(pairs):
                rows[pair, j] = 0.0
    return rows


@vector_kernel
def _scale_rows(rows: Floats, factors: Floats) -> Floats:
    """Multiply each row by its factor, in place."""
    for i in range(len(rows)):
        factor = factors[i]
        for j in range(rows.shape[1]):
            rows[i, j] *= factor
    return rows
