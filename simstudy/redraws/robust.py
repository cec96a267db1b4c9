"""`Robust`, the estimator behind `analyze`, for a batch of assignments."""

from dataclasses import replace

import numpy as np

from simstudy.arrays import Bools, Ints, codes
from simstudy.as_randomized import check_estimand_for
from simstudy.batch import Assignments, Estimates
from simstudy.data import Sample
from simstudy.protocols import Estimand
from simstudy.replication import observe
from simstudy.robust.cautions import NO_DOUBT
from simstudy.robust.estimator import Robust, linear_form, trial_of
from simstudy.robust.trial import WEAK_INSTRUMENT, Inference
from simstudy.weighted import arm_effects_in

ENTRIES_AT_ONCE = 2**17  # Assignments times units times covariates. More would no longer stay in the cache.


def fit_robust(estimator: Robust, sample: Sample, assignments: Assignments, estimand: Estimand) -> Estimates:
    """What `estimator.fit` gives for each assignment. An error in any of them is raised for all."""
    example = assignments.example
    treatment = example.treatment
    data = observe(sample, example)
    check_estimand_for(example, estimand)
    effects = arm_effects_in(estimand)
    linear, weights = linear_form(estimand, data)
    regressors = linear.regressors(sample.covariates)
    trial = trial_of(example, weights, estimator.adjusters(data, example, weights), estimator.adjust)

    all_places = assignments.remember((_places,), lambda: _places(assignments))
    columns = trial.covariates.shape[1] + len(regressors.x)
    at_once = max(ENTRIES_AT_ONCE // (len(sample) * columns), 1)
    parts = []
    for first in range(0, len(assignments), at_once):
        places = all_places[first : first + at_once]
        if effects is not None:
            contrasts = effects.matrix(example.arm_names)
            parts.append(replace(trial, places=places).compare_arms(contrasts, sample.outcomes[places, treatment]))
            continue
        outcome = np.where(treatment, sample.y1[places], sample.y0[places])
        dose = np.broadcast_to(treatment.astype(float), places.shape)
        if linear.among_compliers:
            dose = np.where(treatment, linear.takeup(sample.takeup1)[places], linear.takeup(sample.takeup0)[places])
        parts.append(replace(trial, places=places).infer(regressors, outcome, dose, linear.among_compliers))

    def joined(field: str) -> np.ndarray:
        return np.hstack([[getattr(term, field) for term in part.terms] for part in parts])

    return Estimates(
        estimate=joined("estimate"),
        se_finite=np.sqrt(joined("finite_variance")),
        se_super=np.sqrt(joined("super_variance")),
        freedom=joined("freedom"),
        warned=np.concatenate([_warned(part) for part in parts]),
    )


def _places(assignments: Assignments) -> Ints:
    """For each assignment, the unit to put in each place: one with the group and the arm that the example has there."""
    example = assignments.example
    assert example.drawn_in is not None, "A design that draws batches says what it draws in."
    first_arm = example.arm_count * codes(example.drawn_in)
    small = np.min_scalar_type(first_arm.max() + example.arm_count)  # NumPy sorts small integers in linear time.
    by_arm = np.argsort((first_arm + assignments.treatments).astype(small), axis=1, kind="stable")
    places = np.empty_like(by_arm)
    places[:, np.argsort(first_arm + example.treatment, kind="stable")] = by_arm
    return places


def _warned(inference: Inference) -> Bools:
    """Whether `Robust.fit` would have a warning."""
    reasons = [term.doubt != NO_DOUBT for term in inference.terms]
    reasons += [~np.isnan(strength) for strength in inference.weak_strengths]
    if inference.first_stage is not None:
        reasons.append(~(inference.first_stage.strength >= WEAK_INSTRUMENT))
    return np.any(reasons, axis=0)
