"""The estimate, variances and degrees of freedom of one term."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.robust import cautions
from simstudy.robust.model import Model, Prediction
from simstudy.robust.variance import assignment_variance, sampling_variance


class Term(NamedTuple):
    """What the data cannot give is NaN."""

    estimate: float = np.nan
    finite_variance: float = np.nan
    super_variance: float = np.nan
    freedom: float = np.nan
    doubt: str = ""  # Why its intervals should not be trusted, if they should not.


def infer_term(
    model: Model, prediction: Prediction, outcome: Floats, x: Floats, on_outcomes: Floats, loading: Floats
) -> Term:
    """For the term that estimates `loading` times the units' effects by `on_outcomes` times their outcomes.

    `x` has a row for each moderator.
    """
    # The weights must cancel any outcome that is linear in x, and recover any effect that is.
    misfit = np.r_[x @ on_outcomes, x @ (on_outcomes * model.treatment - loading)]
    if np.abs(misfit).max() > 1e-6 * np.abs(loading).sum():
        return Term(doubt="The units that this term rests on lack an arm.")

    centred = outcome - np.mean(outcome)
    estimate = float(on_outcomes @ centred)
    variance, freedom = assignment_variance(model, on_outcomes, prediction.residual)
    variance += cautions.unseen_event_variance(outcome, model.treatment, on_outcomes)
    rounding_error = 1e-24 * (on_outcomes @ on_outcomes) * centred.var()
    if not variance > rounding_error:
        return Term(estimate=estimate, freedom=freedom)

    skewness = cautions.skewness(model, on_outcomes, prediction.residual)
    doubt = ""
    if not cautions.is_binary(outcome):
        doubt = cautions.doubt(len(outcome), freedom, skewness)
    return Term(
        estimate=estimate,
        finite_variance=variance,
        super_variance=variance + sampling_variance(model, loading, prediction),
        freedom=cautions.allow_for_skew(freedom, skewness),
        doubt=doubt,
    )
