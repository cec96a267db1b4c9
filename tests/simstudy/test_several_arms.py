"""Estimates, variances and tests with several arms."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import ttest_1samp

import simstudy
from simstudy import Adjusted, ArmEffects, Assignment, InputError, Randomization, Robust, Sample, Unadjusted, Weighted
from simstudy.redraws.robust import fit_robust

ARMS = "a:2,b:1,c:1"
EFFECTS = ArmEffects(ARMS, {"b": {"b": 1, "a": -1}, "any": {"b": 0.5, "c": 0.5, "a": -1}, "c - b": {"c": 1, "b": -1}})


def model(n, rng, effect=1.0):
    """Each arm has its own slopes."""
    x = rng.normal(size=(n, 3))
    noise = rng.normal(size=n)
    own = {"a": 0, "b": effect * (1 + x[:, 0] + x[:, 1]), "c": effect * (2 - x[:, 2] + 0.5 * noise)}
    return Sample.of_arms(x, {arm: x.sum(axis=1) + noise + more for arm, more in own.items()})


def run(sample, design, rng):
    assignment = design.assign(sample.covariates, rng)
    return sample.observe(assignment.treatment, assignment.share), assignment


def test_complete_randomization_gives_lins_regression_with_hc2_errors(rng):
    sample = model(400, rng)
    data, assignment = run(sample, simstudy.Recommended(balance="all", arms=ARMS, criterion=None), rng)
    x = sm.add_constant(sample.covariates.values - sample.covariates.values.mean(axis=0))
    peer = sm.OLS(data.outcome, np.hstack([x * (data.treatment == arm)[:, None] for arm in range(3)])).fit(
        cov_type="HC2"
    )
    right = peer.t_test(np.kron(EFFECTS.matrix(("a", "b", "c")), np.eye(4)[0]))
    found = Robust().fit(data, assignment, EFFECTS)
    assert found.estimate == pytest.approx(right.effect) and found.se_finite == pytest.approx(right.sd)
    assert Adjusted().fit(data, assignment, EFFECTS).estimate == pytest.approx(right.effect)


def test_tuples_with_no_covariates_give_the_t_interval_of_the_groups_contrasts(rng):
    groups = np.arange(60) // 3
    treatment = rng.permuted(np.tile([0, 1, 2], (20, 1)), axis=1).ravel()
    assignment = simstudy.from_groups(treatment, groups, arms="a,b,c")
    data = model(60, rng).observe(treatment, assignment.share)
    by_arm = data.outcome[np.lexsort([treatment, groups])].reshape(-1, 3)
    right = ttest_1samp(by_arm @ EFFECTS.matrix(("a", "b", "c")).T, 0)
    found = Robust().fit(data, assignment, EFFECTS)
    assert found.estimate / found.se_finite == pytest.approx(right.statistic)
    assert found.freedom == pytest.approx(19, rel=0.1)  # A little less if the residuals are skewed.


def test_the_unadjusted_estimate_is_unbiased_for_all_the_units_with_a_leftover(rng):
    """Two groups of three and a unit that joins one of them, over every assignment."""
    sample = model(7, rng)
    estimates = []
    for first, second, last in itertools.product(*[list(itertools.permutations(range(3)))] * 2, range(3)):
        groups = [0, 0, 0, 1, 1, 1, 1]
        assignment = Assignment([*first, *second, last], 2 / 3, groups, drawn_in=[*groups[:6], 2], arms="a,b,c")
        estimates.append(Robust().fit(sample.observe(assignment.treatment, 2 / 3), assignment, EFFECTS).estimate)
    assert np.mean(estimates, axis=0) == pytest.approx(EFFECTS.value(sample, 0.5))


def test_two_arms_are_a_case_of_it(rng):
    sample = simstudy.Untidy(effect="varying", layout="clusters").sample(90, rng)
    data, assignment = run(sample, simstudy.Recommended("key", "rest", share="1/3"), rng)
    for wrap in (lambda estimand: estimand, lambda estimand: Weighted("size", estimand)):
        ours, usual = (Robust().fit(data, assignment, wrap(e)) for e in (ArmEffects("c,t"), simstudy.ATE()))
        for target in ("finite", "super"):
            assert np.allclose(ours.interval(target), usual.interval(target))
    ours, usual = (Unadjusted().fit(data, assignment, e) for e in (ArmEffects("c,t"), simstudy.ATE()))
    assert ours.estimate == pytest.approx(usual.estimate) and ours.se_finite == pytest.approx(usual.se_finite, rel=0.02)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_batch_gives_what_the_loop_gives(rng, weighted):
    sample = simstudy.Untidy(effect="varying", layout="clusters", arms=ARMS).sample(62, rng)
    estimand = Weighted("size", EFFECTS) if weighted else EFFECTS
    batch = simstudy.Recommended("key", "rest", arms=ARMS).redrawer(sample.covariates, rng).many(3, rng)
    together = fit_robust(Robust(), sample, batch, estimand)
    for place in range(3):
        alone = Robust().fit(sample.observe(batch[place].treatment, batch[place].share), batch[place], estimand)
        for name in ("estimate", "se_finite", "se_super", "freedom"):
            assert getattr(together, name)[:, place] == pytest.approx(getattr(alone, name))


def test_the_large_sample_intervals_are_neither_too_short_nor_too_long():
    design = simstudy.Stratified(simstudy.Grouping("key", arms=ARMS), simstudy.Mahalanobis(acceptance_rate=0.1), "rest")
    study = simstudy.Study({"m": model}, {"d": design}, {"n": [600]}, {"e": EFFECTS}, {"adjusted": Adjusted()})
    found = simstudy.run(study, reps=600, jobs=1).summary.set_index("metric")
    assert (found.loc[["cover_finite", "cover_super"], "value"] - 0.95).abs().max() < 3.3 * (0.95 * 0.05 / 600) ** 0.5


def test_a_test_of_one_arm_is_exact_whatever_another_arm_does(rng):
    """Arm b has a constant effect of 1, and arm c a wild one."""
    x = rng.normal(size=(24, 2))
    y = np.exp(x.sum(axis=1) + rng.normal(size=24))
    sample = Sample.of_arms(x, {"a": y, "b": y + 1, "c": 50 * y**2})
    redrawer = simstudy.Recommended("key", "rest", arms=ARMS, criterion=simstudy.Calibrated(acceptance_rate=0.1))
    batch = redrawer.redrawer(sample.covariates, rng).many(400, rng)
    covered = []
    for place in range(400):
        data = sample.observe(batch[place].treatment, batch[place].share)
        found = Randomization(39, 0.8).test(data, batch[place], EFFECTS, term=0)
        covered.append(found.low <= 1 <= found.high)
    assert abs(np.mean(covered) - 0.8) < 3.3 * (0.8 * 0.2 / 400) ** 0.5
    with pytest.raises(InputError, match="compares one arm with another"):
        Randomization().test(data, batch[place], EFFECTS, term=1)


def test_simultaneous_intervals_and_the_joint_test_hold_their_level(rng):
    design = simstudy.Recommended("key", arms=ARMS)
    missed = []
    for _ in range(500):
        fit = simstudy.Simultaneous(level=0.8).fit(*run(model(60, rng, effect=0), design, rng), ArmEffects(ARMS))
        low, high = fit.interval(level=0.8)
        missed.append(((low > 0) | (high < 0)).any())
        assert missed[-1] == (fit.extras["joint_p_value"][0] < 0.2)
    assert abs(np.mean(missed) - 0.19) < 3.3 * (0.8 * 0.2 / 500) ** 0.5


def test_factorial_terms_are_the_coefficients_of_centred_factors(rng):
    effects = ArmEffects("x*y*z")
    sample = Sample.of_arms(
        np.zeros((1, 1)), {name: rng.normal(size=1) for name in simstudy.arms.read_arms("x*y*z").names}
    )
    cells = pd.DataFrame({factor: [(factor in name.split("+")) - 0.5 for name in sample.arm_names] for factor in "xyz"})
    right = sm.formula.ols("outcome ~ x * y * z", cells.assign(outcome=sample.outcomes[0])).fit().params
    terms = [term.replace(" x ", ":") for term in effects.terms(sample.covariates)]
    assert effects.value(sample, 0.5) == pytest.approx(right[terms].to_numpy())


def test_what_does_not_fit_several_arms_is_refused(rng):
    data, assignment = run(model(60, rng), simstudy.Recommended("key", arms=ARMS), rng)
    for estimator in (Robust(), Adjusted(), simstudy.Lin(), simstudy.PairedT(), simstudy.StrataFixedEffects()):
        with pytest.raises(InputError, match="Use the estimand ArmEffects"):
            estimator.fit(data, assignment, simstudy.ATE())
    with pytest.raises(InputError, match="ATE only"):
        simstudy.Lin().fit(data, assignment, EFFECTS)
    with pytest.raises(InputError, match="Name them alike"):
        Robust().fit(data, replace(assignment, arms="a,c,b"), EFFECTS)
    for redraws in (1, 3):
        with pytest.raises(InputError, match="Name them alike"):
            simstudy.run(
                simstudy.Study({"m": model}, {"d": simstudy.Stratified()}, {"n": [40]}), reps=2, redraws=redraws
            )
    for contrasts in (["b - z"], {"x": {"a": 1, "b": 1}}, {"x": [1, -1]}):
        with pytest.raises(InputError, match="contrast"):
            ArmEffects(ARMS, contrasts)


def by_site(n, rng):
    site = np.arange(n) % 3
    x = rng.normal(size=(n, 2))
    y0 = 5 * site + x.sum(axis=1) + rng.normal(size=n)
    return np.column_stack([x, site, np.array([1 / 2, 1 / 3, 4 / 5])[site]]), y0, y0 + 3 * site + x[:, 1]


def test_shares_by_stratum_are_weighted_rightly():
    design = simstudy.Recommended("x1", "x2", "x3", shares="x4", criterion=simstudy.Mahalanobis(acceptance_rate=0.05))
    estimators = {"robust": Robust(), "paper": Adjusted()}
    study = simstudy.Study({"m": by_site}, {"d": design}, {"n": [202]}, estimators=estimators)
    found = simstudy.run(study, reps=100, redraws=8, jobs=1).summary.set_index("metric")
    assert not found["failures"].any()
    assert (found.loc["bias_finite", "value"].abs() < 3.3 * found.loc["bias_finite", "mcse"]).all()
    assert (found.loc["cover_finite", "value"] > 0.95 - 3.3 * found.loc["cover_finite", "mcse"]).all()
