"""The paper's adjustment and variances, against its formulas written out, closed forms and simulation."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

import simstudy
from designs import from_groups
from runners.bench import plain
from runners.bench.plain_inference import Inference


def papers_formulas(theta, score, assignment):
    """Section 5, symbol for symbol, with its double sums written out. Returns the estimate and both variances."""
    d = assignment.treatment
    p = assignment.share
    n = len(score)
    v = p * (1 - p)
    h = assignment.h - assignment.h.mean(axis=0)
    big_h = (d - p) / v
    score = score - big_h * np.mean(v * big_h * score)
    same_group = assignment.groups[:, None] == assignment.groups
    same_merged = assignment.merged_strata[:, None] == assignment.merged_strata

    h_check = h - same_group @ h / same_group.sum(axis=1, keepdims=True)
    gamma = []
    for arm in (0, 1):
        covariance = np.cov(h_check[d == arm].T, score[d == arm], ddof=0)[-1, :-1]
        gamma.append(v * np.linalg.solve(h_check.T @ h_check / n, covariance))
    slope = gamma[1] - gamma[0]
    adjusted = theta - slope @ (h[d == 1].mean(axis=0) - h[d == 0].mean(axis=0))

    a = v * score - np.where(d, h @ gamma[1], h @ gamma[0])
    within_arms = 0
    sigma_sum = 0
    for in_arm, chance in ((1 - d, 1 - p), (d, p)):
        pairs = np.outer(in_arm * a, in_arm * a) * same_merged * (1 - np.eye(n))
        v_arm = (pairs / (chance * (same_merged @ in_arm - 1))).sum() / n
        within_arms += v_arm
        sigma_sum += np.sqrt(np.mean(in_arm / chance * a**2) - v_arm)
    k = same_group[0].sum()
    across_arms = (np.outer(d * a, (1 - d) * a) * same_group).sum() * k / (p * k * (k - p * k)) / n
    super_variance = np.var(score - big_h * (h @ slope)) - (within_arms - 2 * across_arms) / v
    return adjusted, sigma_sum**2 / (v * n), super_variance / n


def manuals_formulas(outcome, assignment):
    """The ATE by docs/methods.md, where shares may differ by group. Returns the estimate and both variances."""
    d = assignment.treatment
    groups = assignment.groups
    n = len(d)
    p = np.array([d[groups == group].mean() for group in groups])
    v = p * (1 - p)
    big_h = (d - p) / v
    h = assignment.h - assignment.h.mean(axis=0)
    h_check = h - np.array([h[groups == group].mean(axis=0) for group in groups])
    chance = [1 - p, p]

    theta = np.mean(big_h * outcome)
    weight = np.where(d, assignment.share / p, (1 - assignment.share) / (1 - p))
    u = big_h * (outcome - outcome.mean()) - weight * theta
    u -= big_h * np.mean(v * big_h * u)
    gamma = []
    for arm in (0, 1):
        in_arm = (d == arm) / chance[arm]
        response = in_arm * (v * u - np.mean(in_arm * v * u))
        gamma.append(np.linalg.solve((h_check.T / v) @ h_check, (h_check.T / v) @ response))
    shift = big_h * (h @ (gamma[1] - gamma[0]))

    z = (v * u - np.where(d, h @ gamma[1], h @ gamma[0])) / np.where(d, 1 - p, p)
    sigma_sum = 0
    explained = 0
    for arm in (0, 1):
        odds = (1 - chance[arm]) / chance[arm]
        sigma_squared = 0
        for stratum in np.unique(assignment.merged_strata):
            inside = assignment.merged_strata == stratum
            sigma_squared += z[inside & (d == arm)].var(ddof=1) * odds[inside].sum() / n
        sigma_sum += np.sqrt(sigma_squared)
        explained += np.mean((d == arm) / chance[arm] * odds * z**2) - sigma_squared
    for group in np.unique(groups):
        inside = groups == group
        explained -= 2 * inside.mean() * z[inside & (d == 1)].mean() * z[inside & (d == 0)].mean()
    return theta - shift.mean(), sigma_sum**2 / n, (np.var(u - shift) - explained) / n


def with_variances(fit, term=0):
    return fit.estimate[term], fit.se_finite[term] ** 2, fit.se_super[term] ** 2


def uneven_assignment(h=None):
    """Six groups with five different shares, merged two by two."""
    sizes = [2, 5, 4, 9, 3, 12]
    treated = [1, 2, 3, 2, 1, 6]
    treatment = np.concatenate([np.arange(size) < count for size, count in zip(sizes, treated, strict=True)])
    groups = np.repeat(np.arange(6), sizes)
    return simstudy.Assignment(treatment, 0.4, groups, merged_strata=groups // 2, h=h)


@pytest.mark.parametrize("match_on", ["key", None])
@pytest.mark.parametrize("share", ["1/2", "1/3", "2/5", "3/4"])
def test_kernels_equal_the_papers_formulas_and_the_numpy_twin(rng, experiment, numbers, share, match_on):
    _, data, assignment = experiment(rng, share, match_on=match_on)
    twin = Inference(assignment.treatment, assignment.groups, assignment.merged_strata, assignment.h)
    x = sm.add_constant(data.covariates.select("key"))
    for estimand, columns, takeup in (
        (simstudy.ATE(), x[:, :1], None),
        (simstudy.CATE(centre=False), x, None),
        (simstudy.LATE(centre=False), x[:, :1], data.takeup),
        (simstudy.CLATE(centre=False), x, data.takeup),
    ):
        theta, influence = twin.linear(data.outcome, columns, takeup)
        adjusted = simstudy.Adjusted().fit(data, assignment, estimand)
        unadjusted = simstudy.Unadjusted().fit(data, assignment, estimand)
        assert with_variances(adjusted, -1) == pytest.approx(papers_formulas(theta, influence, assignment), rel=1e-9)
        assert numbers(adjusted)[:, -1] == pytest.approx(np.array(twin.fit(theta, influence, True)), rel=1e-9)
        assert numbers(unadjusted)[:, -1] == pytest.approx(np.array(twin.fit(theta, influence, False)), rel=1e-9)


def test_groups_with_different_shares_follow_the_manual(rng, observed):
    assignment = uneven_assignment(h=rng.normal(3, 1, size=(35, 2)))
    outcome = assignment.h @ [1, -2] + assignment.treatment * assignment.groups + rng.normal(size=35)
    fit = simstudy.Adjusted().fit(observed(assignment, outcome), assignment, simstudy.ATE())
    assert with_variances(fit) == pytest.approx(manuals_formulas(outcome, assignment), rel=1e-9)


def test_unequal_strata_give_the_usual_stratified_estimate(rng, observed):
    assignment = uneven_assignment()
    outcome = rng.normal(size=35) + 10 * assignment.groups
    expected = 0
    for group in range(6):
        inside = assignment.groups == group
        treated = assignment.treatment[inside] == 1
        expected += inside.mean() * (outcome[inside][treated].mean() - outcome[inside][~treated].mean())
    fit = simstudy.Unadjusted().fit(observed(assignment, outcome), assignment, simstudy.ATE())
    assert fit.estimate == pytest.approx([expected])


@pytest.mark.parametrize("control_spread", [2, 0])
def test_complete_randomization_gives_neymans_sharper_bound(rng, observed, control_spread):
    """An arm that does not vary has a variance that rounds to either side of 0, so this tries many."""
    assignment = simstudy.Assignment(np.arange(30) < 10, share=1 / 3)
    for _ in range(30):
        treated = rng.normal(size=10)
        control = rng.normal() + control_spread * rng.normal(size=20)
        neyman = treated.var(ddof=1) / 10 + control.var(ddof=1) / 20
        bound = neyman - (treated.std(ddof=1) - control.std(ddof=1)) ** 2 / 30
        fit = simstudy.Unadjusted().fit(observed(assignment, np.r_[treated, control]), assignment, simstudy.ATE())
        assert fit.se_finite**2 == pytest.approx([bound], rel=1e-5)


def test_one_step_equals_the_papers_example(rng, experiment):
    _, data, assignment = experiment(rng, "2/5")
    x = sm.add_constant(data.covariates.select("key"))
    h_check = plain.demeaned(assignment.h, assignment.groups)

    def covariance_in(arm):
        rows = data.treatment == arm
        return np.cov(h_check[rows].T, (data.outcome[:, None] * x)[rows].T, ddof=0)[:3, 3:]

    covariance = 0.6 * covariance_in(1) + 0.4 * covariance_in(0)
    gamma = np.linalg.solve(h_check.T @ h_check / 240, covariance) @ np.linalg.inv(x.T @ x / 240)
    imbalance = data.contrast @ assignment.h / 240
    unadjusted = simstudy.Unadjusted().fit(data, assignment, simstudy.CATE(centre=False))
    one_step = simstudy.Adjusted(one_step=True).fit(data, assignment, simstudy.CATE(centre=False))
    assert one_step.estimate == pytest.approx(unadjusted.estimate - imbalance @ gamma)


def test_a_variance_of_zero_is_missing(observed):
    assignment = simstudy.Assignment([1, 0] * 10)
    fit = simstudy.Unadjusted().fit(observed(assignment, np.ones(20)), assignment, simstudy.ATE())
    assert np.isnan([fit.se_finite, fit.se_super]).all()


def test_a_negative_variance_is_missing(rng, observed):
    """With three covariates for four pairs, about one in a hundred is negative."""
    units = np.arange(8)
    negatives = 0
    for _ in range(800):
        assignment = simstudy.Assignment(units % 2, 0.5, units // 2, units // 4, h=rng.normal(size=(8, 3)))
        outcome = rng.normal(size=8)
        _, _, variance = manuals_formulas(outcome, assignment)
        fit = simstudy.Adjusted().fit(observed(assignment, outcome), assignment, simstudy.ATE())
        assert np.isnan(fit.se_super[0]) == (variance < 0)
        negatives += variance < 0
    assert negatives > 0


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"merged_strata": np.array([0, 0, 0, 1, 1, 1, 1, 0])}, simstudy.InputError, "within one of the merged_strata"),
        ({"merged_strata": None}, simstudy.EstimationError, "2 treated and 2 control units"),
        ({"treatment": [1, 1, 0, 0, 1, 0, 1, 0]}, simstudy.EstimationError, "one arm only"),
    ],
    ids=["a split pair", "pairs not merged", "a pair with one arm"],
)
def test_strata_that_give_no_variance_are_refused(rng, observed, changes, error, message):
    units = np.arange(8)
    sound = simstudy.Assignment([1, 0] * 4, groups=units // 2, merged_strata=units // 4)
    flawed = replace(sound, **changes)
    with pytest.raises(error, match=message):
        simstudy.Unadjusted().fit(observed(flawed, rng.normal(size=8)), flawed, simstudy.ATE())


def test_the_bound_holds_when_merged_groups_differ_in_share(rng, observed):
    groups = np.repeat(np.arange(40), [10, 20] * 20)
    outcome = rng.normal(size=600) + 5 * (groups // 2)
    in_order = np.tile([1] + [0] * 9 + [1, 0] * 10, 20)
    estimates = []
    errors = []
    for _ in range(1500):
        shuffled_within_groups = np.lexsort([rng.random(600), groups])
        assignment = from_groups(in_order[shuffled_within_groups], groups, psi=groups // 2)
        fit = simstudy.Unadjusted().fit(observed(assignment, outcome), assignment, simstudy.ATE())
        estimates.append(fit.estimate[0])
        errors.append(fit.se_finite[0])
    assert 0.94 < np.mean(errors) / np.std(estimates) < 1.25  # The SD has a 2% standard error.
