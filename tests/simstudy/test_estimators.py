from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.sandbox.regression.gmm import IV2SLS

import simstudy as s
from designs import Grouping, Mahalanobis, Stratified, from_groups
from runners.bench import plain


def experiment(rng, share="1/2", n=240, match_on="key"):
    x = rng.normal(size=(n, 4))
    y0, complies = x @ [1, 0.5, 0.5, 0] + rng.normal(size=n), (rng.random(n) < 0.8) * 1.0
    sample = s.Sample(x, y0, y0 + complies * (1 + x[:, 0]), np.zeros(n), complies)
    design = Stratified(Grouping(match_on, share=share), Mahalanobis(acceptance_rate=0.2), "rest")
    assignment = design.assign(sample.covariates, rng)
    return sample, sample.observe(assignment.treatment, assignment.share), assignment


def numbers(estimate):
    return np.array([estimate.estimate, estimate.se_finite, estimate.se_super])


def papers_formulas(theta, score, assignment):
    """Section 5, symbol for symbol, with its double sums written out."""
    d, p, n, h = assignment.treatment, assignment.share, len(score), assignment.h - assignment.h.mean(axis=0)
    v, big_h = p * (1 - p), (d - p) / (p * (1 - p))
    score = score - big_h * np.mean(v * big_h * score)
    same_group = assignment.groups[:, None] == assignment.groups
    same_merged = assignment.merged_strata[:, None] == assignment.merged_strata
    check = h - same_group @ h / same_group.sum(axis=1, keepdims=True)
    gamma = [
        v * np.linalg.solve(check.T @ check / n, np.cov(check[d == a].T, score[d == a], ddof=0)[-1, :-1])
        for a in (0, 1)
    ]
    a = v * score - np.where(d, h @ gamma[1], h @ gamma[0])
    products, sigma = [], 0
    for arm, share in ((1 - d, 1 - p), (d, p)):
        pairs = np.outer(arm * a, arm * a) * same_merged * (1 - np.eye(n))
        products.append((pairs / (share * (same_merged @ arm - 1))).sum() / n)
        sigma += np.sqrt(np.mean(arm / share * a**2) - products[-1])
    k = same_group[0].sum()
    cross = (np.outer(d * a, (1 - d) * a) * same_group).sum() * k / (p * k * (k - p * k)) / n
    total = np.var(score - big_h * (h @ (gamma[1] - gamma[0]))) - (sum(products) - 2 * cross) / v
    adjusted = theta - (gamma[1] - gamma[0]) @ (h[d == 1].mean(axis=0) - h[d == 0].mean(axis=0))
    return adjusted, sigma / np.sqrt(v * n), np.sqrt(total / n)


@pytest.mark.parametrize("match_on", ["key", None])
@pytest.mark.parametrize("share", ["1/2", "1/3", "2/5", "3/4"])
def test_kernels_equal_the_papers_formulas_and_the_numpy_twin(rng, share, match_on):
    _, data, assignment = experiment(rng, share, match_on=match_on)
    twin = plain.Inference(assignment.treatment, assignment.groups, assignment.merged_strata, assignment.h)
    x = sm.add_constant(data.covariates.select("key"))
    for estimand, columns, takeup in (
        (s.ATE(), x[:, :1], None),
        (s.CATE(centre=False), x, None),
        (s.LATE(centre=False), x[:, :1], data.takeup),
        (s.CLATE(centre=False), x, data.takeup),
    ):
        fit = twin.linear(data.outcome, columns, takeup)
        adjusted = numbers(s.Adjusted().fit(data, assignment, estimand))[:, -1]
        assert adjusted == pytest.approx(papers_formulas(*fit, assignment), rel=1e-9)
        assert adjusted == pytest.approx(twin.fit(*fit, True), rel=1e-9)
        assert numbers(s.Unadjusted().fit(data, assignment, estimand))[:, -1] == pytest.approx(
            twin.fit(*fit, False), rel=1e-9
        )


