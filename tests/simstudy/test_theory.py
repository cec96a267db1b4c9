"""The paper's results, by simulation. Tolerances are four Monte Carlo standard errors unless stated."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import designs as d
import dgps
import simstudy as s
from runners import Study, run
from simstudy import theory
from simstudy.limit_law import LimitLaw, truncated_coordinate

C, S = d.Stratified(), d.Stratified(d.Grouping("all"))


def sr(criterion):
    return d.Stratified(d.Grouping("key"), criterion, "rest")


@pytest.mark.parametrize(
    ("dgp", "unadjusted", "adjusted"),
    [(dgps.DiffuseLinear(), (18, 15.4), (17, 14.4)), (dgps.Dominant(), (52, 34.4), (32, 14.4))],
)
def test_closed_forms_and_simulated_variances(dgp, unadjusted, adjusted):
    limit = s.asymptotics(dgp, C)["ate"]
    assert (limit.method, limit.finite_bound) == ("closed form", pytest.approx(16))
    found = run(Study({"m": dgp}, {"C": C}, {"n": [1000]}), reps=3000).summary.set_index(["estimator", "metric"])
    for name, expected in (("unadjusted", unadjusted), ("adjusted", adjusted)):
        for target, variance in zip(("super", "finite"), expected, strict=True):
            assert limit.law(target, name == "adjusted").variance == pytest.approx(variance)
            row = found.loc[name, f"mse_{target}"]
            assert abs(row["value"] - variance / 1000) < 4 * row["mcse"]
    assert found.loc["adjusted", "width_finite"]["value"] == pytest.approx(2 * 1.96 * (16 / 1000) ** 0.5, rel=0.015)


@pytest.mark.parametrize("design", [C, S, sr(d.Mahalanobis(acceptance_rate=0.3))])
@pytest.mark.parametrize("dgp", [dgps.Quadratic(), dgps.Decaying(nonlinear_share=0.2)])
def test_numerical_theory_agrees_with_the_closed_form(dgp, design, monkeypatch):
    exact = s.asymptotics(dgp, design)["ate"]
    monkeypatch.setattr(theory, "closed_form", lambda *_: None)
    numerical = s.asymptotics(dgp, design)["ate"]
    for name, error in numerical.mcse.items():  # Six, as the errors have only nine degrees of freedom.
        assert np.all(np.abs(getattr(numerical, name) - getattr(exact, name)) <= 6 * error + 1e-9)


def test_the_truncated_law_has_its_known_variance_and_quantiles():
    for rank, rate in ((1, 0.3), (4, 0.002), (19, 0.002), (3, 1.0)):
        shrinkage = stats.chi2.cdf(stats.chi2.ppf(rate, rank), rank + 2) / rate
        assert LimitLaw(0, *truncated_coordinate(rank, rate)).variance == pytest.approx(shrinkage)
    assert LimitLaw(3, *truncated_coordinate(3, 1.0)).quantile(0.975) == pytest.approx(2 * stats.norm.ppf(0.975))


def scaled_errors(dgp, design, n, reps):
    rows = run(Study({"m": dgp}, {"SR": design}, {"n": [n]}), reps=reps).replications()
    return {
        name: n**0.5 * (part["estimate"] - part["truth_finite"]).to_numpy() for name, part in rows.groupby("estimator")
    }


@pytest.mark.parametrize(
    "criterion",
    [d.Mahalanobis(acceptance_rate=0.6), d.Minimax(d.Ball(1.0, 0.1), threshold=1.8)],
    ids=["mahalanobis", "minimax"],
)
def test_the_limit_law_fits_and_adjustment_restores_normality(criterion):
    dgp, design = dgps.Dominant(dim=2, rest_norm=6.0, treated_first_slope=1.0, error_variance=0.5), sr(criterion)
    limit, errors = s.asymptotics(dgp, design)["ate"], scaled_errors(dgp, design, 600, 3000)
    law = limit.law()
    thinned = (
        LimitLaw(law.normal_variance, law.values[::50], law.weights[::50] / law.weights[::50].sum())
        if len(law.values) > 1000
        else law
    )
    assert stats.kstest(errors["unadjusted"], thinned.cdf).pvalue > 1e-3
    assert stats.kstest(errors["unadjusted"], stats.norm(0, law.variance**0.5).cdf).pvalue < 1e-3
    assert stats.kstest(errors["adjusted"], stats.norm(0, limit.adjusted_variance**0.5).cdf).pvalue > 1e-3


def test_minimax_variance_is_bounded_when_beliefs_hold():
    dgp, epsilon = dgps.Dominant(rest_norm=4.0), 2.5
    bound = s.asymptotics(dgp, sr(d.Mahalanobis()))["ate"].assignment_variance + epsilon**2
    for beliefs, holds in (
        (d.Ball("slopes", 0.5), True),
        (d.Rectangle(1.5, 2.2), True),
        (d.Ball([1, -1, 0, 0], 0.1), False),
    ):
        squares = scaled_errors(dgp, sr(d.Minimax(beliefs, threshold=epsilon)), 400, 1000)["unadjusted"] ** 2
        assert (squares.mean() <= bound) == holds and abs(squares.mean() - bound) > 2 * stats.sem(squares)


@dataclass(frozen=True)
class Noncompliance:
    def sample(self, n, rng):
        x = np.column_stack([rng.normal(size=(n, 3)), rng.choice(3, n, p=[0.6, 0.3, 0.1])])
        y0, complies = x @ [1, 0.5, 0, 0.5] + rng.normal(size=n), 1.0 * (rng.random(n) < 0.75)
        return s.Sample(x, y0, y0 + complies * (1 + x[:, 0] + rng.normal(size=n)), np.zeros(n), complies)


@pytest.mark.parametrize("share", ["2/5", "3/10"])
def test_coverage_with_tuples_leftovers_and_unequal_strata(share):
    estimands = {"ate": s.ATE(), "cate": s.CATE(), "late": s.LATE(), "clate": s.CLATE()}
    if share == "2/5":
        estimands |= {"nonlinear": s.log_odds_ratio(0.5), "overidentified": s.common_effect("x3")}
    design = d.Stratified(d.Grouping("key", "x4", share), d.Mahalanobis(acceptance_rate=0.05), "1:3")
    study = Study({"m": Noncompliance()}, {"SR": design}, {"n": [2003]}, estimands, {"adjusted": s.Adjusted()})
    summary, reps = run(study, reps=1000).summary, 1000
    tolerance = 3.5 * (0.95 * 0.05 / reps) ** 0.5
    assert not summary["failures"].any()
    assert (summary.query("metric == 'cover_super'")["value"] - 0.95).abs().max() < tolerance
    assert summary.query("metric == 'cover_finite'")["value"].min() > 0.95 - tolerance
