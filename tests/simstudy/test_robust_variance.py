"""The variances and degrees of freedom of `Robust`, against dense linear algebra and closed forms."""

import numpy as np
import pytest

import simstudy
from designs import from_groups
from simstudy import ATE, CATE, Robust
from simstudy.robust.comparisons import form_comparisons
from simstudy.robust.model import Prediction, Predictors, fit_model
from simstudy.robust.variance import assignment_variance, sampling_variance


def model_of(assignment, weights, covariates):
    comparisons = form_comparisons(assignment, importance=weights[:, None])
    predictors = Predictors(moderators=np.ones((len(weights), 1)), covariates=covariates, design_columns=1)
    return fit_model(comparisons, assignment.treatment, weights, predictors)


def indicators(labels):
    return np.eye(labels.max() + 1)[labels]


@pytest.mark.parametrize("weight_spread", [0, 1], ids=["equal weights", "unequal weights"])
def test_variance_and_freedom_equal_their_dense_formulas(rng, weight_spread):
    groups = np.repeat(np.arange(14), [3] * 12 + [9, 15])
    treatment = np.r_[[1, 0, 0] * 12, np.arange(9) < 4, np.arange(15) < 5]
    weights = rng.lognormal(sigma=weight_spread, size=60)
    weights /= weights.mean()
    x = rng.normal(size=(60, 3))
    model = model_of(from_groups(treatment, groups), weights, x - x.mean(axis=0))
    on_outcomes = model.outcome_weights(weights / 60)
    outcome = rng.normal(size=60)

    regressors = np.column_stack([indicators(model.comparisons.intercept), model.within @ model.root])
    hat = regressors @ np.linalg.solve((regressors.T * weights) @ regressors, regressors.T * weights)
    to_block_errors = indicators(model.comparisons.block).T * on_outcomes
    to_block_residuals = to_block_errors @ (np.eye(60) - hat)
    whole = (to_block_errors**2).sum(axis=1)
    kept_share = (to_block_residuals**2).sum(axis=1) / whole
    variance = ((to_block_residuals @ outcome) ** 2 / kept_share).sum()

    # For the degrees of freedom, the blocks are correlated as if each error's variance were 1 over its weight.
    covariance = (to_block_residuals / weights) @ to_block_residuals.T
    squared_correlation = covariance**2 / np.outer(covariance.diagonal(), covariance.diagonal())
    freedom = whole.sum() ** 2 / (whole @ squared_correlation @ whole)

    found = assignment_variance(model, on_outcomes, model.predict(outcome).residual)
    assert found == pytest.approx((variance, freedom))


