"""From a trial as it was observed to what our estimators compare: units of randomization that have an outcome."""

from dataclasses import replace

import numpy as np

from simstudy.arm_effects import ArmEffects
from simstudy.arrays import Floats, Ints
from simstudy.assignment import Assignment
from simstudy.clusters import SIZE, Clusters
from simstudy.data import Observed, check_one_outcome
from simstudy.errors import EstimationError, InputError
from simstudy.estimands import LinearEstimand
from simstudy.protocols import Estimand
from simstudy.weighted import Weighted, arm_effects_in, split_weights

Arguments = tuple[Observed, Assignment, Estimand]  # Those of `Estimator.fit`.


def as_randomized(data: Observed, assignment: Assignment, estimand: Estimand) -> Arguments:
    """Clusters become units, and units that dropped out are left out. Only the assignment keeps the probabilities."""
    if assignment.arms is not None:
        check_estimand_for(assignment, estimand)
    if assignment.cluster is None and data.seen is None and data.probability is None:
        return data, assignment, estimand
    assignment.check_against(data)
    if assignment.probability is None and data.probability is not None:
        assignment = replace(assignment, probability=data.probability)
    data = replace(data, probability=None)
    if assignment.cluster is not None:
        data, assignment, estimand = _by_cluster(data, assignment, estimand, Clusters(assignment.cluster))
    if data.seen is not None and not np.all(data.seen):
        data, assignment = _those_seen(data, assignment)
    return replace(data, seen=None), assignment, estimand


def check_estimand_for(assignment: Assignment, estimand: Estimand) -> None:
    if assignment.arm_count > 2 and arm_effects_in(estimand) is None:
        raise InputError("With more than two arms there is no one effect of treatment. Use the estimand ArmEffects.")


def _by_cluster(data: Observed, assignment: Assignment, estimand: Estimand, clusters: Clusters) -> Arguments:
    """A cluster counts by the units that it has an outcome for, so the estimand is still about the average unit."""
    check_one_outcome(data.outcome)
    linear, weights = split_weights(estimand, data.covariates)
    if not isinstance(linear, LinearEstimand | ArmEffects):
        raise InputError("With clusters, our estimators estimate the ATE, LATE, CATE and CLATE. Write your own.")
    if not clusters.share(data.covariates.select(getattr(linear, "by", None))):
        raise InputError("With clusters, an effect can vary only by covariates that a cluster's units share.")
    if data.seen is not None:
        weights = weights * data.seen
    size = clusters.total(weights)

    def mean(values: Floats) -> Floats:
        return clusters.total(np.where(weights > 0, values * weights, 0.0)) / np.where(size > 0, size, np.nan)

    of_clusters = clusters.assignment(assignment)
    observed = Observed(
        covariates=clusters.covariates(data.covariates, size),
        treatment=of_clusters.treatment,
        outcome=mean(data.outcome),
        share=data.share,
        takeup=None if data.takeup is None else mean(data.takeup),
        seen=size > 0,
    )
    return observed, of_clusters, Weighted(SIZE, linear)


def _those_seen(data: Observed, assignment: Assignment) -> tuple[Observed, Assignment]:
    rows: Ints = np.flatnonzero(np.asarray(data.seen))
    if np.bincount(data.treatment[rows], minlength=assignment.arm_count).min() < 2:
        raise EstimationError("After attrition, an arm has fewer than 2 units.")
    if assignment.regroup is None:
        left = replace(assignment.take(rows), drawn_in=None)
    else:
        rows, left = assignment.regroup(assignment, rows)
    observed = Observed(
        covariates=data.covariates.take(rows),
        treatment=left.treatment,
        outcome=data.outcome[rows],
        share=left.share,
        takeup=None if data.takeup is None else data.takeup[rows],
        outcome_names=data.outcome_names,
    )
    if assignment.redraw is not None and hasattr(assignment.redraw, "among"):
        drawn_in = assignment.groups if assignment.drawn_in is None else assignment.drawn_in
        left = replace(
            left, redraw=assignment.redraw.among(rows, assignment.treatment), drawn_in=np.asarray(drawn_in)[rows]
        )
    return observed, left
