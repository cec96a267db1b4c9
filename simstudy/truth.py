"""The superpopulation value of an estimand."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.data import Sample
from simstudy.errors import stop_at_machine_fault
from simstudy.given_estimands import ConstantEstimand, FunctionEstimand
from simstudy.protocols import DGP, Estimand
from simstudy.seeds import stream

BATCHES = 10
BATCH_SIZE = 100_000
DEPENDENT_UNITS = 1.8  # Batches of independent units spread so many times more than expected once in 1,000 times.


class Truth(NamedTuple):
    """The value of an estimand in the population that a DGP draws from. `superpopulation_value` returns one.

    Parameters
    ----------
    value : array of shape (terms,)
        The value of each term.
    mcse : array of shape (terms,)
        Its Monte Carlo standard error, if it had to be simulated. It is 0 where the value is exact.

    Examples
    --------
    >>> import simstudy
    >>> simstudy.superpopulation_value(simstudy.Dominant(), simstudy.CATE())
    Truth(value=array([0., 4.]), mcse=array([0., 0.]))
    """

    value: Floats
    mcse: Floats


def superpopulation_value(dgp: DGP, estimand: Estimand, share: float = 0.5) -> Truth:
    """The value of an estimand in the *superpopulation*: the whole population that a DGP draws its units from.

    It comes from the first of these that the DGP offers:

    1. `true_value(estimand)`, which returns a closed form, or None if it has none for this estimand.
    2. `population()`, which returns the `Sample` whose rows the DGP draws with replacement.
    3. A million draws, always with the same seeds. Their Monte Carlo error is reported.

    Parameters
    ----------
    dgp : DGP
        The model that draws the units.
    estimand : Estimand
        What to find the value of.
    share : float, default 0.5
        The probability of treatment. Only a `GMM` estimand can depend on it.

    Returns
    -------
    Truth
        The value of each term, and its Monte Carlo standard error.

    Examples
    --------
    The effect is the square of a standard normal, whose mean is 1:

    >>> import simstudy
    >>> class SquaredEffect:
    ...     def sample(self, n, rng):
    ...         x = rng.normal(size=n)
    ...         return simstudy.Sample(x, y0=x, y1=x + x**2)
    >>> truth = simstudy.superpopulation_value(SquaredEffect(), simstudy.ATE())
    >>> truth.value.round(2), truth.mcse.round(4)
    (array([1.]), array([0.0014]))
    """
    if isinstance(estimand, ConstantEstimand):
        return Truth(value=np.array([estimand.number]), mcse=np.zeros(1))
    value = None
    if hasattr(dgp, "true_value"):
        value = dgp.true_value(estimand)
    if value is None and hasattr(dgp, "population"):
        value = estimand.value(dgp.population(), share)
    if value is None:
        return _simulated_value(dgp, estimand, share)
    exact = np.atleast_1d(np.asarray(value, float))
    return Truth(value=exact, mcse=np.zeros_like(exact))


def _simulated_value(dgp: DGP, estimand: Estimand, share: float) -> Truth:
    values = []
    variances = []
    for sample in _large_samples(dgp):
        values.append(estimand.value(sample, share))
        if not isinstance(estimand, FunctionEstimand):
            control, treated = estimand.arm_influence(sample, share)
            sampling_influence = share * treated + (1 - share) * control
            variances.append(sampling_influence.var(axis=1))
    mcse = np.std(values, axis=0, ddof=1) / BATCHES**0.5
    if variances:
        if_independent = np.sqrt(np.mean(variances, axis=0) / (BATCHES * BATCH_SIZE))
        mcse = np.where(mcse > DEPENDENT_UNITS * if_independent, mcse, if_independent)
    return Truth(value=np.mean(values, axis=0), mcse=mcse)


def _large_samples(dgp: DGP) -> Iterator[Sample]:
    """A DGP that fails now and then, as it may in the replications, still gets its true value."""
    successes = 0
    failures = 0
    while successes < BATCHES:
        attempt = successes + failures
        try:
            sample = dgp.sample(BATCH_SIZE, stream(0, "truth", attempt))
        except Exception as error:
            stop_at_machine_fault(error)
            failures += 1
            if failures == 2 * BATCHES:
                raise
        else:
            successes += 1
            yield sample
