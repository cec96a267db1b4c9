"""`Robust`, against peers, enumeration and simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.sandbox.regression.gmm import IV2SLS

import simstudy
from designs import Calibrated, Recommended, from_groups
from simstudy import ATE, CATE, CLATE, LATE, Assignment, Covariates, Robust, Weighted


def every_assignment(sizes, treated):
    """For consecutive groups with these sizes and numbers treated."""
    by_group = []
    for size, count in zip(sizes, treated, strict=True):
        choices = itertools.combinations(range(size), count)
        by_group.append([np.isin(range(size), chosen) for chosen in choices])
    return [np.concatenate(parts).astype(int) for parts in itertools.product(*by_group)]


def test_complete_randomization_gives_lins_estimate_with_hc2_errors(rng, observed):
    x = rng.normal(size=(300, 3))
    assignment = Assignment(rng.permutation(300) < 100, 1 / 3, h=x)
    treatment = assignment.treatment
    outcome = x @ [1, 2, 0] + treatment * (1 + 2 * x[:, 0]) + rng.normal(size=300)
    centred = x - x.mean(axis=0)
    regressors = np.column_stack([treatment, treatment[:, None] * centred, np.ones(300), centred])
    lin = sm.OLS(outcome, regressors).fit(cov_type="HC2")
    fit = Robust().fit(observed(assignment, outcome), assignment, ATE())
    assert [fit.estimate[0], fit.se_finite[0]] == pytest.approx([lin.params[0], lin.bse[0]])
    explained = (centred @ lin.params[1:4]).var() / 297
    assert fit.se_super[0] ** 2 == pytest.approx(lin.bse[0] ** 2 + explained)


def test_pairs_give_the_regression_of_their_differences(rng, observed):
    x = rng.normal(size=(100, 2, 2))  # By pair, unit and covariate.
    outcome = rng.normal(size=(100, 2))
    assignment = from_groups([1, 0] * 100, np.arange(200) // 2, h=x.reshape(200, 2))
    levels = x.mean(axis=1) - x.mean(axis=(0, 1))
    regressors = np.column_stack([np.ones(100), x[:, 0] - x[:, 1], levels])
    peer = sm.OLS(outcome[:, 0] - outcome[:, 1], regressors).fit(cov_type="HC2")
    fit = Robust().fit(observed(assignment, outcome.ravel()), assignment, ATE())
    assert [fit.estimate[0], fit.se_finite[0]] == pytest.approx([peer.params[0], peer.bse[0]])


def test_the_late_without_covariates_is_two_stage_least_squares(rng, observed):
    assignment = Assignment(rng.permutation(200) < 100)  # With equal arms, the usual error is also the robust one.
    took = 1.0 * (rng.random(200) < 0.2 + 0.6 * assignment.treatment)
    outcome = 2 * took + rng.normal(size=200)
    peer = IV2SLS(outcome, sm.add_constant(took), sm.add_constant(assignment.treatment)).fit()
    fit = Robust().fit(observed(assignment, outcome, takeup=took), assignment, LATE())
    assert [fit.estimate[0], fit.se_finite[0]] == pytest.approx([peer.params[1], peer.bse[1]])


@pytest.mark.parametrize("constant", [True, False])
def test_the_estimate_is_unbiased_and_its_variance_a_bound_over_every_assignment(rng, observed, constant):
    groups = np.repeat(np.arange(4), [3, 3, 3, 5])
    y0 = rng.exponential(size=14) + groups
    effect = np.ones(14) if constant else rng.normal(size=14)
    estimates = []
    variances = []
    for treatment in every_assignment([3, 3, 3, 5], [1, 1, 1, 2]):
        assignment = Assignment(treatment, 5 / 14, groups)
        fit = Robust().fit(observed(assignment, y0 + treatment * effect), assignment, ATE())
        estimates.append(fit.estimate[0])
        variances.append(fit.se_finite[0] ** 2)
    assert np.mean(estimates) == pytest.approx(effect.mean())
    if constant:
        assert np.mean(variances) == pytest.approx(np.var(estimates))
    else:
        assert np.mean(variances) > np.var(estimates)


def test_a_guest_unlike_its_hosts_gives_no_bias(rng, observed):
    drawn_in = np.repeat([0, 1, 2], [3, 3, 2])
    compared_in = np.repeat([0, 1], [3, 5])
    y0 = rng.normal(size=8) + 50 * (drawn_in == 2)
    effect = rng.normal(size=8)
    mean = 0.0
    for guests_treated, chance in ((0, 1 / 3), (1, 2 / 3)):
        estimates = []
        for treatment in every_assignment([3, 3, 2], [1, 1, guests_treated]):
            assignment = Assignment(treatment, 1 / 3, compared_in, drawn_in=drawn_in)
            data = observed(assignment, y0 + treatment * effect)
            estimates.append(Robust().fit(data, assignment, ATE()).estimate[0])
        mean += chance * np.mean(estimates)
    assert mean == pytest.approx(effect.mean())


def test_unequal_weights_give_no_bias_over_every_assignment(rng):
    sizes = rng.lognormal(size=14)
    y0 = rng.normal(size=14)
    sample = simstudy.Sample(Covariates(sizes, ("size",)), y0, y0 + sizes**2)

    def mean_estimate(estimator):
        estimates = []
        for treatment in every_assignment([2] * 7, [1] * 7):
            assignment = Assignment(treatment, 0.5, np.arange(14) // 2)
            estimates.append(estimator.fit(sample.observe(treatment, 0.5), assignment, Weighted("size")).estimate[0])
        return np.mean(estimates)

    truth = np.average(sizes**2, weights=sizes)
    assert Weighted("size").value(sample, 0.5) == pytest.approx([truth])
    assert mean_estimate(Robust()) == pytest.approx(truth)
    assert mean_estimate(Robust(adjust=False)) != pytest.approx(truth, rel=0.05)  # A plain ratio is biased.


def covers(fit, target, value):
    low, high = fit.interval(target)
    return (low <= value) & (value <= high)


@pytest.mark.parametrize(
    ("estimand", "truth"),
    [
        (LATE(), [1]),
        (CATE("a"), [0.8, 0.4]),
        (CATE("b"), [0.8, 0.8]),
        (CLATE("b"), [1, 1]),
        (Weighted("w", LATE()), [1.25]),  # The weights shift the mean of c to 1/2.
    ],
    ids=["late", "cate on psi", "cate on h", "clate", "weighted late"],
)
@pytest.mark.parametrize("share", ["1/2", "2/3"])
def test_both_intervals_cover(rng, trial_units, estimand, truth, share):
    design = Recommended("a", ["b", "c"], share=share, criterion=Calibrated(acceptance_rate=0.1))
    reps = 400
    finite = []
    superpopulation = []
    for _ in range(reps):
        sample = trial_units(rng, 120)
        assignment = design.assign(sample.covariates, rng)
        fit = Robust().fit(sample.observe(assignment.treatment, assignment.share), assignment, estimand)
        finite.append(covers(fit, "finite", estimand.value(sample, assignment.share)))
        superpopulation.append(covers(fit, "super", truth))
    margin = 3.3 * (0.95 * 0.05 / reps) ** 0.5
    assert np.mean(finite, axis=0).min() > 0.95 - margin
    assert np.mean(superpopulation, axis=0) == pytest.approx(0.95, abs=margin)


def assert_the_intercept_is_covered(draw_trial):
    """Its value in the superpopulation is 0. The margin is three Monte Carlo errors."""
    reps = 1000
    covered = []
    for _ in range(reps):
        data, assignment = draw_trial()
        covered.append(covers(Robust().fit(data, assignment, CATE()), "super", 0)[0])
    assert np.mean(covered) > 0.95 - 3 * (0.95 * 0.05 / reps) ** 0.5


def test_a_subgroup_with_its_own_pattern_of_effects_is_covered(rng, observed):
    units = np.arange(200)

    def draw_trial():
        psi = np.sort(rng.normal(size=200))
        unaffected = rng.integers(2, size=200)
        first_is_treated = rng.integers(2, size=100)
        treatment = np.column_stack([first_is_treated, 1 - first_is_treated]).ravel()
        assignment = from_groups(treatment, units // 2, psi=psi)
        outcome = rng.normal(size=200) + 3 * psi * (1 - unaffected) * treatment
        return observed(assignment, outcome, Covariates(unaffected)), assignment

    assert_the_intercept_is_covered(draw_trial)


def test_a_subgroup_of_a_few_villages_is_covered(rng, observed):
    village = np.arange(240) // 8
    assignment = from_groups(np.arange(240) % 2, village)

    def draw_trial():
        outcome = rng.normal(size=240) + rng.normal(size=30)[village] * assignment.treatment
        return observed(assignment, outcome, Covariates(village >= 6)), assignment

    assert_the_intercept_is_covered(draw_trial)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(24, 90),
    share=st.sampled_from(["1/2", "1/3", "3/4", "2/5"]),
    estimand=st.sampled_from([ATE(), Weighted("w"), CATE("b")]),
)
def test_results_follow_the_outcomes_units_and_ignore_row_order(
    trial_units, observed, numbers, seed, n, share, estimand
):
    rng = np.random.default_rng(seed)
    sample = trial_units(rng, n)
    assignment = Recommended("a", ["b", "c"], share=share).assign(sample.covariates, rng)
    data = sample.observe(assignment.treatment, assignment.share)
    expected = numbers(Robust().fit(data, assignment, estimand))
    expected[:3] *= 3  # All but the degrees of freedom.
    expected[0, 0] += 5  # The first term's estimate.

    order = rng.permutation(n)
    names = ("treatment", "groups", "merged_strata", "h", "psi", "drawn_in")
    shuffled = replace(assignment, **{name: getattr(assignment, name)[order] for name in names})
    outcome = 1e4 + 3 * data.outcome + 5 * data.treatment
    moved = observed(shuffled, outcome[order], sample.covariates.take(order))
    assert numbers(Robust().fit(moved, shuffled, estimand)) == pytest.approx(expected, rel=1e-5)


def test_a_subgroup_that_lacks_an_arm_has_no_estimate_and_harms_no_other(rng, observed):
    assignment = Assignment(np.arange(60) % 2)
    both_treated = np.isin(np.arange(60), [1, 3])
    outcome = rng.normal(size=60)
    fit = Robust().fit(observed(assignment, outcome, Covariates(both_treated)), assignment, CATE())
    assert fit.estimate[0] == pytest.approx(outcome[5::2].mean() - outcome[::2].mean())
    assert np.isnan(fit.estimate[1])
    assert "x1: The units that this term rests on lack an arm" in fit.warning


@pytest.mark.parametrize("count", [6, 30])
def test_more_covariates_than_the_units_support_are_left_out_by_name(rng, observed, numbers, count):
    assignment = from_groups([1, 0] * 10, np.arange(20) // 2, h=rng.normal(size=(20, count)))
    data = observed(assignment, rng.normal(size=20))
    fit = Robust().fit(data, assignment, ATE())
    assert fit.notes[0].startswith("Not adjusted for, as there are too few units to fit so many slopes: h5, h6")
    first_four = Robust().fit(data, replace(assignment, h=assignment.h[:, :4]), ATE())
    assert numbers(fit) == pytest.approx(numbers(first_four))


def test_a_weak_first_stage_in_one_subgroup_is_named(observed):
    units = np.arange(400)
    assignment = Assignment(units % 2)
    reluctant = units < 100
    complies = ~reluctant | (units < 10)
    data = observed(assignment, units % 7, Covariates(reluctant), takeup=1.0 * assignment.treatment * complies)
    fit = Robust().fit(data, assignment, CLATE())
    usual_f = 0.1**2 / (0.1 * 0.9 / 49)
    assert fit.warning.startswith("x1: Weak instrument")
    assert f"F = {usual_f:.1f}" in fit.warning


@pytest.mark.parametrize(
    ("estimand", "message"),
    [(simstudy.common_effect(), "Use Adjusted"), (Weighted("x1"), "positive numbers"), (LATE(), "needs take-up")],
)
def test_what_cannot_be_estimated_is_refused(rng, observed, estimand, message):
    assignment = Assignment([1, 0] * 10)
    data = observed(assignment, rng.normal(size=20), Covariates(rng.normal(size=20)))
    with pytest.raises(simstudy.InputError, match=message):
        Robust().fit(data, assignment, estimand)
