"""The randomization test's statistic, for any assignment and any supposed effect."""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel
from simstudy.linalg import COLLINEAR, whitener
from simstudy.robust.model import room_for_slopes
from simstudy.robust.sums import subtract_means

# For a supposed effect e, a draw's estimate is OUTCOME - e DOSE. Its variance is SQUARE - 2 e CROSS + e^2 DOSE_SQUARE.
OUTCOME, DOSE, SQUARE, CROSS, DOSE_SQUARE = range(5)
STEADYING_FREEDOM = 2.0


class Statistic:
    """The studentized difference between the arms, adjusted for covariates by least squares.

    Nothing here knows the actual treatment except through the outcome and the dose, so the test is exact.
    """

    def __init__(self, outcome: Floats, dose: Floats, covariates: Floats, groups: Ints, weights: Floats) -> None:
        self.groups = groups
        self.weights = weights
        self.intercept = groups if np.ptp(weights) == 0 else np.zeros_like(groups)
        within = covariates.copy()
        subtract_means(self.intercept, weights, within)
        gram = within.T @ (within * weights[:, None])
        varies = gram.diagonal() > COLLINEAR * len(groups)
        root = whitener(gram * np.outer(varies, varies))[0]
        self.basis = within @ root[:, : room_for_slopes(len(groups) - int(groups.max()) - 2)]
        self.scores = self._scores(np.column_stack([outcome, dose]))

    def _scores(self, columns: Floats | Ints) -> Floats:
        """Less their fit on the covariates, weighted, and centred within groups."""
        weights = self.weights[:, None]
        scores = columns.astype(float)
        subtract_means(self.intercept, self.weights, scores)
        scores -= self.basis @ (self.basis.T @ (scores * weights))
        scores *= weights
        subtract_means(self.groups, np.ones(len(scores)), scores)
        return scores

    def row(self, treatment: Ints) -> Floats:
        """The five numbers that give this assignment's statistic for every supposed effect."""
        own = self._scores(treatment[:, None])
        estimates = _difference(treatment, self.groups, self.scores)
        unexplained = _difference(treatment, self.groups, own)[0]
        if abs(unexplained) < 1e-9:  # The covariates or the groups fix this treatment, so it shows nothing.
            return np.zeros(5)
        residuals = self.scores - own * (estimates / unexplained)
        variances = _variances(treatment, self.groups, residuals, self.scores)
        return np.concatenate([estimates, variances * abs(unexplained) / len(treatment)])


@kernel
def _arm_sums(treatment: Ints, groups: Ints, values: Floats) -> tuple[Floats, Floats]:
    """By group and arm: the number of units, and the sum of each column."""
    units = np.zeros((groups.max() + 1, 2))
    sums = np.zeros((groups.max() + 1, 2, values.shape[1]))
    for i in range(len(groups)):
        units[groups[i], treatment[i]] += 1
        for j in range(values.shape[1]):
            sums[groups[i], treatment[i], j] += values[i, j]
    return units, sums


@kernel
def _difference(treatment: Ints, groups: Ints, values: Floats) -> Floats:
    """For each column, the groups' differences in means times their sizes, summed. A one-armed group is skipped."""
    units, sums = _arm_sums(treatment, groups, values)
    total = np.zeros(values.shape[1])
    for group in range(len(units)):
        controls, treated = units[group, 0], units[group, 1]
        if min(controls, treated) > 0:
            for j in range(len(total)):
                total[j] += (controls + treated) * (sums[group, 1, j] / treated - sums[group, 0, j] / controls)
    return total


@kernel
def _variances(treatment: Ints, groups: Ints, residuals: Floats, scores: Floats) -> Floats:
    """Of the two columns' differences: the first's variance, their covariance, and the second's variance."""
    units, sums = _arm_sums(treatment, groups, residuals)
    freedom = 0.0
    for group in range(len(units)):
        fewest = min(units[group, 0], units[group, 1])
        if fewest > 0:
            freedom += max(fewest - 1, 1)

    result = np.zeros(3)
    for entry in range(3):
        a, b = entry // 2, (entry + 1) // 2
        for group in range(len(units)):
            controls, treated = units[group, 0], units[group, 1]
            if min(controls, treated) == 1:
                first = sums[group, 1, a] / treated - sums[group, 0, a] / controls
                second = sums[group, 1, b] / treated - sums[group, 0, b] / controls
                result[entry] += (controls + treated) ** 2 * first * second
        for i in range(len(groups)):
            group, arm = groups[i], treatment[i]
            own, other = units[group, arm], units[group, 1 - arm]
            size = own + other
            if min(own, other) > 1:
                deviation = residuals[i, a] - sums[group, arm, a] / own
                result[entry] += size**2 * deviation * residuals[i, b] / (own * (own - 1))
            if other > 0:
                # A variance from very few units is mostly noise, so that over all assignments steadies it.
                overall = size**3 * scores[i, a] * scores[i, b] / ((size - 1) * own * other)
                result[entry] += STEADYING_FREEDOM / freedom * overall
    return result
