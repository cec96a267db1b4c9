"""Where an estimate is far from normal: widening its interval, and saying when that is not enough."""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.robust.model import Model

FEW_EVENTS = 5
SKEW_FACTOR = 0.5
FEWEST_UNITS = 20  # The smallest trial of the stress study.
LEAST_FREEDOM = 2  # Skew takes the degrees of freedom no lower.
DOUBTFUL_FREEDOM = 1.5
MOST_SKEW = 1.5
USE_RANDOMIZATION = (
    "Add --test: its randomization interval is exact if the effect is the same for every unit. "
    "If the effect may vary, report the wider of the two."
)
POOL_LEVELS = "Do not rely on this term. Pool its levels, or use fewer heterogeneity covariates."


def is_binary(outcome: Floats) -> bool:
    """Two values, or nothing but 0s or 1s."""
    low, high = outcome.min(), outcome.max()
    if low == high:
        return low in (0, 1)
    return bool(((outcome == low) | (outcome == high)).all())


def unseen_event_variance(outcome: Floats, treatment: Ints, weights: Floats) -> float:
    """An arm with no events shows no variance, though its rate need not be 0. This is what the arms fall short by."""
    if not is_binary(outcome):
        return 0.0
    event = outcome == outcome.max()
    shortfall = 0.0
    for arm in (treatment == 0, treatment == 1):
        squares = weights[arm] ** 2
        units = np.abs(weights[arm]).sum() ** 2 / squares.sum()
        seen = squares @ event[arm] / squares.sum()
        least = 1 / (units + 2)  # Laplace's estimate of a rate, after no events.
        shortfall += squares.sum() * max(least * (1 - least) - seen * (1 - seen), 0.0)
    return shortfall * (float(np.ptp(outcome)) or 1.0) ** 2


def few_events(outcome: Floats, treatment: Ints) -> list[str]:
    if not is_binary(outcome):
        return []
    rarer = outcome == outcome.max()
    if 2 * rarer.sum() > len(outcome):
        rarer = ~rarer
    events, units = np.bincount(treatment, rarer), np.bincount(treatment)
    if min(events.min(), (units - events).min()) >= FEW_EVENTS:
        return []
    return [
        f"Few events: the rarer outcome occurs in {events[1]:.0f} of {units[1]} treated and {events[0]:.0f} of "
        f"{units[0]} control units. The intervals allow for that, but are rough. The randomization test of no "
        "effect, which --test gives, is exact."
    ]


def skewness(model: Model, weights: Floats, residual: Floats) -> float:
    """Of the estimate, if every unit's error is shaped like the residuals of both arms together.

    The smaller arm alone would not do: an interval misses just when that arm has none of the long tail.
    """
    size = np.bincount(model.cells.intercept)[model.cells.intercept]
    second = (1 - 1 / size).sum()
    third = ((1 - 1 / size) * (1 - 2 / size)).sum()
    squares = residual**2
    if third < 1 or not squares.any():
        return 0.0
    shape = (squares @ residual / third) / (squares.sum() / second) ** 1.5
    return shape * (weights**2 @ weights) / (weights @ weights) ** 1.5


def allow_for_skew(freedom: float, skewness: float) -> float:
    """Skew costs a symmetric interval coverage in proportion to its square, just as 1 / freedom does."""
    return max(1 / (1 / freedom + SKEW_FACTOR * skewness**2), min(freedom, LEAST_FREEDOM))


def doubt(units: int, freedom: float, skewness: float) -> str:
    """Why an interval should not be trusted, or nothing."""
    if units < FEWEST_UNITS or freedom < DOUBTFUL_FREEDOM:
        return "With so few units, the usual intervals are very wide and lean on a normal outcome."
    if abs(skewness) > MOST_SKEW:
        return "The outcome is too skewed for the usual intervals, with so few units in an arm."
    return ""