def test_late_and_clate_equal_instrumental_variables(rng):
    _, data, assignment = experiment(rng, "3/10")
    wald = IV2SLS(data.outcome, sm.add_constant(data.takeup), sm.add_constant(data.treatment)).fit().params[1]
    assert s.Unadjusted().fit(data, assignment, s.LATE()).estimate == pytest.approx([wald], abs=1e-10)
    x = sm.add_constant(data.covariates.select("0:2"))
    expected = IV2SLS(data.outcome, x * data.takeup[:, None], x * data.contrast[:, None]).fit().params
    assert s.Unadjusted().fit(data, assignment, s.CLATE("0:2", centre=False)).estimate == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.parametrize("n", [240, 243])
@pytest.mark.parametrize("kind", [s.ATE, s.LATE, s.CATE, s.CLATE])
def test_the_generic_path_equals_each_closed_form(rng, kind, n):
    sample, data, assignment = experiment(rng, "2/5", n)
    width = 1 + issubclass(kind, s.CATE)

    def score(seen, theta):
        x = sm.add_constant(seen.covariates.select("key"))[:, :width]
        dose = seen.contrast * seen.takeup if kind.among_compliers else 1
        return x * (seen.contrast * seen.outcome - dose * (x @ theta))[:, None]

    generic, closed = s.GMM(score, [0.0] * width), kind(centre=False)
    for estimator in (s.Unadjusted(), s.Adjusted(), *[s.Adjusted(one_step=True)] * (not kind.among_compliers)):
        expected = numbers(estimator.fit(data, assignment, closed))
        assert numbers(estimator.fit(data, assignment, generic)) == pytest.approx(expected, abs=1e-8)
    assert generic.value(sample, 0.4) == pytest.approx(closed.value(sample, 0.4), abs=1e-8)
    assert np.array(generic.arm_influence(sample, 0.4)) == pytest.approx(
        np.array(closed.arm_influence(sample, 0.4)), abs=1e-6
    )


def test_one_step_equals_the_papers_example(rng):
    _, data, assignment = experiment(rng, "2/5")
    d, x, check = (
        data.treatment,
        sm.add_constant(data.covariates.select("key")),
        plain.demeaned(assignment.h, assignment.groups),
    )
    arms = [np.cov(check[d == a].T, (data.outcome[:, None] * x)[d == a].T, ddof=0)[:3, 3:] for a in (0, 1)]
    gamma = np.linalg.solve(check.T @ check / 240, 0.6 * arms[1] + 0.4 * arms[0]) @ np.linalg.inv(x.T @ x / 240)
    plain_estimate, one_step = (
        e.fit(data, assignment, s.CATE(centre=False)).estimate for e in (s.Unadjusted(), s.Adjusted(one_step=True))
    )
    assert one_step == pytest.approx(plain_estimate - (data.contrast @ assignment.h / 240) @ gamma)


def test_examples_contrasts_and_a_given_jacobian(rng):
    _, data, assignment = experiment(rng)
    rates = [np.mean(data.outcome[data.treatment == arm] > 0) for arm in (0, 1)]
    odds = np.log(rates[1] / (1 - rates[1]) * (1 - rates[0]) / rates[0])
    assert s.Unadjusted().fit(data, assignment, s.log_odds_ratio()).estimate == pytest.approx([odds])
    z, weighting = sm.add_constant(data.covariates.select("x4")), np.array([[2, 0.5], [0.5, 1]])
    slope, moment = z.mean(axis=0), z.T @ (data.contrast * data.outcome) / 240
    common = s.common_effect("x4", weighting)
    assert s.Unadjusted().fit(data, assignment, common).estimate == pytest.approx(
        [slope @ weighting @ moment / (slope @ weighting @ slope)]
    )
    exact = replace(common, jacobian=lambda seen, theta: -z[:, :, None])
    assert numbers(s.Adjusted().fit(data, assignment, exact)) == pytest.approx(
        numbers(s.Adjusted().fit(data, assignment, common))
    )
    at_one = s.Adjusted("all").fit(data, assignment, s.CATE(contrasts={"at 1": [1, 1]}))
    moved = replace(data, covariates=s.Covariates(data.covariates.values - 1))
    assert numbers(at_one)[:, 0] == pytest.approx(numbers(s.Adjusted("all").fit(moved, assignment, s.CATE()))[:, 0])


