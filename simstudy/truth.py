"""The superpopulation value of an estimand."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.data import Sample
from simstudy.protocols import DGP, Estimand
from simstudy.seeds import stream

BATCHES, BATCH_SIZE = 10, 100_000


class Truth(NamedTuple):
    value: Floats
    mcse: Floats  # 0 where the value is exact.


def superpopulation_value(dgp: DGP, estimand: Estimand, share: float = 0.5) -> Truth:
    """From the first of these that the DGP offers.

    1. `true_value(estimand)`: a closed form, or None if it has none for this estimand.
    2. `population()`: the `Sample` whose rows it draws with replacement.
    3. A million draws, whose Monte Carlo error is reported.
    """
    value = dgp.true_value(estimand) if hasattr(dgp, "true_value") else None
    if value is None and hasattr(dgp, "population"):
        value = estimand.value(dgp.population(), share)
    if value is not None:
        exact = np.atleast_1d(np.asarray(value, float))
        return Truth(exact, np.zeros_like(exact))
    values, variances = [], []
    for sample in _large_samples(dgp):
        control, treated = estimand.arm_influence(sample, share)
        values.append(estimand.value(sample, share))
        variances.append((share * treated + (1 - share) * control).var(axis=1))
    return Truth(np.mean(values, axis=0), np.sqrt(np.mean(variances, axis=0) / (BATCHES * BATCH_SIZE)))


def _large_samples(dgp: DGP) -> Iterator[Sample]:
    """A DGP that fails now and then, as it may in the replications, still gets its true value."""
    failures = 0
    for attempt in range(3 * BATCHES):
        if attempt - failures == BATCHES:
            return
        try:
            yield dgp.sample(BATCH_SIZE, stream(0, "truth", attempt))
        except Exception:
            failures += 1
            if failures == 2 * BATCHES:
                raise
