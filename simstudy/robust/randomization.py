"""The randomization test, and the interval of the effects that it does not reject."""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Records, group_codes
from simstudy.as_randomized import as_randomized
from simstudy.assignment import Assignment
from simstudy.batch import batch_sizes, draw_treatments
from simstudy.data import Observed
from simstudy.errors import InputError, check_count, check_level
from simstudy.estimands import CATE
from simstudy.jit import kernel
from simstudy.protocols import Estimand, Estimate, Interval
from simstudy.robust.estimator import Robust, dose_of, linear_form
from simstudy.robust.statistic import Statistic, Summary
from simstudy.robust.two_of_several import two_arms_of
from simstudy.seeds import stream
from simstudy.weighted import arm_effects_in

MAX_DRAWS = 10**6
REACHES = 2.0 ** np.arange(-4, 20, 0.25)  # How many standard errors from the estimate to look for accepted effects.
BISECTIONS = 30
TIE = 1e-7  # Statistics this close are equal but for rounding.


class Inverted(NamedTuple):
    """A randomization test of no effect, and the interval that inverts the test. From `Randomization.test`.

    To *invert* a test is to try every constant effect, and keep those that it does not reject.

    Parameters
    ----------
    p_value : float
        The two-sided p-value of the hypothesis that treatment has no effect on any unit.
    p_value_mcse : float
        Its Monte Carlo standard error, which comes from using a limited number of redraws.
    low, high : float
        The ends of the interval. An end is infinite if no effect is rejected in that direction.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> pairs = simstudy.from_groups(treatment=[1, 0] * 8, groups=np.arange(16) // 2)
    >>> outcome = np.array([5.0, 3, 9, 8, 4, 1, 7, 5, 6, 2, 3, 3, 8, 5, 4, 3])
    >>> data = simstudy.Observed(simstudy.Covariates(np.empty((16, 0))), pairs.treatment, outcome, share=0.5)
    >>> inverted = simstudy.Randomization().test(data, pairs, simstudy.ATE())
    >>> print(f"p = {inverted.p_value:.3f}, from {inverted.low:.1f} to {inverted.high:.1f}")
    p = 0.021, from 1.0 to 3.3
    """

    p_value: float
    p_value_mcse: float
    low: float
    high: float


