"""Robust and Randomization, against peers, dense linear algebra, enumeration and simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import simstudy as s
from designs import Calibrated, Recommended, Stratified, from_groups
from simstudy.robust.comparisons import form_comparisons
from simstudy.robust.model import Predictors, fit_model
from simstudy.robust.variance import assignment_variance


def observed(assignment, outcome, covariates=None, takeup=None):
    covariates = s.Covariates(np.empty((len(outcome), 0))) if covariates is None else covariates
    return s.Observed(covariates, assignment.treatment, np.asarray(outcome, float), assignment.share, takeup)


def numbers(fit):
    return np.array([fit.estimate, fit.se_finite, fit.se_super, fit.freedom])


def every_assignment(sizes, treated):
    options = [
        [np.isin(range(size), picked) for picked in itertools.combinations(range(size), count)]
        for size, count in zip(sizes, treated, strict=True)
    ]
    return [np.concatenate(parts).astype(int) for parts in itertools.product(*options)]


def test_complete_randomization_gives_lins_estimate_with_hc2_errors(rng):
    x = rng.normal(size=(300, 3))
    assignment = s.Assignment(rng.permutation(300) < 100, 1 / 3, h=x)
    z = assignment.treatment[:, None]
    y = x @ [1, 2, 0] + z[:, 0] * (1 + 2 * x[:, 0]) + rng.normal(size=300)
    centred = x - x.mean(axis=0)
    lin = sm.OLS(y, np.column_stack([z, z * centred, np.ones(300), centred])).fit(cov_type="HC2")
    fit = s.Robust().fit(observed(assignment, y), assignment, s.ATE())
    assert [fit.estimate[0], fit.se_finite[0]] == pytest.approx([lin.params[0], lin.bse[0]])
    explained = (centred @ lin.params[1:4]).var() / 297
    assert fit.se_super[0] ** 2 == pytest.approx(lin.bse[0] ** 2 + explained)


def test_pairs_give_the_regression_of_their_differences(rng):
    x, y = rng.normal(size=(100, 2, 2)), rng.normal(size=(100, 2))
    assignment = from_groups([1, 0] * 100, np.arange(200) // 2, h=x.reshape(200, 2))
    levels = x.mean(axis=1) - x.mean(axis=(0, 1))
    peer = sm.OLS(y[:, 0] - y[:, 1], np.column_stack([np.ones(100), x[:, 0] - x[:, 1], levels])).fit(cov_type="HC2")
    fit = s.Robust().fit(observed(assignment, y.ravel()), assignment, s.ATE())
    assert [fit.estimate[0], fit.se_finite[0]] == pytest.approx([peer.params[0], peer.bse[0]])


def test_the_late_without_covariates_is_two_stage_least_squares(rng):
    assignment = s.Assignment(rng.permutation(200) < 100)
    took = 1.0 * (rng.random(200) < 0.2 + 0.6 * assignment.treatment)
    y = 2 * took + rng.normal(size=200)
    peer = IV2SLS(y, sm.add_constant(took), sm.add_constant(assignment.treatment)).fit()
    fit = s.Robust().fit(observed(assignment, y, takeup=took), assignment, s.LATE())
    assert [fit.estimate[0], fit.se_finite[0]] == pytest.approx([peer.params[1], peer.bse[1]])  # Equal arms.


def test_variance_and_freedom_equal_their_dense_formulas(rng):
    groups = np.repeat(np.arange(14), [3] * 12 + [9, 15])
    treatment = np.r_[[1, 0, 0] * 12, np.arange(9) < 4, np.arange(15) < 5]
    cells = form_comparisons(from_groups(treatment, groups), np.ones((60, 1)))
    x = rng.normal(size=(60, 3))
    model = fit_model(cells, treatment, np.ones(60), Predictors(np.ones((60, 1)), x - x.mean(axis=0), 1))
    weights, y = model.outcome_weights(np.full(60, 1 / 60)), rng.normal(size=60)
    regressors = np.column_stack([np.eye(16)[cells.intercept], model.within])
    scores = (np.eye(cells.block.max() + 1)[cells.block].T * weights) @ (
        np.eye(60) - regressors @ np.linalg.pinv(regressors)
    )
    scores *= np.sqrt(np.bincount(cells.block, weights**2) / (scores**2).sum(axis=1))[:, None]
    form = scores.T @ scores
    expected = [y @ form @ y, np.trace(form) ** 2 / (form**2).sum()]
    assert list(assignment_variance(model, weights, model.predict(y).residual)) == pytest.approx(expected)


@pytest.mark.parametrize("constant", [True, False])
def test_the_estimate_is_unbiased_and_its_variance_a_bound_over_every_assignment(rng, constant):
    groups = np.repeat(np.arange(4), [3, 3, 3, 5])
    y0 = rng.exponential(size=14) + groups
    y1 = y0 + (1 if constant else rng.normal(size=14))
    fits = []
    for treatment in every_assignment([3, 3, 3, 5], [1, 1, 1, 2]):
        assignment = s.Assignment(treatment, 5 / 14, groups)
        fits.append(numbers(s.Robust().fit(observed(assignment, np.where(treatment, y1, y0)), assignment, s.ATE())))
    estimate, finite, *_ = np.array(fits)[..., 0].T
    assert estimate.mean() == pytest.approx((y1 - y0).mean())
    if constant:
        assert (finite**2).mean() == pytest.approx(estimate.var())
    else:
        assert (finite**2).mean() > estimate.var()


def test_a_guest_unlike_its_hosts_gives_no_bias(rng):
    drawn_in, cells = np.repeat([0, 1, 2], [3, 3, 2]), np.repeat([0, 1], [3, 5])
    y0 = rng.normal(size=8) + 50 * (drawn_in == 2)
    y1 = y0 + rng.normal(size=8)
    mean = 0.0
    for guests_treated, chance in ((0, 1 / 3), (1, 2 / 3)):
        estimates = []
        for treatment in every_assignment([3, 3, 2], [1, 1, guests_treated]):
            assignment = s.Assignment(treatment, 1 / 3, cells, drawn_in=drawn_in)
            data = observed(assignment, np.where(treatment, y1, y0))
            estimates.append(s.Robust().fit(data, assignment, s.ATE()).estimate[0])
        mean += chance * np.mean(estimates)
    assert mean == pytest.approx((y1 - y0).mean())


def test_unequal_weights_give_no_bias_over_every_assignment(rng):
    sizes = rng.lognormal(size=14)
    covariates = s.Covariates(sizes, ("size",))
    y0 = rng.normal(size=14)
    sample = s.Sample(covariates, y0, y0 + sizes**2)
    estimates = {True: [], False: []}
    for treatment in every_assignment([2] * 7, [1] * 7):
        assignment = s.Assignment(treatment, 0.5, np.arange(14) // 2)
        for adjust, found in estimates.items():
            fit = s.Robust(adjust=adjust).fit(sample.observe(treatment, 0.5), assignment, s.Weighted("size"))
            found.append(fit.estimate[0])
    truth = np.average(sizes**2, weights=sizes)
    assert np.mean(estimates[True]) == pytest.approx(truth) == s.Weighted("size").value(sample, 0.5)[0]
    assert np.mean(estimates[False]) != pytest.approx(truth, rel=0.05)  # A plain ratio is biased.


def trial(rng, n):
    x = rng.normal(size=(n, 3))
    weight = np.exp(x[:, 2] / 2)
    complies = 1.0 * (rng.random(n) < 0.8)
    y0 = x @ [2, 1, 0.5] + x[:, 0] ** 2 + rng.normal(size=n) - complies
    effect = 1 + x @ [0.5, 1, 0.5] + rng.normal(size=n) / 2
    covariates = s.Covariates(np.column_stack([x, weight]), ("a", "b", "c", "w"))
    return s.Sample(covariates, y0, y0 + complies * effect, np.zeros(n), complies)


@pytest.mark.parametrize(
    ("estimand", "truth"),
    [
        (s.LATE(), [1]),
        (s.CATE("a"), [0.8, 0.4]),
        (s.CATE("b"), [0.8, 0.8]),
        (s.CLATE("b"), [1, 1]),
        (s.Weighted("w", s.LATE()), [1.25]),  # The weights shift the mean of c to 1/2.
    ],
    ids=["late", "cate on psi", "cate on h", "clate", "weighted late"],
)
@pytest.mark.parametrize("share", ["1/2", "2/3"])
def test_both_intervals_cover(rng, estimand, truth, share):
    design, reps = Recommended("a", ["b", "c"], share=share, criterion=Calibrated(acceptance_rate=0.1)), 400
    covered = []
    for _ in range(reps):
        sample = trial(rng, 120)
        assignment = design.assign(sample.covariates, rng)
        fit = s.Robust().fit(sample.observe(assignment.treatment, assignment.share), assignment, estimand)
        for target, value in (("finite", estimand.value(sample, assignment.share)), ("super", truth)):
            low, high = fit.interval(target)
            covered.append((low <= value) & (value <= high))
    finite, superpopulation = np.reshape(covered, (reps, 2, -1)).mean(axis=0)
    margin = 3.3 * (0.95 * 0.05 / reps) ** 0.5
    assert min(*finite, *superpopulation) > 0.95 - margin and superpopulation.max() < 0.95 + margin


@pytest.mark.parametrize("estimator", [s.Adjusted(), s.Unadjusted()])
def test_the_papers_formulas_cover_a_weighted_estimand(rng, estimator):
    covered = []
    for _ in range(400):
        sample = trial(rng, 400)
        assignment = Stratified(balance=["a", "b"]).assign(sample.covariates, rng)
        fit = estimator.fit(sample.observe(assignment.treatment, 0.5), assignment, s.Weighted("w"))
        covered.append(abs(fit.estimate[0] - 0.8 * 1.25) <= 1.96 * fit.se_super[0])
    assert abs(np.mean(covered) - 0.95) < 3 * (0.95 * 0.05 / 400) ** 0.5


def test_equal_weights_change_no_true_value_or_influence(rng):
    sample = trial(rng, 50)
    sample.covariates.values[:, 3] = 7
    for estimand in (s.ATE(), s.CLATE("b")):
        weighted = s.Weighted("w", estimand)
        assert weighted.value(sample, 0.3) == pytest.approx(estimand.value(sample, 0.3))
        assert np.allclose(weighted.arm_influence(sample, 0.3), estimand.arm_influence(sample, 0.3))


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(24, 90),
    share=st.sampled_from(["1/2", "1/3", "3/4", "2/5"]),
    estimand=st.sampled_from([s.ATE(), s.Weighted("w"), s.CATE("b")]),
)
def test_results_follow_the_outcomes_units_and_ignore_row_order(seed, n, share, estimand):
    rng = np.random.default_rng(seed)
    sample = trial(rng, n)
    assignment = Recommended("a", ["b", "c"], share=share).assign(sample.covariates, rng)
    data = sample.observe(assignment.treatment, assignment.share)
    expected = numbers(s.Robust().fit(data, assignment, estimand))
    expected[:3] *= 3
    expected[0, 0] += 5
    order = rng.permutation(n)
    names = ("treatment", "groups", "merged_strata", "h", "psi", "drawn_in")
    shuffled = replace(assignment, **{name: getattr(assignment, name)[order] for name in names})
    moved = observed(shuffled, (1e4 + 3 * data.outcome + 5 * data.treatment)[order], sample.covariates.take(order))
    assert numbers(s.Robust().fit(moved, shuffled, estimand)) == pytest.approx(expected, rel=1e-5)


def test_a_subgroup_that_lacks_an_arm_has_no_estimate_and_harms_no_other(rng):
    assignment = s.Assignment(np.arange(60) % 2)
    lone = np.isin(np.arange(60), [1, 3])
    y = rng.normal(size=60)
    fit = s.Robust().fit(observed(assignment, y, s.Covariates(lone)), assignment, s.CATE())
    assert fit.estimate[0] == pytest.approx(y[5::2].mean() - y[::2].mean())
    assert np.isnan(fit.estimate[1]) and "x1: The units that this term rests on lack an arm" in fit.warning


@pytest.mark.parametrize("count", [6, 30])
def test_more_covariates_than_the_units_support_are_left_out_by_name(rng, count):
    assignment = from_groups([1, 0] * 10, np.arange(20) // 2, h=rng.normal(size=(20, count)))
    data = observed(assignment, rng.normal(size=20))
    fit = s.Robust().fit(data, assignment, s.ATE())
    assert fit.notes[0].startswith("Not adjusted for, as there are too few units to fit so many slopes: h5, h6")
    first_four = s.Robust().fit(data, replace(assignment, h=assignment.h[:, :4]), s.ATE())
    assert numbers(fit) == pytest.approx(numbers(first_four))


def test_a_variance_of_zero_is_not_an_interval():
    assignment = from_groups([1, 0] * 10, np.arange(20) // 2)
    fit = s.Robust().fit(observed(assignment, 0.1 * np.arange(20)), assignment, s.ATE())
    assert fit.estimate[0] == pytest.approx(-0.1) and np.isnan(fit.se_finite[0])


def test_the_p_value_and_interval_equal_those_of_full_enumeration(rng):
    """For pairs, the studentized statistic orders assignments as the plain sum of differences does."""
    differences = rng.normal(1, 1, 10)
    signs = np.array(list(itertools.product([-1, 1], repeat=10)))

    def exact(effect):
        return np.mean(np.abs(signs @ (differences - effect)) >= abs((differences - effect).sum()) - 1e-12)

    assignment = from_groups([1, 0] * 10, np.arange(20) // 2)
    data = observed(assignment, np.column_stack([differences, np.zeros(10)]).ravel())
    found = s.Randomization(draws=20_000).test(data, assignment, s.ATE())
    assert abs(found.p_value - exact(0)) < 3.5 * found.p_value_mcse
    margin = 3.5 * (0.05 * 0.95 / 20_000) ** 0.5 + 2 / 1024
    assert [exact(found.low), exact(found.high)] == pytest.approx([0.05, 0.05], abs=margin)


@pytest.mark.parametrize("estimand", [s.ATE(), s.Weighted("w"), s.LATE()], ids=["ate", "weighted", "late"])
def test_the_randomization_interval_is_exact_in_a_small_skewed_trial(rng, estimand):
    covariates = trial(rng, 25).covariates
    y0 = np.exp(2 * covariates.select("a")[:, 0] + rng.normal(size=25))
    complies = 1.0 * (np.arange(25) % 2 if isinstance(estimand, s.LATE) else np.ones(25))
    sample = s.Sample(covariates, y0, y0 + 2 * complies, np.zeros(25), complies)
    covered = []
    for seed in range(500):
        assignment = Recommended("a", "b", share="1/4").assign(covariates, rng)
        found = s.Randomization(39, 0.8, seed).test(sample.observe(assignment.treatment, 0.25), assignment, estimand)
        covered.append(found.low <= 2 <= found.high)
    margin = 3 * (0.8 * 0.2 / 500) ** 0.5
    assert 0.8 - margin < np.mean(covered) < 0.8 + margin + 0.05 * isinstance(estimand, s.LATE)  # It spans any gaps.


def test_too_few_assignments_give_an_unbounded_interval():
    assignment = from_groups([1, 0] * 4, np.arange(8) // 2)
    fit = s.Randomization().fit(observed(assignment, [9, 1, 8, 2, 7, 0, 9, 3]), assignment, s.ATE())
    assert np.ravel(fit.interval()).tolist() == [-np.inf, np.inf] and "--test" in fit.warning
    with pytest.raises(s.InputError, match=r"level=0\.9"):
        fit.interval(level=0.9)


def test_what_cannot_be_estimated_is_refused(rng):
    assignment = s.Assignment([1, 0] * 10)
    data = observed(assignment, rng.normal(size=20), s.Covariates(rng.normal(size=20)))
    for estimator, estimand, message in [
        (s.Robust(), s.common_effect(), "Use Adjusted"),
        (s.Robust(), s.Weighted("x1"), "positive numbers"),
        (s.Robust(), s.LATE(), "needs take-up"),
        (s.Randomization(), s.CATE(), "one constant effect"),
        (s.Randomization(), s.ATE(), "cannot be drawn again"),
    ]:
        with pytest.raises(s.InputError, match=message):
            estimator.fit(data, assignment, estimand)


def test_the_rivals_equal_their_peers(rng):
    groups, x, w = np.arange(60) // 2, rng.normal(size=60), rng.lognormal(size=60)
    assignment = from_groups([1, 0] * 30, groups, h=x)
    z, y = assignment.treatment, rng.normal(size=60)
    data = observed(assignment, y, s.Covariates(w))
    centred = x - np.average(x, weights=w)
    for rival, columns, kind in [
        (s.Lin(), [z, np.ones(60), centred, z * centred], "HC2"),
        (s.StrataFixedEffects(), [z, np.eye(30)[groups]], "HC1"),
    ]:
        peer = sm.WLS(y, np.column_stack(columns), w).fit(cov_type=kind, use_t=True)
        fit = s.Student(rival).fit(data, assignment, s.Weighted("x1"))
        assert np.ravel(fit.interval()) == pytest.approx(peer.conf_int()[0])
    expected = stats.ttest_rel(y[::2], y[1::2]).confidence_interval()
    assert np.ravel(s.PairedT().fit(data, assignment, s.ATE()).interval()) == pytest.approx(list(expected))


def test_the_weighted_variance_is_unbiased_under_equal_variances(rng):
    weights = rng.lognormal(size=40)
    weights /= weights.mean()
    treatment = np.r_[[1, 0] * 10, np.arange(20) < 8]
    assignment = from_groups(treatment, np.minimum(np.arange(40) // 2, 10))
    cells = form_comparisons(assignment, weights[:, None])
    model = fit_model(cells, treatment, weights, Predictors(np.ones((40, 1)), rng.normal(size=(40, 2)), 0))
    on_outcomes = model.outcome_weights(weights / 40)
    trace = sum(assignment_variance(model, on_outcomes, model.predict(unit).residual).value for unit in np.eye(40))
    assert trace == pytest.approx(on_outcomes @ on_outcomes)


def superpopulation_coverage(experiment, reps=1000):
    """Of the first term, whose true value is 0, plus three Monte Carlo errors."""
    covered = 0
    for _ in range(reps):
        low, high = s.Robust().fit(*experiment(), s.CATE()).interval("super")
        covered += low[0] <= 0 <= high[0]
    return covered / reps + 3 * (0.95 * 0.05 / reps) ** 0.5


def test_a_subgroup_with_its_own_pattern_of_effects_is_covered(rng):
    def experiment():
        psi, other = np.sort(rng.normal(size=200)), rng.integers(2, size=200)
        assignment = from_groups(
            np.repeat(rng.integers(2, size=100), 2) ^ np.arange(200) % 2, np.arange(200) // 2, psi=psi
        )
        y = rng.normal(size=200) + 3 * psi * (1 - other) * assignment.treatment
        return observed(assignment, y, s.Covariates(other)), assignment

    assert superpopulation_coverage(experiment) > 0.95


def test_a_subgroup_of_a_few_villages_is_covered(rng):
    village = np.arange(240) // 8
    assignment = from_groups(np.arange(240) % 2, village)

    def experiment():
        y = rng.normal(size=240) + rng.normal(size=30)[village] * assignment.treatment
        return observed(assignment, y, s.Covariates(village >= 6)), assignment

    assert superpopulation_coverage(experiment) > 0.95


def test_a_weak_first_stage_in_one_subgroup_is_named():
    assignment = s.Assignment(np.arange(400) % 2)
    reluctant = np.arange(400) < 100
    took = 1.0 * assignment.treatment * (~reluctant | (np.arange(400) < 10))
    fit = s.Robust().fit(observed(assignment, np.arange(400) % 7, s.Covariates(reluctant), took), assignment, s.CLATE())
    usual = 0.1**2 / (0.1 * 0.9 / 49)
    assert fit.warning.startswith("x1: Weak instrument") and f"F = {usual:.1f}" in fit.warning
