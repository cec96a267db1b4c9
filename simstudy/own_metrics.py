"""Metrics that users write."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from simstudy.arrays import Floats
from simstudy.measurement import UNKNOWN, Measurement, mean
from simstudy.returns import WrongReturn
from simstudy.seeds import stream

if TYPE_CHECKING:
    import pandas as pd

RESAMPLES = 400


class Metric(Protocol):
    """A measure of performance of your own: any function, or any object that can be called, of this form.

    It gets the replications of one term of one cell that did not fail, as a DataFrame. The columns are those of
    `Result.replications`, with `low_finite`, `high_finite`, `low_super` and `high_super` for the intervals' ends. With
    redraws, each row is a sample's first assignment. It returns either of these:

    - A value for each row. The metric is their mean, leaving out any NaN.
    - One number, such as a median. Its Monte Carlo error is then found by resampling the rows 400 times.

    Examples
    --------
    >>> import simstudy
    >>> def absolute_error(replications):
    ...     return abs(replications["estimate"] - replications["truth_super"])
    >>> def median_width(replications):
    ...     return (replications["high_super"] - replications["low_super"]).median()
    >>> metrics = {"absolute_error": absolute_error, "median_width": median_width}
    >>> dgps = {"model": simstudy.Dominant()}
    >>> study = simstudy.Study(dgps, {"C": simstudy.Stratified()}, {"n": [100]}, metrics=metrics)
    >>> simstudy.run(study, reps=200).performance[["estimator", *metrics]].round(1)
        estimator  absolute_error  median_width
    0  unadjusted             0.5           2.8
    1    adjusted             0.4           2.1
    """

    def __call__(self, replications: "pd.DataFrame") -> Any: ...


def measure(metric: Metric, replications: "pd.DataFrame", resamples: int = RESAMPLES) -> Measurement:
    count = len(replications)
    if count == 0:
        return UNKNOWN
    values = _evaluate(metric, replications.copy())
    if values.ndim == 1:
        return mean(values)
    if count < 2 or resamples < 2:
        return Measurement(float(values), np.nan)
    rng = stream(0, "own metric")
    again = []
    for _ in range(resamples):
        resampled = replications.take(rng.integers(count, size=count)).reset_index(drop=True)
        again.append(_evaluate(metric, resampled))
    return Measurement(float(values), float(np.std(again, ddof=1)))


def _evaluate(metric: Metric, replications: "pd.DataFrame") -> Floats:
    count = len(replications)
    returned = metric(replications)
    expected = f"one number, or one for each of its {count} rows (NaN for a row to leave out)"
    try:
        values = np.asarray(returned, float)
    except (TypeError, ValueError):
        raise WrongReturn("metric", expected, returned) from None
    if returned is None or values.shape not in ((), (count,)):
        raise WrongReturn("metric", expected, returned)
    return values
