"""The randomization test, and the interval of the effects that it does not reject."""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, codes, floats
from simstudy.assignment import Assignment
from simstudy.data import Observed
from simstudy.errors import InputError, check_count, check_level
from simstudy.estimands import CATE
from simstudy.jit import kernel
from simstudy.protocols import Estimand, Estimate, Interval
from simstudy.robust.estimator import Robust, linear_form
from simstudy.robust.statistic import CROSS, DOSE, DOSE_SQUARE, OUTCOME, SQUARE, Statistic
from simstudy.seeds import stream

MAX_DRAWS = 10**6
REACHES = 2.0 ** np.arange(-4, 20, 0.25)  # How many standard errors from the estimate to look for accepted effects.


class Inverted(NamedTuple):
    """The test of no effect, and the ends of the interval. An end is infinite if no effect is rejected that way."""

    p_value: float
    p_value_mcse: float
    low: float
    high: float


@dataclass(frozen=True)
class Randomization:
    """`Robust`'s estimate, with the interval of the constant effects that a randomization test does not reject.

    The test takes a supposed effect out of the outcomes, redraws treatment by the design, and compares
    studentized, covariate-adjusted differences. It is exact at any n if the effect is the same for every unit,
    and approximate otherwise. The assignment must come from `designs.Recommended` or `designs.from_groups`.

    Parameters
    ----------
    draws : int
        How many times to redraw treatment.
    level : float
        The interval's level. In a study, it must be the study's.
    seed : int
        For the redraws.
    only_if_warned : bool
        Keep `Robust`'s own intervals unless it warns. This saves a study most of the redraws.

    Examples
    --------
    >>> import numpy as np
    >>> from designs import from_groups
    >>> from simstudy import ATE, Covariates, Observed, Randomization
    >>> pairs = from_groups(treatment=[1, 0] * 8, groups=np.arange(16) // 2)
    >>> outcome = np.array([5.0, 3, 9, 8, 4, 1, 7, 5, 6, 2, 3, 3, 8, 5, 4, 3])
    >>> data = Observed(Covariates(np.empty((16, 0))), pairs.treatment, outcome, 0.5)
    >>> np.round(Randomization(draws=9999).fit(data, pairs, ATE()).interval(), 2).ravel()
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
        """For an ATE or LATE, which may be `Weighted`. The one interval serves both targets."""
        estimate = Robust().fit(data, assignment, estimand)
        if self.only_if_warned and not estimate.warning:
            return estimate
        inverted = self.test(data, assignment, estimand)
        return replace(estimate, own_interval=Interval(np.array([inverted.low]), np.array([inverted.high]), self.level))

    def test(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Inverted:
        """The p-value of no effect on any unit, with its Monte Carlo error, and the interval's ends."""
        assignment.check_against(data)
        linear, weights = linear_form(estimand, data)
        if isinstance(linear, CATE):
            raise InputError("A randomization interval is for one constant effect. Use the ATE or the LATE.")
        if assignment.redraw is None:
            raise InputError(
                "This assignment cannot be drawn again. Make it with designs.Recommended or designs.from_groups."
            )
        dose = linear.takeup(data.takeup) if linear.among_compliers else data.treatment
        labels = assignment.groups if assignment.drawn_in is None else assignment.drawn_in
        groups = np.zeros(len(weights), np.int64) if labels is None else codes(labels)
        covariates, _ = Robust().adjusters(data, assignment, weights)
        statistic = Statistic(data.outcome, floats(dose), covariates, groups, weights)

        # Naming the stream after the treatment gives each replication of a study its own redraws.
        rng = stream(self.seed, "randomization test", hashlib.sha256(assignment.treatment.tobytes()).hexdigest())
        table = np.empty((1 + self.draws, 5))
        table[0] = statistic.row(assignment.treatment)
        for draw in range(1, len(table)):
            table[draw] = statistic.row(assignment.redraw(rng))
        p_value = _p_value(table, 0.0)
        low, high = (_end(table, 1 - self.level, direction) for direction in (-1, 1))
        return Inverted(p_value, (p_value * (1 - p_value) / self.draws) ** 0.5, low, high)


@kernel
def _p_value(table: Floats, effect: float) -> float:
    """The share of draws that are as extreme as the first, which is the actual assignment. Ties count."""
    actual, extreme = 0.0, 0
    for draw in range(len(table)):
        square, dose_square = table[draw, SQUARE], effect**2 * table[draw, DOSE_SQUARE]
        variance = square - 2 * effect * table[draw, CROSS] + dose_square
        variance = max(variance, 1e-12 * (square + dose_square), 1e-300)
        statistic = abs(table[draw, OUTCOME] - effect * table[draw, DOSE]) / np.sqrt(variance)
        if draw == 0:
            actual = statistic * (1 - 1e-7) - 1e-7
        extreme += statistic >= actual
    return extreme / len(table)


def _end(table: Floats, alpha: float, direction: int) -> float:
    """The furthest accepted effect in one direction, so that the interval spans any gaps."""
    actual = table[0]
    if abs(actual[DOSE]) < 1e-9:
        return direction * np.inf
    centre = actual[OUTCOME] / actual[DOSE]
    typical = table.mean(axis=0)
    variance = typical[SQUARE] - 2 * centre * typical[CROSS] + centre**2 * typical[DOSE_SQUARE]
    error = max(np.sqrt(max(variance, 0.0)) / abs(actual[DOSE]), 1e-6 * abs(centre)) or 1.0

    def accepts(reach: float) -> bool:
        return _p_value(table, centre + direction * reach * error) > alpha + 1e-12

    inside, outside = 0.0, np.inf
    for reach in REACHES[::-1]:
        if accepts(reach):
            inside = reach
            break
        outside = reach
    if outside == np.inf:
        return direction * np.inf
    for _ in range(30):
        middle = (inside + outside) / 2
        if accepts(middle):
            inside = middle
        else:
            outside = middle
    return float(centre + direction * outside * error)
