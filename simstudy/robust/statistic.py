"""The randomization test's statistic, for any assignment and any supposed effect. Each assignment has a lane."""

from typing import NamedTuple

import numpy as np

import simstudy.lanes as lanes
from simstudy.arrays import Floats, Ints, Records
from simstudy.jit import kernel, step
from simstudy.lane_arrays import in_packs, multiply
from simstudy.lanes import WIDTH, Lanes
from simstudy.linalg import COLLINEAR, whitener
from simstudy.robust.model import room_for_slopes
from simstudy.robust.sums import subtract_means, sums_by

STEADYING_FREEDOM = 2.0  # The variance over all assignments counts as this many degrees of freedom.

# The columns whose differences between the arms are taken.
_OUTCOME = 0
_DOSE = 1
_TREATMENT = 2  # Like the others, it is taken less its fit on the covariates.
_COLUMNS = 3


class Summary(NamedTuple):
    """The five numbers that give one assignment's statistic for every supposed effect e.

    The estimate is outcome - e dose. Its variance is outcome_variance - 2 e covariance + e^2 dose_variance.
    """

    outcome: float
    dose: float
    outcome_variance: float
    covariance: float
    dose_variance: float


SUMMARY_RECORD = np.dtype((np.record, [(name, np.float64) for name in Summary._fields]))


class _Fixed(NamedTuple):
    """What is the same in every assignment. The units are sorted by group."""

    first_unit: Ints  # Of each group, and then the number of units.
    weights: Floats
    scores: Floats  # By unit: those of the outcome and the dose.
    group_products: Floats  # By group, column and column: of those scores, times size / (size - 1).
    to_slopes: Floats  # Times a treatment, this gives its coefficients on the covariates' directions,
    from_slopes: Floats  # and this, times those, what they take out of its scores.


class _Sums(NamedTuple):
    """For one pack. The last axis of each array is the lanes. A symmetric matrix has only its lower half."""

    differences: Floats  # By column: the groups' differences in means times their sizes, summed.
    covariances: Floats  # By column and column: of those differences, as each assignment estimates them.
    overall: Floats  # The same for the outcome and the dose, over all assignments.
    freedom: Floats
    # Of the group at hand:
    columns: Floats  # By column and unit.
    treated_sums: Floats  # By column. The controls' are their opposites, as a group's scores sum to 0.


class Statistic:
    """The studentized difference between the arms, adjusted for covariates by least squares.

    Nothing here knows the actual treatment except through the outcome and the dose, so the test is exact.
    """

    def __init__(self, outcome: Floats, dose: Floats, covariates: Floats, groups: Ints, weights: Floats) -> None:
        self.groups = groups
        self.weights = weights
        self.intercept = groups if np.ptp(weights) == 0 else np.zeros_like(groups)
        self.basis = self._orthonormal(covariates)
        self.order = np.argsort(groups, kind="stable")
        self.fixed = self._fix(self._scores(np.column_stack([outcome, dose])))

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

    def _fix(self, scores: Floats) -> _Fixed:
        """`_scores` is linear, so that of a treatment is two matrix products away."""
        n = len(scores)
        directions = self.basis
        if self.intercept is not self.groups:  # Centring within groups does not take out this one.
            directions = np.column_stack([directions, np.full(n, self.weights.sum() ** -0.5)])
        weighted = directions * self.weights[:, None]
        to_slopes = weighted.T.take(self.order, axis=1)
        subtract_means(self.groups, np.ones(n), weighted)

        sizes = np.bincount(self.groups)
        products = [sums_by(self.groups, column, scores) for column in scores.T]
        return _Fixed(
            first_unit=np.r_[0, np.cumsum(sizes)],
            weights=self.weights[self.order],
            scores=scores[self.order],
            group_products=np.stack(products, axis=1) * (sizes / np.maximum(sizes - 1, 1))[:, None, None],
            to_slopes=to_slopes,
            from_slopes=weighted[self.order],
        )

    def summarize(self, treatments: Ints) -> Records:
        """A `Summary` for each row, as a record."""
        packs = in_packs(np.ascontiguousarray(treatments), self.order)
        by_field = _summarize(self.fixed, packs)[:, : len(treatments)]
        return np.ascontiguousarray(by_field.T).view(SUMMARY_RECORD)[:, 0]


@kernel
def _summarize(fixed: _Fixed, packs: Floats) -> Floats:
    """By field of `Summary` and assignment."""
    n = len(fixed.weights)
    largest_group = np.diff(fixed.first_unit).max()
    slopes = np.empty((len(fixed.to_slopes), WIDTH))
    fitted = np.empty((n, WIDTH))
    result = np.empty((5, len(packs) * WIDTH))
    for pack in range(len(packs)):
        treated = packs[pack]
        multiply(fixed.to_slopes, treated, slopes)
        multiply(fixed.from_slopes, slopes, fitted)
        sums = _Sums(
            differences=np.zeros((_COLUMNS, WIDTH)),
            covariances=np.zeros((_COLUMNS, _COLUMNS, WIDTH)),
            overall=np.zeros((2, 2, WIDTH)),
            freedom=np.zeros(WIDTH),
            columns=np.empty((_COLUMNS, largest_group, WIDTH)),
            treated_sums=np.empty((_COLUMNS, WIDTH)),
        )
        _add_groups(fixed, treated, fitted, sums)
        for lane in range(WIDTH):
            for field, value in enumerate(_summary(sums, lane, n)):
                result[field, pack * WIDTH + lane] = value
    return result


