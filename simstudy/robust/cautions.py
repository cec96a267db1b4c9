"""Where an estimate is far from normal: widening its interval, and saying when that is not enough."""

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.robust.model import Model

FEW_EVENTS = 5  # With fewer in an arm, there is a notice.
SKEW_FACTOR = 0.5  # Of the squared skewness, beside 1 / freedom. It was chosen by simulation.
FEWEST_UNITS = 20  # The smallest trial of the stress study.
LEAST_FREEDOM = 2  # Skew takes the degrees of freedom no lower.
DOUBTFUL_FREEDOM = 1.5  # With less freedom there is a warning,
MOST_SKEW = 1.5  # and so there is with a more skewed estimate.
USE_RANDOMIZATION = (
    "Add --test: its randomization interval is exact if the effect is the same for every unit. "
    "If the effect may vary, report the wider of the two."
)
POOL_LEVELS = "Do not rely on this term. Pool its levels, or use fewer heterogeneity covariates."

NO_DOUBT = 0
FEW_UNITS = 1
TOO_SKEWED = 2
LACKS_AN_ARM = 3
DOUBTS = {
    NO_DOUBT: "",
    FEW_UNITS: "With so few units, the usual intervals are very wide and lean on a normal outcome.",
    TOO_SKEWED: "The outcome is too skewed for the usual intervals, with so few units in an arm.",
    LACKS_AN_ARM: "The units that this term rests on lack an arm.",
}


def is_binary(outcome: Floats) -> Bools:
    """Two values, or nothing but 0s or 1s."""
    low = outcome.min(axis=-1)
    high = outcome.max(axis=-1)
    at_either_end = ((outcome == low[..., None]) | (outcome == high[..., None])).all(axis=-1)
    return np.where(low == high, (low == 0) | (low == 1), at_either_end)


def unseen_event_variance(outcome: Floats, treatment: Ints, on_outcomes: Floats) -> Floats:
    """An arm with no events shows no variance, though its rate need not be 0. This is what the arms fall short by."""
    binary = is_binary(outcome)
    shortfall = np.zeros(binary.shape)
    if not binary.any():
        return shortfall
    event = outcome == outcome.max(axis=-1, keepdims=True)
    for arm in range(treatment.max() + 1):
        in_arm = treatment == arm
        squares = on_outcomes[..., in_arm] ** 2
        total = squares.sum(axis=-1) + 1e-300  # A contrast may leave an arm out.
        effective_units = np.abs(on_outcomes[..., in_arm]).sum(axis=-1) ** 2 / total
        seen_rate = np.vecdot(squares, event[..., in_arm]) / total
        least_rate = 1 / (effective_units + 2)  # Laplace's estimate of a rate, after no events.
        missing_variance = least_rate * (1 - least_rate) - seen_rate * (1 - seen_rate)
        shortfall += total * np.maximum(missing_variance, 0.0)
    spread = np.ptp(outcome, axis=-1)
    event_size = np.where(spread == 0, 1.0, spread)  # With no spread, the outcome is all 0 or all 1.
    return np.where(binary, shortfall * event_size**2, 0.0)


def few_events(outcome: Floats, treatment: Ints) -> list[str]:
    """A notice if an arm of a binary outcome has few of either value. Otherwise none."""
    if not is_binary(outcome):
        return []
    rarer = outcome == outcome.max()
    if 2 * rarer.sum() > len(outcome):
        rarer = ~rarer
    events = np.bincount(treatment, rarer)
    units = np.bincount(treatment)
    if min(events.min(), (units - events).min()) >= FEW_EVENTS:
        return []
    if len(units) == 2:
        counted = f"{events[1]:.0f} of {units[1]} treated and {events[0]:.0f} of {units[0]} control units"
    else:
        counted = (
            ", ".join(f"{some:.0f} of {count}" for some, count in zip(events, units, strict=True)) + " units, by arm"
        )
    return [
        f"Few events: the rarer outcome occurs in {counted}. The intervals allow for that, but are rough. The "
        "randomization test of no effect, which --test gives, is exact."
    ]


def skewness(model: Model, on_outcomes: Floats, residual: Floats, rounding_error: Floats) -> Floats:
    """Of the estimate, if every unit's error is shaped like the residuals of both arms together.

    The smaller arm alone would not do: an interval misses just when that arm has none of the long tail.
    Residuals whose variance is within `rounding_error` have no shape.
    """
    # Taking out an intercept shrinks the residuals' moments. These divisors make up for it.
    intercept = model.comparisons.intercept
    size = np.bincount(intercept)[intercept]
    square_divisor = (1 - 1 / size).sum()
    cube_divisor = ((1 - 1 / size) * (1 - 2 / size)).sum()
    if cube_divisor < 1:
        return np.zeros(residual.shape[:-1])
    squares = residual**2
    second_moment = squares.sum(axis=-1) / square_divisor
    third_moment = np.vecdot(squares, residual) / cube_divisor
    error_skewness = np.where(second_moment > rounding_error, third_moment / second_moment**1.5, 0.0)
    return error_skewness * np.vecdot(on_outcomes**2, on_outcomes) / np.vecdot(on_outcomes, on_outcomes) ** 1.5


def allow_for_skew(freedom: Floats, skewness: Floats) -> Floats:
    """Skew costs a symmetric interval coverage in proportion to its square, just as 1 / freedom does."""
    reduced = 1 / (1 / freedom + SKEW_FACTOR * skewness**2)
    floor = np.minimum(freedom, LEAST_FREEDOM)
    return np.maximum(reduced, floor)


def doubt(units: int, freedom: Floats, skewness: Floats) -> Ints:
    """Why an interval should not be trusted, as a key of DOUBTS."""
    too_few = (units < FEWEST_UNITS) | (freedom < DOUBTFUL_FREEDOM)
    from_skew = np.where(np.abs(skewness) > MOST_SKEW, TOO_SKEWED, NO_DOUBT)
    return np.where(too_few, FEW_UNITS, from_skew)