def test_the_weighted_variance_is_unbiased_under_equal_variances(rng):
    weights = rng.lognormal(size=40)
    weights /= weights.mean()
    treatment = np.r_[[1, 0] * 10, np.arange(20) < 8]
    assignment = from_groups(treatment, np.minimum(np.arange(40) // 2, 10))
    model = model_of(assignment, weights, rng.normal(size=(40, 2)))
    on_outcomes = model.outcome_weights(weights / 40)
    # The mean of a quadratic form in independent errors of variance 1 is its trace.
    trace = sum(assignment_variance(model, on_outcomes, model.predict(unit).residual).value for unit in np.eye(40))
    assert trace == pytest.approx(on_outcomes @ on_outcomes)


def test_a_subgroup_of_one_pair_is_taken_to_vary_as_the_others_do(rng, observed):
    assignment = from_groups([1, 0] * 11, np.arange(22) // 2)
    outcome = rng.normal(size=22)
    in_last_pair = simstudy.Covariates(np.arange(22) >= 20)
    fit = Robust().fit(observed(assignment, outcome, in_last_pair), assignment, CATE())
    other_differences = outcome[0:20:2] - outcome[1:20:2]
    prediction_variance = other_differences.var(ddof=1) * (1 + 1 / 10)
    assert fit.se_finite[1] ** 2 == pytest.approx(prediction_variance)


def test_one_pair_gives_no_variance(observed):
    assignment = simstudy.Assignment([1, 0])
    fit = Robust().fit(observed(assignment, [1, 0]), assignment, ATE())
    assert fit.estimate == pytest.approx([1])
    assert np.isnan(fit.se_finite[0])


def test_a_variance_of_zero_is_not_an_interval(observed):
    assignment = from_groups([1, 0] * 10, np.arange(20) // 2)
    fit = Robust().fit(observed(assignment, 0.1 * np.arange(20)), assignment, ATE())
    assert fit.estimate == pytest.approx([-0.1])
    assert np.isnan(fit.se_finite[0])


@pytest.mark.parametrize(
    ("sizes", "sampled_whole"), [([20, 30, 50], False), ([4, 6, 8] * 4, True)], ids=["strata", "households"]
)
def test_the_superpopulation_adds_the_variation_between_groups_less_its_noise(rng, observed, sizes, sampled_whole):
    n = sum(sizes)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    assignment = from_groups(np.arange(n) % 2, groups)
    outcome = rng.normal(size=n) + 2 * groups * assignment.treatment
    by_group = [outcome[groups == group].reshape(-1, 2) for group in range(len(sizes))]  # A column for each arm.
    effects = np.array([np.mean(arms[:, 1] - arms[:, 0]) for arms in by_group])
    neyman = np.array([arms.var(axis=0, ddof=1).sum() / len(arms) for arms in by_group])
    shares = np.array(sizes) / n

    share_of_a_draw = shares if sampled_whole else np.full(len(sizes), 1 / n)
    draws = shares / share_of_a_draw  # How many independent draws from the superpopulation each group holds.
    effective_draws = (draws @ share_of_a_draw**2) ** 2 / (draws @ share_of_a_draw**4)
    variation = draws @ (share_of_a_draw * (effects - shares @ effects)) ** 2
    noise = draws @ (share_of_a_draw**2 * (1 - shares) * neyman)
    added = variation * effective_draws / (effective_draws - 3) - noise

    fit = Robust().fit(observed(assignment, outcome), assignment, ATE())
    assert fit.se_finite**2 == pytest.approx([shares**2 @ neyman])
    assert fit.se_super**2 - fit.se_finite**2 == pytest.approx([added])


def test_the_superpopulation_never_lowers_the_variance(rng, observed):
    assignment = from_groups(np.arange(60) % 2, np.arange(60) // 20)
    same_in_every_stratum = np.tile(rng.normal(size=20), 3)
    fit = Robust().fit(observed(assignment, same_in_every_stratum), assignment, ATE())
    assert fit.se_super == pytest.approx(fit.se_finite)


def test_in_matched_pairs_the_superpopulation_adds_the_predicted_and_missed_effects(rng):
    assignment = from_groups([1, 0] * 20, np.arange(40) // 2, psi=np.arange(40.0))
    model = model_of(assignment, np.ones(40), np.empty((40, 0)))
    loading = rng.uniform(0.5, 2, size=40) / 40
    prediction = Prediction(residual=rng.normal(size=40), effect=rng.normal(1, 3, size=40))

    predicted = loading * prediction.effect
    predicted -= predicted.mean()
    missed = loading * np.where(assignment.treatment, 2, -2) * prediction.residual
    variation = ((predicted + missed) ** 2).sum() - (missed**2).sum()
    effective_draws = (loading**2).sum() ** 2 / (loading**4).sum()
    expected = variation * effective_draws / (effective_draws - 3)
    assert sampling_variance(model, loading, prediction) == pytest.approx(expected)


def test_an_arm_with_no_events_is_given_laplaces_rate(observed):
    assignment = simstudy.Assignment(np.arange(40) < 20)
    outcome = 1.0 * (np.arange(40) < 6)
    rate = 1 / (20 + 2)
    fit = Robust().fit(observed(assignment, outcome), assignment, ATE())
    assert fit.se_finite**2 == pytest.approx([outcome[:20].var(ddof=1) / 20 + rate * (1 - rate) / 20])


def test_a_skewed_outcome_costs_degrees_of_freedom(rng, observed):
    treated = rng.lognormal(size=10)
    control = rng.lognormal(size=50)
    counts = np.array([10, 50])
    welch = (1 / counts).sum() ** 2 / (1 / (counts**2 * (counts - 1))).sum()  # With equal variances.

    residual = np.r_[treated - treated.mean(), control - control.mean()]
    second_moment = (residual**2).sum() / (counts - 1).sum()
    third_moment = (residual**3).sum() / ((counts - 1) * (counts - 2) / counts).sum()
    skewness = third_moment / second_moment**1.5 * (1 / 10**2 - 1 / 50**2) / (1 / 10 + 1 / 50) ** 1.5

    assignment = simstudy.Assignment(np.arange(60) < 10, share=1 / 6)
    fit = Robust().fit(observed(assignment, np.r_[treated, control]), assignment, ATE())
    assert fit.freedom == pytest.approx([1 / (1 / welch + skewness**2 / 2)])