@step
def _add_groups(fixed: _Fixed, treated: Floats, fitted: Floats, sums: _Sums) -> None:
    """A group with one arm adds nothing."""
    for group in range(len(fixed.first_unit) - 1):
        start = fixed.first_unit[group]
        size = fixed.first_unit[group + 1] - start
        count = _sum_treated(fixed, treated, fitted, start, size, sums)
        fewest = lanes.where_positive(2 * count - size, size - count, count)
        # Times a column's sum over the treated, this gives its difference in means times the size.
        factor = lanes.where_positive(fewest, size**2 / (count * (size - count)), 0.0)
        _add(sums.freedom, 0, lanes.where_positive(fewest - 1, fewest - 1, fewest))

        # An arm of one unit has no variance of its own, so its group gives the product of two columns' differences.
        lone_factor = lanes.where_positive(fewest - 1, 0.0, factor * factor)
        for first in range(_COLUMNS):
            first_sum = lanes.load(sums.treated_sums, first)
            _add(sums.differences, first, factor * first_sum)
            for second in range(first + 1):
                _add(sums.covariances[first], second, lone_factor * first_sum * lanes.load(sums.treated_sums, second))
        if size >= 4:
            _add_arms(treated[start : start + size], count, fewest, sums)
        for first in range(2):
            for second in range(first + 1):
                _add(sums.overall[first], second, factor * fixed.group_products[group, first, second])


@step
def _sum_treated(fixed: _Fixed, treated: Floats, fitted: Floats, start: int, size: int, sums: _Sums) -> Lanes:
    """Fill in one group's `treated_sums`, and its `columns` if `_add_arms` needs them. Count its treated units."""
    count = lanes.spread(0.0)
    weight = lanes.spread(0.0)
    outcome = lanes.spread(0.0)
    dose = lanes.spread(0.0)
    fit = lanes.spread(0.0)
    for place in range(size):
        i = np.uint64(start + place)
        is_treated = lanes.load(treated, i)
        count += is_treated
        weight += is_treated * fixed.weights[i]
        outcome += is_treated * fixed.scores[i, _OUTCOME]
        dose += is_treated * fixed.scores[i, _DOSE]
        fit += is_treated * lanes.load(fitted, i)
    mean = weight * (1 / size)
    lanes.store(sums.treated_sums, _OUTCOME, outcome)
    lanes.store(sums.treated_sums, _DOSE, dose)
    lanes.store(sums.treated_sums, _TREATMENT, weight - count * mean - fit)
    if size >= 4:
        for place in range(size):
            i = np.uint64(start + place)
            lanes.store(sums.columns[_OUTCOME], place, lanes.spread(fixed.scores[i, _OUTCOME]))
            lanes.store(sums.columns[_DOSE], place, lanes.spread(fixed.scores[i, _DOSE]))
            score = lanes.load(treated, i) * fixed.weights[i] - mean - lanes.load(fitted, i)
            lanes.store(sums.columns[_TREATMENT], place, score)
    return count


@step
def _add_arms(treated: Floats, count: Lanes, fewest: Lanes, sums: _Sums) -> None:
    """Add one group's covariances within its arms, in the assignments that give each arm two units or more."""
    size = len(treated)
    controls = size - count
    treated_factor = lanes.where_positive(fewest - 1, size**2 / (count * (count - 1)), 0.0)
    control_factor = lanes.where_positive(fewest - 1, size**2 / (controls * (controls - 1)), 0.0)
    of_means = lanes.where_positive(fewest - 1, treated_factor / count + control_factor / controls, 0.0)
    for first in range(_COLUMNS):
        for second in range(first + 1):
            total = lanes.spread(0.0)
            for i in range(size):
                factor = lanes.where_positive(lanes.load(treated, i), treated_factor, control_factor)
                total += factor * lanes.load(sums.columns[first], i) * lanes.load(sums.columns[second], i)
            total -= of_means * lanes.load(sums.treated_sums, first) * lanes.load(sums.treated_sums, second)
            _add(sums.covariances[first], second, total)


@step
def _add(array: Floats, row: int, values: Lanes) -> None:
    lanes.store(array, row, lanes.load(array, row) + values)


@step
def _summary(sums: _Sums, lane: int, n: int) -> Summary:
    unexplained = sums.differences[_TREATMENT, lane]
    if abs(unexplained) < 1e-9:  # The covariates or the groups fix this treatment, so it shows nothing.
        return Summary(0.0, 0.0, 0.0, 0.0, 0.0)
    scale = abs(unexplained) / n
    return Summary(
        outcome=sums.differences[_OUTCOME, lane],
        dose=sums.differences[_DOSE, lane],
        outcome_variance=_covariance(sums, lane, _OUTCOME, _OUTCOME) * scale,
        covariance=_covariance(sums, lane, _DOSE, _OUTCOME) * scale,
        dose_variance=_covariance(sums, lane, _DOSE, _DOSE) * scale,
    )


@step
def _covariance(sums: _Sums, lane: int, first: int, second: int) -> float:
    """Of two columns' differences, from their residuals: each column less its estimated slope times the treatment."""
    first_slope = sums.differences[first, lane] / sums.differences[_TREATMENT, lane]
    second_slope = sums.differences[second, lane] / sums.differences[_TREATMENT, lane]
    with_treatment = sums.covariances[_TREATMENT]
    total = sums.covariances[first, second, lane] + first_slope * second_slope * with_treatment[_TREATMENT, lane]
    total -= first_slope * with_treatment[second, lane] + second_slope * with_treatment[first, lane]
    # A variance from very few units is mostly noise, so that over all assignments steadies it.
    return total + STEADYING_FREEDOM / sums.freedom[lane] * sums.overall[first, second, lane]
