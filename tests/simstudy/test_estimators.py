"""The paper's estimators for each kind of estimand, against peers and against each other."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit
from statsmodels.sandbox.regression.gmm import IV2SLS

import simstudy
from designs import Stratified
from simstudy import ATE, CATE, CLATE, GMM, LATE, Adjusted, Unadjusted, Weighted


def test_late_and_clate_equal_instrumental_variables(rng, experiment):
    _, data, assignment = experiment(rng, "3/10")
    wald = IV2SLS(data.outcome, sm.add_constant(data.takeup), sm.add_constant(data.treatment)).fit()
    late = Unadjusted().fit(data, assignment, LATE())
    assert late.estimate == pytest.approx([wald.params[1]], abs=1e-10)

    x = sm.add_constant(data.covariates.select("0:2"))
    peer = IV2SLS(data.outcome, x * data.takeup[:, None], x * data.contrast[:, None]).fit()
    clate = Unadjusted().fit(data, assignment, CLATE("0:2", centre=False))
    assert clate.estimate == pytest.approx(peer.params, abs=1e-10)


@pytest.mark.parametrize("n", [240, 243])
@pytest.mark.parametrize("kind", [ATE, LATE, CATE, CLATE])
def test_the_generic_path_equals_each_closed_form(rng, experiment, numbers, kind, n):
    sample, data, assignment = experiment(rng, "2/5", n)
    width = 2 if issubclass(kind, CATE) else 1

    def score(seen, theta):
        x = sm.add_constant(seen.covariates.select("key"))[:, :width]
        dose = seen.contrast * seen.takeup if kind.among_compliers else 1
        return x * (seen.contrast * seen.outcome - dose * (x @ theta))[:, None]

    generic = GMM(score, start=[0.0] * width)
    closed = kind(centre=False)
    estimators = [Unadjusted(), Adjusted()]
    if not kind.among_compliers:
        estimators.append(Adjusted(one_step=True))
    for estimator in estimators:
        expected = numbers(estimator.fit(data, assignment, closed))
        assert numbers(estimator.fit(data, assignment, generic)) == pytest.approx(expected, abs=1e-8)
    assert generic.value(sample, 0.4) == pytest.approx(closed.value(sample, 0.4), abs=1e-8)
    influence = np.array(closed.arm_influence(sample, 0.4))
    assert np.array(generic.arm_influence(sample, 0.4)) == pytest.approx(influence, abs=1e-6)


def test_the_log_odds_ratio_is_that_of_the_arms_rates(rng, experiment):
    _, data, assignment = experiment(rng)
    success = data.outcome > 0
    expected = logit(success[data.treatment == 1].mean()) - logit(success[data.treatment == 0].mean())
    assert Unadjusted().fit(data, assignment, simstudy.log_odds_ratio()).estimate == pytest.approx([expected])


def test_an_overidentified_estimand_has_its_closed_form_with_or_without_a_jacobian(rng, experiment, numbers):
    _, data, assignment = experiment(rng)
    instruments = sm.add_constant(data.covariates.select("x4"))
    weighting = np.array([[2, 0.5], [0.5, 1]])
    slope = instruments.mean(axis=0)
    moment = instruments.T @ (data.contrast * data.outcome) / 240
    expected = slope @ weighting @ moment / (slope @ weighting @ slope)
    common = simstudy.common_effect("x4", weighting)
    assert Unadjusted().fit(data, assignment, common).estimate == pytest.approx([expected])

    with_jacobian = replace(common, jacobian=lambda seen, theta: -instruments[:, :, None])
    by_differences = numbers(Adjusted().fit(data, assignment, common))
    assert numbers(Adjusted().fit(data, assignment, with_jacobian)) == pytest.approx(by_differences)


def test_a_contrast_equals_the_intercept_at_a_moved_origin(rng, experiment, numbers):
    _, data, assignment = experiment(rng)
    at_one = Adjusted("all").fit(data, assignment, CATE(contrasts={"at 1": [1, 1]}))
    moved = replace(data, covariates=simstudy.Covariates(data.covariates.values - 1))
    at_origin = Adjusted("all").fit(moved, assignment, CATE())
    assert numbers(at_one)[:, 0] == pytest.approx(numbers(at_origin)[:, 0])


def test_a_tiny_parameter_gets_the_right_standard_error(rng, experiment, numbers):
    _, data, assignment = experiment(rng)

    def fit(scale):
        estimand = GMM(lambda seen, theta: seen.contrast * seen.outcome - np.exp(scale * theta[0]))
        return numbers(Adjusted().fit(data, assignment, estimand)) * scale

    assert fit(1e6) == pytest.approx(fit(1), rel=1e-5)


@given(shift=st.sampled_from([70, -1e4]), scale=st.sampled_from([1, 100, 1e-3]), n=st.integers(100, 140))
def test_estimates_shift_and_scale_exactly(experiment, numbers, shift, scale, n):
    _, data, assignment = experiment(np.random.default_rng(n), "1/3", n)
    moved_data = replace(data, outcome=(data.outcome + shift) * scale)
    moved_assignment = replace(assignment, h=assignment.h + shift)
    estimands = [ATE(), LATE(), CATE(), CLATE()]
    if n % 3 == 0:  # With equal groups, the ATE needs no centring.
        estimands.append(ATE(centre=False))
    for estimand in estimands:
        expected = numbers(Adjusted().fit(data, assignment, estimand)) * scale
        found = numbers(Adjusted().fit(moved_data, moved_assignment, estimand))
        assert found == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_an_estimate_that_does_not_exist_is_refused_with_its_cause(rng, experiment):
    _, data, assignment = experiment(rng)
    nobody_complies = replace(data, takeup=np.zeros(240))
    constant_covariate = replace(data, covariates=simstudy.Covariates(np.ones((240, 1))))
    every_treated_unit_succeeds = replace(data, outcome=data.outcome + 100 * data.treatment)
    never_zero = GMM(lambda seen, theta: np.exp(theta[0]) + 0 * seen.outcome)
    for changed, estimand, message in (
        (nobody_complies, LATE(), "no compliers"),
        (constant_covariate, CATE(), "Singular"),
        (data, never_zero, "No convergence|Singular"),
        (every_treated_unit_succeeds, simstudy.log_odds_ratio(), "No convergence|Singular"),
    ):
        with pytest.raises(simstudy.EstimationError, match=message):
            Adjusted().fit(changed, assignment, estimand)


@pytest.mark.parametrize("estimator", [Adjusted(), Unadjusted()])
def test_the_papers_formulas_cover_a_weighted_estimand(rng, trial_units, estimator):
    truth = 0.8 * 1.25  # The share of compliers, times their weighted effect.
    covered = []
    for _ in range(400):
        sample = trial_units(rng, 400)
        assignment = Stratified(balance=["a", "b"]).assign(sample.covariates, rng)
        fit = estimator.fit(sample.observe(assignment.treatment, 0.5), assignment, Weighted("w"))
        covered.append(abs(fit.estimate[0] - truth) <= 1.96 * fit.se_super[0])
    assert abs(np.mean(covered) - 0.95) < 3 * (0.95 * 0.05 / 400) ** 0.5


def test_equal_weights_change_no_true_value_or_influence(rng, trial_units):
    sample = trial_units(rng, 50)
    sample.covariates.values[:, 3] = 7
    for estimand in (ATE(), CLATE("b")):
        weighted = Weighted("w", estimand)
        assert weighted.value(sample, 0.3) == pytest.approx(estimand.value(sample, 0.3))
        assert np.allclose(weighted.arm_influence(sample, 0.3), estimand.arm_influence(sample, 0.3))
