"""Where an estimate is far from normal: widening its interval, and saying when that is not enough."""

import numpy as np

from simstudy.arrays import Floats, Ints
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


def is_binary(outcome: Floats) -> bool:
    """Two values, or nothing but 0s or 1s."""
    low = outcome.min()
    high = outcome.max()
    if low == high:
        return low in (0, 1)
    return bool(((outcome == low) | (outcome == high)).all())


def unseen_event_variance(outcome: Floats, treatment: Ints, on_outcomes: Floats) -> float:
    """An arm with no events shows no variance, though its rate need not be 0. This is what the arms fall short by."""
    if not is_binary(outcome):
        return 0.0
    event = outcome == outcome.max()
    shortfall = 0.0
    for in_arm in (treatment == 0, treatment == 1):
        squares = on_outcomes[in_arm] ** 2
        effective_units = np.abs(on_outcomes[in_arm]).sum() ** 2 / squares.sum()
        seen_rate = squares @ event[in_arm] / squares.sum()
        least_rate = 1 / (effective_units + 2)  # Laplace's estimate of a rate, after no events.
        missing_variance = least_rate * (1 - least_rate) - seen_rate * (1 - seen_rate)
        shortfall += squares.sum() * max(missing_variance, 0.0)
    event_size = float(np.ptp(outcome))
    if event_size == 0:  # The outcome is all 0 or all 1.
        event_size = 1.0
    return shortfall * event_size**2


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
    return [
        f"Few events: the rarer outcome occurs in {events[1]:.0f} of {units[1]} treated and {events[0]:.0f} of "
        f"{units[0]} control units. The intervals allow for that, but are rough. The randomization test of no "
        "effect, which --test gives, is exact."
    ]


def skewness(model: Model, on_outcomes: Floats, residual: Floats) -> float:
    """Of the estimate, if every unit's error is shaped like the residuals of both arms together.

    The smaller arm alone would not do: an interval misses just when that arm has none of the long tail.
    """
    # Taking out an intercept shrinks the residuals' moments. These divisors make up for it.
    intercept = model.comparisons.intercept
    size = np.bincount(intercept)[intercept]
    square_divisor = (1 - 1 / size).sum()
    cube_divisor = ((1 - 1 / size) * (1 - 2 / size)).sum()
    squares = residual**2
    if cube_divisor < 1 or not squares.any():
        return 0.0
    second_moment = squares.sum() / square_divisor
    third_moment = squares @ residual / cube_divisor
    error_skewness = third_moment / second_moment**1.5
    return error_skewness * (on_outcomes**2 @ on_outcomes) / (on_outcomes @ on_outcomes) ** 1.5


def allow_for_skew(freedom: float, skewness: float) -> float:
    """Skew costs a symmetric interval coverage in proportion to its square, just as 1 / freedom does."""
    reduced = 1 / (1 / freedom + SKEW_FACTOR * skewness**2)
    floor = min(freedom, LEAST_FREEDOM)
    return max(reduced, floor)


def doubt(units: int, freedom: float, skewness: float) -> str:
    """Why an interval should not be trusted, or nothing."""
    if units < FEWEST_UNITS or freedom < DOUBTFUL_FREEDOM:
        return "With so few units, the usual intervals are very wide and lean on a normal outcome."
    if abs(skewness) > MOST_SKEW:
        return "The outcome is too skewed for the usual intervals, with so few units in an arm."
    return ""