def test_a_tiny_parameter_gets_the_right_standard_error(rng):
    _, data, assignment = experiment(rng)

    def fit(scale):
        estimand = s.GMM(lambda seen, theta: seen.contrast * seen.outcome - np.exp(scale * theta[0]))
        return numbers(s.Adjusted().fit(data, assignment, estimand)) * scale

    assert fit(1e6) == pytest.approx(fit(1), rel=1e-5)


@given(st.sampled_from([70, -1e4]), st.sampled_from([1, 100, 1e-3]), st.integers(100, 140))
def test_estimates_shift_and_scale_exactly(shift, scale, n):
    _, data, assignment = experiment(np.random.default_rng(n), "1/3", n)
    moved, other = replace(data, outcome=(data.outcome + shift) * scale), replace(assignment, h=assignment.h + shift)
    for estimand in (s.ATE(), s.ATE(centre=False), s.LATE(), s.CATE(), s.CLATE()):
        if estimand.centre or n % 3 == 0:
            expected = numbers(s.Adjusted().fit(data, assignment, estimand)) * scale
            assert numbers(s.Adjusted().fit(moved, other, estimand)) == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_the_bound_holds_when_merged_groups_differ_in_share(rng):
    groups, y = np.repeat(np.arange(40), [10, 20] * 20), rng.normal(size=600)
    template, fits = np.tile([1] + [0] * 9 + [1, 0] * 10, 20), []
    for _ in range(1500):
        treatment = template[np.lexsort([rng.random(600), groups])]
        data = s.Observed(s.Covariates(y), treatment, y + 5 * (groups // 2), treatment.mean())
        fits.append(numbers(s.Unadjusted().fit(data, from_groups(treatment, groups, psi=groups // 2), s.ATE()))[:, 0])
    estimate, finite, _ = np.array(fits).T
    assert 0.94 < finite.mean() / estimate.std() < 1.25  # The SD has a 2% standard error.


def test_failures_are_named_and_a_bad_variance_is_never_zero(rng):
    _, data, assignment = experiment(rng)
    for changed, estimand, message in (
        (replace(data, takeup=np.zeros(240)), s.LATE(), "no compliers"),
        (replace(data, covariates=s.Covariates(np.ones((240, 1)))), s.CATE(), "Singular"),
        (data, s.GMM(lambda seen, theta: np.exp(theta[0]) + 0 * seen.outcome), "No convergence|Singular"),
        (replace(data, outcome=data.outcome + 100 * data.treatment), s.log_odds_ratio(), "No convergence|Singular"),
    ):
        with pytest.raises(s.EstimationError, match=message):
            s.Adjusted().fit(changed, assignment, estimand)
    assert np.isnan(numbers(s.Adjusted().fit(replace(data, outcome=np.ones(240)), assignment, s.ATE()))[1:]).all()


@pytest.mark.parametrize("robust", ["HC0", "HC1", "HC2", "HC3"])
def test_rivals_equal_statsmodels(rng, robust):
    _, data, assignment = experiment(rng, "2/5")
    d, h = data.treatment[:, None], assignment.h - assignment.h.mean(axis=0)
    for estimator, x in (
        (s.Lin(robust), np.hstack([d, 1 - d * 0, h, d * h])),
        (s.StrataFixedEffects(robust), np.hstack([d, np.eye(48)[assignment.groups]])),
    ):
        expected, found = sm.OLS(data.outcome, x).fit(cov_type=robust), estimator.fit(data, assignment, s.ATE())
        assert numbers(found)[:, 0] == pytest.approx([expected.params[0], expected.bse[0], expected.bse[0]], abs=1e-10)
        assert "does not justify" in found.caveat
