"""The paper's results, by simulation. Tolerances are four Monte Carlo standard errors unless stated."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import dgps
import simstudy
from designs import Ball, Grouping, Mahalanobis, Minimax, Rectangle, Stratified
from runners import Study, run
from simstudy import theory
from simstudy.limit_law import LimitLaw, truncated_coordinate

COMPLETE = Stratified()
MATCHED = Stratified(Grouping("all"))


def rerandomized(criterion):
    return Stratified(Grouping("key"), criterion, balance="rest")


@pytest.mark.parametrize(
    ("dgp", "variances"),
    [
        (
            dgps.DiffuseLinear(),
            {"unadjusted": {"super": 18, "finite": 15.4}, "adjusted": {"super": 17, "finite": 14.4}},
        ),
        (dgps.Dominant(), {"unadjusted": {"super": 52, "finite": 34.4}, "adjusted": {"super": 32, "finite": 14.4}}),
    ],
)
def test_closed_forms_and_simulated_variances(dgp, variances):
    limit = simstudy.asymptotics(dgp, COMPLETE)["ate"]
    assert limit.method == "closed form"
    assert limit.finite_bound == pytest.approx(16)
    study = Study({"m": dgp}, {"C": COMPLETE}, {"n": [1000]})
    found = run(study, reps=3000).summary.set_index(["estimator", "metric"])
    for estimator, by_target in variances.items():
        for target, variance in by_target.items():
            assert limit.law(target, adjusted=estimator == "adjusted").variance == pytest.approx(variance)
            row = found.loc[estimator, f"mse_{target}"]
            assert abs(row["value"] - variance / 1000) < 4 * row["mcse"]
    assert found.loc["adjusted", "width_finite"]["value"] == pytest.approx(2 * 1.96 * (16 / 1000) ** 0.5, rel=0.015)


@pytest.mark.parametrize("design", [COMPLETE, MATCHED, rerandomized(Mahalanobis(acceptance_rate=0.3))])
@pytest.mark.parametrize("dgp", [dgps.Quadratic(), dgps.Decaying(nonlinear_share=0.2)])
def test_numerical_theory_agrees_with_the_closed_form(dgp, design, monkeypatch):
    exact = simstudy.asymptotics(dgp, design)["ate"]
    monkeypatch.setattr(theory, "closed_form", lambda *_: None)
    numerical = simstudy.asymptotics(dgp, design)["ate"]
    assert numerical.method == "numerical"
    for name, error in numerical.mcse.items():
        gap = np.abs(getattr(numerical, name) - getattr(exact, name))
        assert np.all(gap <= 6 * error + 1e-9)  # Six, as the errors have only nine degrees of freedom.


def test_the_truncated_law_has_its_known_variance_and_quantiles():
    for rank, rate in ((1, 0.3), (4, 0.002), (19, 0.002), (3, 1.0)):
        shrinkage = stats.chi2.cdf(stats.chi2.ppf(rate, rank), rank + 2) / rate
        values, weights = truncated_coordinate(rank, rate)
        assert LimitLaw(0, values, weights).variance == pytest.approx(shrinkage)
    values, weights = truncated_coordinate(3, 1.0)
    assert LimitLaw(3, values, weights).quantile(0.975) == pytest.approx(2 * stats.norm.ppf(0.975))


def scaled_errors(dgp, design, n, reps):
    """By estimator, sqrt(n) times each replication's error about the finite-population value."""
    rows = run(Study({"m": dgp}, {"SR": design}, {"n": [n]}), reps=reps).replications()
    errors = n**0.5 * (rows["estimate"] - rows["truth_finite"])
    return {estimator: part.to_numpy() for estimator, part in errors.groupby(rows["estimator"])}


def thinned(law):
    """Nearly the same law on fewer values, so that its cdf is quick."""
    if len(law.values) <= 1000:
        return law
    weights = law.weights[::50]
    return replace(law, values=law.values[::50], weights=weights / weights.sum())


@pytest.mark.parametrize(
    "criterion",
    [Mahalanobis(acceptance_rate=0.6), Minimax(Ball(1.0, 0.1), threshold=1.8)],
    ids=["mahalanobis", "minimax"],
)
def test_the_limit_law_fits_and_adjustment_restores_normality(criterion):
    dgp = dgps.Dominant(dim=2, rest_norm=6.0, treated_first_slope=1.0, error_variance=0.5)
    design = rerandomized(criterion)
    limit = simstudy.asymptotics(dgp, design)["ate"]
    law = limit.law()
    errors = scaled_errors(dgp, design, n=600, reps=3000)
    assert stats.kstest(errors["unadjusted"], thinned(law).cdf).pvalue > 1e-3
    assert stats.kstest(errors["unadjusted"], stats.norm(0, law.variance**0.5).cdf).pvalue < 1e-3
    assert stats.kstest(errors["adjusted"], stats.norm(0, limit.adjusted_variance**0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("beliefs", "are_true"),
    [(Ball("slopes", 0.5), True), (Rectangle(1.5, 2.2), True), (Ball([1, -1, 0, 0], 0.1), False)],
)
def test_minimax_variance_is_bounded_when_beliefs_hold(beliefs, are_true):
    dgp = dgps.Dominant(rest_norm=4.0)
    threshold = 2.5
    bound = simstudy.asymptotics(dgp, rerandomized(Mahalanobis()))["ate"].assignment_variance + threshold**2
    design = rerandomized(Minimax(beliefs, threshold=threshold))
    squares = scaled_errors(dgp, design, n=400, reps=1000)["unadjusted"] ** 2
    assert (squares.mean() <= bound) == are_true
    assert abs(squares.mean() - bound) > 2 * stats.sem(squares)


@dataclass(frozen=True)
class Noncompliance:
    def sample(self, n, rng):
        x = np.column_stack([rng.normal(size=(n, 3)), rng.choice(3, n, p=[0.6, 0.3, 0.1])])
        y0 = x @ [1, 0.5, 0, 0.5] + rng.normal(size=n)
        complies = 1.0 * (rng.random(n) < 0.75)
        effect = 1 + x[:, 0] + rng.normal(size=n)
        return simstudy.Sample(x, y0, y0 + complies * effect, takeup0=np.zeros(n), takeup1=complies)


@pytest.mark.parametrize("share", ["2/5", "3/10"])
def test_coverage_with_tuples_leftovers_and_unequal_strata(share):
    estimands = {"ate": simstudy.ATE(), "cate": simstudy.CATE(), "late": simstudy.LATE(), "clate": simstudy.CLATE()}
    if share == "2/5":
        estimands |= {"nonlinear": simstudy.log_odds_ratio(0.5), "overidentified": simstudy.common_effect("x3")}
    design = Stratified(Grouping("key", "x4", share), Mahalanobis(acceptance_rate=0.05), balance="1:3")
    study = Study({"m": Noncompliance()}, {"SR": design}, {"n": [2003]}, estimands, {"adjusted": simstudy.Adjusted()})
    reps = 1000
    summary = run(study, reps=reps).summary
    tolerance = 3.5 * (0.95 * 0.05 / reps) ** 0.5
    assert not summary["failures"].any()
    assert (summary.query("metric == 'cover_super'")["value"] - 0.95).abs().max() < tolerance
    assert summary.query("metric == 'cover_finite'")["value"].min() > 0.95 - tolerance
