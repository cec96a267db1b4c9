"""The randomization test's statistic, for any assignment and any supposed effect."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel
from simstudy.linalg import COLLINEAR, whitener
from simstudy.robust.model import room_for_slopes
from simstudy.robust.sums import subtract_means

STEADYING_FREEDOM = 2.0  # The variance over all assignments counts as this many degrees of freedom.

# The two columns of scores and residuals.
_OUTCOME = 0
_DOSE = 1


class Summary(NamedTuple):
    """The five numbers that give one assignment's statistic for every supposed effect e.

    The estimate is outcome - e dose. Its variance is outcome_variance - 2 e covariance + e^2 dose_variance.
    """

    outcome: float = 0.0
    dose: float = 0.0
    outcome_variance: float = 0.0
    covariance: float = 0.0
    dose_variance: float = 0.0


SUMMARY_RECORD = np.dtype((np.record, [(name, np.float64) for name in Summary._fields]))


class _ArmSums(NamedTuple):
    units: Floats  # By group and arm.
    sums: Floats  # By group, arm and column.


class Statistic:
    """The studentized difference between the arms, adjusted for covariates by least squares.

    Nothing here knows the actual treatment except through the outcome and the dose, so the test is exact.
    """

    def __init__(self, outcome: Floats, dose: Floats, covariates: Floats, groups: Ints, weights: Floats) -> None:
        self.groups = groups
        self.weights = weights
        self.intercept = groups if np.ptp(weights) == 0 else np.zeros_like(groups)
        self.basis = self._orthonormal(covariates)
        self.scores = self._scores(np.column_stack([outcome, dose]))

    def _orthonormal(self, covariates: Floats) -> Floats:
        """As many directions of the covariates as there is room for, orthonormal under the weights."""
        n = len(covariates)
        within = covariates.copy()
        subtract_means(self.intercept, self.weights, within)
        gram = within.T @ (within * self.weights[:, None])
        varies = gram.diagonal() > COLLINEAR * n
        root, _ = whitener(gram * np.outer(varies, varies))
        group_count = int(self.groups.max()) + 1
        room = room_for_slopes(n - group_count - 1)
        return within @ root[:, :room]

    def _scores(self, columns: Floats | Ints) -> Floats:
        """The columns less their fit on the covariates, weighted, and centred within groups."""
        weights = self.weights[:, None]
        scores = columns.astype(float)
        subtract_means(self.intercept, self.weights, scores)
        scores -= self.basis @ (self.basis.T @ (scores * weights))
        scores *= weights
        subtract_means(self.groups, np.ones(len(scores)), scores)
        return scores

    def summarize(self, treatment: Ints) -> Summary:
        treatment_scores = self._scores(treatment[:, None])
        differences = _differences(treatment, self.groups, self.scores)
        unexplained = _differences(treatment, self.groups, treatment_scores)[0]
        if abs(unexplained) < 1e-9:  # The covariates or the groups fix this treatment, so it shows nothing.
            return Summary()
        residuals = self.scores - treatment_scores * (differences / unexplained)
        outcome_variance, covariance, dose_variance = _variances(treatment, self.groups, residuals, self.scores)
        scale = abs(unexplained)
        n = len(treatment)
        return Summary(
            outcome=differences[_OUTCOME],
            dose=differences[_DOSE],
            outcome_variance=outcome_variance * scale / n,
            covariance=covariance * scale / n,
            dose_variance=dose_variance * scale / n,
        )


@kernel
def _arm_sums(treatment: Ints, groups: Ints, values: Floats) -> _ArmSums:
    group_count = groups.max() + 1
    units = np.zeros((group_count, 2))
    sums = np.zeros((group_count, 2, values.shape[1]))
    for i in range(len(groups)):
        units[groups[i], treatment[i]] += 1
        for j in range(values.shape[1]):
            sums[groups[i], treatment[i], j] += values[i, j]
    return _ArmSums(units=units, sums=sums)


@kernel
def _differences(treatment: Ints, groups: Ints, values: Floats) -> Floats:
    """For each column, the groups' differences in means times their sizes, summed. A one-armed group is skipped."""
    units, sums = _arm_sums(treatment, groups, values)
    total = np.zeros(values.shape[1])
    for group in range(len(units)):
        controls = units[group, 0]
        treated = units[group, 1]
        if min(controls, treated) > 0:
            for j in range(len(total)):
                total[j] += (controls + treated) * (sums[group, 1, j] / treated - sums[group, 0, j] / controls)
    return total


@kernel
def _variances(treatment: Ints, groups: Ints, residuals: Floats, scores: Floats) -> tuple[float, float, float]:
    """Of the two columns' differences: the outcome's variance, their covariance, and the dose's variance."""
    arm_sums = _arm_sums(treatment, groups, residuals)
    freedom = 0.0
    for group in range(len(arm_sums.units)):
        fewest = min(arm_sums.units[group, 0], arm_sums.units[group, 1])
        if fewest > 0:
            freedom += max(fewest - 1, 1)
    steadying = STEADYING_FREEDOM / freedom

    def covariance(first: int, second: int) -> float:
        total = _from_lone_units(arm_sums, first, second)
        for i in range(len(groups)):
            group = groups[i]
            arm = treatment[i]
            own = arm_sums.units[group, arm]
            other = arm_sums.units[group, 1 - arm]
            size = own + other
            if min(own, other) > 1:
                deviation = residuals[i, first] - arm_sums.sums[group, arm, first] / own
                total += size**2 * deviation * residuals[i, second] / (own * (own - 1))
            if other > 0:
                # A variance from very few units is mostly noise, so that over all assignments steadies it.
                overall = size**3 * scores[i, first] * scores[i, second] / ((size - 1) * own * other)
                total += steadying * overall
        return total

    return covariance(_OUTCOME, _OUTCOME), covariance(_OUTCOME, _DOSE), covariance(_DOSE, _DOSE)


@kernel
def _from_lone_units(arm_sums: _ArmSums, first: int, second: int) -> float:
    """An arm of one unit has no variance of its own, so its group gives the product of two columns' differences."""
    units, sums = arm_sums
    total = 0.0
    for group in range(len(units)):
        controls = units[group, 0]
        treated = units[group, 1]
        if min(controls, treated) == 1:
            first_difference = sums[group, 1, first] / treated - sums[group, 0, first] / controls
            second_difference = sums[group, 1, second] / treated - sums[group, 0, second] / controls
            total += (controls + treated) ** 2 * first_difference * second_difference
    return total
