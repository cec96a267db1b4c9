"""The paper's estimators of the ATE, LATE, CATE and CLATE, for a batch of assignments."""

import numpy as np

import simstudy.lanes as lanes
from simstudy.arrays import Floats
from simstudy.basis import NO_BASIS, Basis
from simstudy.batch import Assignments, Estimates
from simstudy.data import Sample
from simstudy.estimands import LinearEstimand, check_one_step
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.inference import ESTIMATE, SE_FINITE, SE_SUPER
from simstudy.jit import kernel, step
from simstudy.lanes import WIDTH, Lanes
from simstudy.redraws.moments import Problem, new_moments, solve, term_estimate, term_influence
from simstudy.redraws.packed import Packed, PackedBasis, packed, packed_basis
from simstudy.redraws.variances import adjust, arm_means, fit_slopes, new_adjustment, variance_parts

_NO_TAKEUP: Floats = np.empty((0, 2))


def basis_for(estimator: Unadjusted | Adjusted, sample: Sample, assignments: Assignments) -> Basis:
    """What the estimator adjusts for. It is the same in every assignment."""
    example = assignments.example
    if isinstance(estimator, Unadjusted):
        return NO_BASIS
    if estimator.covariates is None:
        return example.basis
    covariates = sample.covariates
    h = covariates.shared(covariates.expand(estimator.covariates))
    return example.remember((h,), lambda: example.basis_of(h))


def fit_paper(
    estimator: Unadjusted | Adjusted, sample: Sample, assignments: Assignments, estimand: LinearEstimand
) -> Estimates:
    """What `estimator.fit` gives for each assignment."""
    one_step = isinstance(estimator, Adjusted) and estimator.one_step
    check_one_step(estimand, one_step)
    batch = packed(assignments)
    basis = packed_basis(assignments, basis_for(estimator, sample, assignments))
    problem = assignments.remember((sample, estimand), lambda: _problem(sample, estimand, batch))
    rows = _fit(problem, batch, basis, bool(one_step))[:, :, : len(assignments)]
    return Estimates(rows[ESTIMATE], rows[SE_FINITE], rows[SE_SUPER])


def _problem(sample: Sample, estimand: LinearEstimand, batch: Packed) -> Problem:
    def by_arm(control: Floats, treated: Floats) -> Floats:
        values = np.empty((len(sample), 2))
        values[:, 0] = control[batch.order]
        values[:, 1] = treated[batch.order]
        return values

    x, contrasts = estimand.regressors(sample.covariates)
    takeup = _NO_TAKEUP
    if estimand.among_compliers:
        takeup = by_arm(estimand.takeup(sample.takeup0), estimand.takeup(sample.takeup1))
    return Problem(
        x=x.take(batch.order, axis=1),
        contrasts=contrasts,
        outcome=by_arm(sample.y0, sample.y1),
        takeup=takeup,
        centre=bool(estimand.centre),
    )


@kernel
def _fit(problem: Problem, batch: Packed, basis: PackedBasis, one_step: bool) -> Floats:
    """The rows ESTIMATE, SE_FINITE and SE_SUPER, by term and assignment."""
    size, n = problem.x.shape
    terms = len(problem.contrasts)
    width = len(basis.to_slopes)
    moments = new_moments(size, n)
    room = new_adjustment(width, n)
    influence = np.empty((n, WIDTH))
    result = np.empty((3, terms, len(batch.treated) * WIDTH))
    for pack in range(len(batch.treated)):
        treated = batch.treated[pack]
        solve(problem, batch, treated, moments)
        for term in range(terms):
            if width > 0 and one_step:
                term_influence(problem, moments, term, moments.response, influence)
                fit_slopes(influence, arm_means(influence, batch, treated), batch, treated, basis, room)
            term_influence(problem, moments, term, moments.residual, influence)
            means = arm_means(influence, batch, treated)
            if width > 0 and not one_step:
                fit_slopes(influence, means, batch, treated, basis, room)

            adjusted = adjust(influence, means, batch, treated, room)
            parts = variance_parts(room.residual, batch, treated)
            bound = lanes.root(parts.treated) + lanes.root(parts.control)
            lanes.store(result[ESTIMATE, term], pack, term_estimate(problem, moments, term) - adjusted.shift)
            lanes.store(result[SE_FINITE, term], pack, _standard_error(bound * bound, n))
            lanes.store(result[SE_SUPER, term], pack, _standard_error(adjusted.variance - parts.explained, n))
    return result


@step
def _standard_error(variance: Lanes, n: int) -> Lanes:
    """NaN, never 0, where the variance estimate is not positive."""
    return lanes.root(lanes.where_positive(variance, variance / n, np.nan))
