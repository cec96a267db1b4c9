"""The estimate, variances and degrees of freedom of one term."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.robust import cautions
from simstudy.robust.model import Model, Prediction
from simstudy.robust.variance import assignment_variance, sampling_variance


class Term(NamedTuple):
    """What the data cannot give is NaN."""

    estimate: Floats
    finite_variance: Floats
    super_variance: Floats
    freedom: Floats
    doubt: Ints  # Why its intervals should not be trusted, as a key of `cautions.DOUBTS`.


def infer_term(
    model: Model, prediction: Prediction, outcome: Floats, x: Floats, on_outcomes: Floats, loading: Floats
) -> Term:
    """For the term that estimates `loading` times the units' effects by `on_outcomes` times their outcomes.

    `x` has a row for each moderator.
    """
    # The weights must cancel any outcome that is linear in x, and recover any effect that is.
    uncancelled = np.abs(np.matvec(x, on_outcomes))
    unrecovered = np.abs(np.matvec(x, on_outcomes * model.comparisons.dose - loading))
    lacks_an_arm = np.maximum(uncancelled, unrecovered).max(axis=-1) > 1e-6 * np.abs(loading).sum(axis=-1)

    centred = outcome - outcome.mean(axis=-1, keepdims=True)
    variance, freedom = assignment_variance(model, on_outcomes, prediction.residual)
    variance = variance + cautions.unseen_event_variance(outcome, model.treatment, on_outcomes)
    rounding_error = 1e-24 * np.vecdot(centred, centred) / outcome.shape[-1]  # In the variance of one outcome.
    has_variance = (variance > rounding_error * np.vecdot(on_outcomes, on_outcomes)) & ~lacks_an_arm
    variance = np.where(has_variance, variance, np.nan)

    skewness = cautions.skewness(model, on_outcomes, prediction.residual, rounding_error)
    doubt = cautions.doubt(outcome.shape[-1], freedom, skewness)
    doubt = np.where(has_variance & ~cautions.is_binary(outcome), doubt, cautions.NO_DOUBT)
    freedom = np.where(has_variance, cautions.allow_for_skew(freedom, skewness), freedom)
    return Term(
        estimate=np.where(lacks_an_arm, np.nan, np.vecdot(on_outcomes, centred)),
        finite_variance=variance,
        super_variance=variance + sampling_variance(model, loading, prediction),
        freedom=np.where(lacks_an_arm, np.nan, freedom),
        doubt=np.where(lacks_an_arm, cautions.LACKS_AN_ARM, doubt),
    )