@dataclass(frozen=True)
class Randomization:
    """The estimate of `Robust`, with the interval of the constant effects that a randomization test does not reject.

    The test takes a supposed effect out of the outcomes, and redraws treatment by the design many times. For each draw
    it divides the covariate-adjusted difference between the arms by its standard error. It rejects the effect if few
    draws are as extreme as the actual one. It is exact at any n if the effect is the same for every unit, and
    approximate otherwise. The assignment must come from `Recommended` or `from_groups`.

    Parameters
    ----------
    draws : int, default 999
        How many times to redraw treatment, up to a million.
    level : float, default 0.95
        The probability with which the interval is meant to cover. In a study, it must be the study's.
    seed : int, default 0
        Seeds the redraws.
    only_if_warned : bool, default False
        Keep the intervals of `Robust` unless it warns. This saves a study most of the redraws.

    Raises
    ------
    InputError
        If `draws` or `level` is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> pairs = simstudy.from_groups(treatment=[1, 0] * 8, groups=np.arange(16) // 2)
    >>> outcome = np.array([5.0, 3, 9, 8, 4, 1, 7, 5, 6, 2, 3, 3, 8, 5, 4, 3])
    >>> data = simstudy.Observed(simstudy.Covariates(np.empty((16, 0))), pairs.treatment, outcome, share=0.5)
    >>> fit = simstudy.Randomization(draws=9999).fit(data, pairs, simstudy.ATE())
    >>> np.round(fit.interval(), 2).ravel()
    array([1., 3.])
    """

    draws: int = 999
    level: float = 0.95
    seed: int = 0
    only_if_warned: bool = False

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 1, MAX_DRAWS)
        check_level(self.level)

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate one effect, with the randomization interval.

        Parameters
        ----------
        data : Observed
            The trial's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned. It must be able to `redraw`.
        estimand : ATE, LATE or Weighted
            The ATE or the LATE, which may be weighted.

        Returns
        -------
        Estimate
            That of `Robust`, with an `own_interval` that serves the finite population and the superpopulation alike.

        Raises
        ------
        InputError
            If the estimand is of another kind, or the assignment cannot be drawn again.
        """
        estimate = Robust().fit(data, assignment, estimand)
        if self.only_if_warned and not estimate.warning:
            return estimate
        terms = range(len(estimate.estimate) if arm_effects_in(estimand) else 1)
        tests = [self.test(data, assignment, estimand, term) for term in terms]
        interval = Interval(np.array([test.low for test in tests]), np.array([test.high for test in tests]), self.level)
        return replace(estimate, own_interval=interval)

    def test(self, data: Observed, assignment: Assignment, estimand: Estimand, term: int = 0) -> Inverted:
        """Test that treatment has no effect on any unit, and find the constant effects that are not rejected.

        Parameters
        ----------
        data : Observed
            The trial's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned. It must be able to `redraw`.
        estimand : ATE, LATE or Weighted
            The ATE or the LATE, which may be weighted.
        term : int
            With `ArmEffects`, which term to test. It must be one arm less another. Only their units are redrawn.

        Returns
        -------
        Inverted
            The p-value, its Monte Carlo error, and the interval's ends.

        Raises
        ------
        InputError
            If the estimand is of another kind, or the assignment cannot be drawn again.
        """
        assignment.check_against(data)
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        linear, weights = linear_form(estimand, data)
        if isinstance(linear, CATE):
            raise InputError("A randomization interval is for one constant effect. Use the ATE or the LATE.")
        if assignment.redraw is None:
            raise InputError(
                "This assignment cannot be drawn again. Make it with simstudy.Recommended or simstudy.from_groups."
            )
        effects = arm_effects_in(estimand)
        if effects is not None:
            rows, assignment = two_arms_of(assignment, effects.matrix(assignment.arm_names)[term])
            data = Observed(data.covariates.take(rows), assignment.treatment, data.outcome[rows], assignment.share)
            weights = weights[rows]
        assert assignment.redraw is not None
        drawn_in = assignment.groups if assignment.drawn_in is None else assignment.drawn_in
        statistic = Statistic(
            outcome=data.outcome,
            dose=dose_of(linear, data),
            covariates=Robust().adjusters(data, assignment, weights).columns,
            groups=group_codes(drawn_in, len(weights)),
            weights=weights,
        )

        # Naming the stream after the treatment gives each replication of a study its own redraws.
        treatment_digest = hashlib.sha256(assignment.treatment.tobytes()).hexdigest()
        rng = stream(self.seed, "randomization test", treatment_digest)
        batches = [statistic.summarize(assignment.treatment[None].astype(np.int8))]
        for size in batch_sizes(self.draws, len(weights)):
            batches.append(statistic.summarize(draw_treatments(assignment.redraw, size, rng)))
        summaries = np.concatenate(batches)

        p_value = _p_value(summaries, 0.0)
        return Inverted(
            p_value=p_value,
            p_value_mcse=(p_value * (1 - p_value) / self.draws) ** 0.5,
            low=_interval_end(summaries, alpha=1 - self.level, direction=-1),
            high=_interval_end(summaries, alpha=1 - self.level, direction=1),
        )


@kernel
def _p_value(summaries: Records, effect: float) -> float:
    """The share of draws that are as extreme as the first, which is the actual assignment. Ties count."""
    threshold = 0.0
    as_extreme = 0
    for draw in range(len(summaries)):
        summary = summaries[draw]
        from_dose = effect**2 * summary.dose_variance
        variance = summary.outcome_variance - 2 * effect * summary.covariance + from_dose
        rounding_error = 1e-12 * (summary.outcome_variance + from_dose)
        variance = max(variance, rounding_error, 1e-300)
        statistic = abs(summary.outcome - effect * summary.dose) / np.sqrt(variance)
        if draw == 0:
            threshold = statistic * (1 - TIE) - TIE
        as_extreme += statistic >= threshold
    return as_extreme / len(summaries)


def _interval_end(summaries: Records, alpha: float, direction: int) -> float:
    """The furthest accepted effect in one direction, so that the interval spans any gaps."""
    actual = summaries[0]
    if abs(actual.dose) < 1e-9:
        return direction * np.inf
    estimate = actual.outcome / actual.dose
    error = _rough_error(summaries, estimate)

    def accepts(reach: float) -> bool:
        return _p_value(summaries, estimate + direction * reach * error) > alpha + 1e-12

    # Come in from far away until an effect is accepted, and then bisect the last step.
    accepted = 0.0
    rejected = np.inf
    for reach in REACHES[::-1]:
        if accepts(reach):
            accepted = reach
            break
        rejected = reach
    if rejected == np.inf:
        return direction * np.inf
    for _ in range(BISECTIONS):
        middle = (accepted + rejected) / 2
        if accepts(middle):
            accepted = middle
        else:
            rejected = middle
    return float(estimate + direction * rejected * error)


def _rough_error(summaries: Records, estimate: float) -> float:
    """A standard error of the estimate that is never 0. It only sets the scale of the search."""
    table = summaries.view(np.float64).reshape(len(summaries), -1)
    typical = Summary(*table.mean(axis=0))
    variance = typical.outcome_variance - 2 * estimate * typical.covariance + estimate**2 * typical.dose_variance
    error = np.sqrt(max(variance, 0.0)) / abs(summaries[0].dose)
    error = max(error, 1e-6 * abs(estimate))
    if error == 0:
        return 1.0
    return error
