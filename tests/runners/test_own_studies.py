"""Studies of a user's own models, estimands, estimators and metrics."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import InputError, Stratified, Study

OWN = """
import warnings
import numpy as np

def model(n, rng, noise=1.0):
    if rng.random() < 0.2:
        warnings.warn(f"odd sample {rng.random():.3f} <b>", UserWarning)
    y0 = noise * rng.normal(size=n)
    return rng.normal(size=(n, 1)), y0, y0 + 0.5

def bootstrap(data, assignment, estimand, rng, draws=30):
    rows = rng.integers(len(data.outcome), size=(draws, len(data.outcome)))
    again = (data.contrast * data.outcome)[rows].mean(axis=1)
    if rng.random() < 0.3:
        warnings.warn("no convergence", RuntimeWarning)
    low, high = np.quantile(again, [0.025, 0.975])
    estimate = np.mean(data.contrast * data.outcome)
    return {"estimate": estimate, "low": low, "high": high, "extras": {"spread": again.std()}}

def point(data, assignment, estimand):
    return np.mean(data.contrast * data.outcome)

def signed(replications, centre=0.5):
    return centre - 3 * replications["estimate"].abs()

def typical_spread(replications):
    return replications["spread"].median()
"""
STUDY = """# @package _global_
defaults: [/design@designs.C: C, _self_]
figures: false
reps: 60
out: o
dgps: {own: {_target_: mine.model, noise: 1.0}}
estimands: {effect: 0.5}
estimators: {bootstrap: {_target_: mine.bootstrap}, point: {_target_: mine.point}}
metrics: {signed: {_target_: mine.signed}, typical_spread: {_target_: mine.typical_spread}}
grid: [{n: 20}, {n: 40}]
table: {show: absolute}
"""
RUN = "run --config-dir conf study=own"


@pytest.fixture
def own_study(tmp_path):
    (tmp_path / "conf/study").mkdir(parents=True)
    (tmp_path / "conf/study/own.yaml").write_text(STUDY)
    (tmp_path / "mine.py").write_text(OWN)


def model(n, rng, effect=0.5):
    y0 = rng.normal(size=n)
    return rng.normal(size=(n, 1)), y0, y0 + effect


def pooled_t(data, assignment, estimand):
    treated, control = data.outcome[data.treatment == 1], data.outcome[data.treatment == 0]
    variance = (treated.var(ddof=1) + control.var(ddof=1)) / len(treated)
    return treated.mean() - control.mean(), variance**0.5, len(data.outcome) - 2


def study_with(**parts):
    usual = {"dgps": {"m": model}, "designs": {"C": Stratified()}, "grid": {"n": [20]}, "estimands": {"effect": 0.5}}
    return Study(**usual | {"estimators": {"t": pooled_t}} | parts)


@pytest.mark.parametrize("redraws", [1, 3])
def test_a_bootstrap_gives_one_summary_on_any_workers_and_after_a_resume(cli, own_study, redraws):
    line = f"{RUN} redraws={redraws}"
    cli(line, "jobs=1", "out=one")
    cli(line, "jobs=2", "out=two")
    cli(line, "reps=25", "~estimators.point", "out=resumed")
    assert "Computed 190 of 240" in cli(line, "out=resumed").err
    for name in ("summary.csv", "warnings.csv"):
        assert Path("one", name).read_text() == Path("two", name).read_text() == Path("resumed", name).read_text()
    spreads = simstudy.load("one").replications().query("estimator == 'bootstrap'")["spread"]
    assert spreads.nunique() == len(spreads) == 120


def test_an_estimators_stream_is_new_for_each_assignment_and_is_replayed():
    @dataclass(frozen=True)
    class Noise:
        def fit(self, data, assignment, estimand, rng):
            return rng.normal()

    study = study_with(estimators={"noise": Noise()})
    (stored,) = simstudy.run(study, reps=1, redraws=130).replications()["sum_bias_super"]
    replayed = [simstudy.replay(study, 0, redraw=redraw).estimate.estimate[0] for redraw in range(130)]
    assert len(set(replayed)) == 130 and stored == pytest.approx(sum(replayed) - 130 * 0.5)


def test_warnings_are_counted_by_kind_and_shown_as_text(cli, own_study):
    out = cli(RUN, "reps=300").out
    counts = pd.read_csv("o/warnings.csv").query("n == 20").set_index(["estimator", "kind"])
    odd = "UserWarning: odd sample # <b>"
    assert list(counts.index) == [("bootstrap", "RuntimeWarning: no convergence"), ("bootstrap", odd), ("point", odd)]
    assert counts["count"]["bootstrap", odd] == counts["count"]["point", odd]
    assert (np.abs(counts["rate"] - [0.3, 0.2, 0.2]) < 3.5 * counts["mcse"]).all()
    assert "of 2 kind(s)" in out and not pd.read_csv("o/summary.csv")["failures"].any()
    result = simstudy.load("o")
    page = result.report().read_text(encoding="utf-8")
    assert "odd sample # &lt;b&gt;" in page and "# <b>" not in page + result._repr_html_()


def test_every_form_of_an_estimate_gives_the_same_figures():
    def as_interval(*arguments):
        estimate, se, freedom = pooled_t(*arguments)
        low, high = stats.t.interval(0.95, freedom, estimate, se)
        return {"estimate": estimate, "low": low, "high": high}

    def as_test(*arguments):
        estimate, se, freedom = pooled_t(*arguments)
        return {"estimate": estimate, "p_value": 2 * stats.t.sf(abs(estimate / se), freedom)}

    estimators = {"t": pooled_t, "interval": as_interval, "test": as_test, "point": lambda *given: pooled_t(*given)[0]}
    for redraws in (1, 2):
        result = simstudy.run(study_with(estimators=estimators), reps=400 // redraws, redraws=redraws)
        table = result.performance.set_index("estimator")
        assert table["rmse"].nunique() == table["power"].nunique() == table["cover"].nunique() == 1
        assert table["cover"].isna().tolist() == [False, False, True, True]
        assert table["power"].isna().tolist() == [False, False, False, True]
        assert "no_interval" not in result.table
    exact = stats.nct.sf(stats.t.ppf(0.975, 18), 18, 0.5 / 0.2**0.5)
    assert abs(table["power"]["t"] - exact) < 3.5 * table["power_mcse"]["t"]


def test_power_is_about_the_null_and_another_null_needs_no_new_replications(tmp_path):
    first = simstudy.run(study_with(), reps=300, out=tmp_path).performance
    files = set(tmp_path.glob("replications/*"))
    second = simstudy.run(study_with(null=0.5), reps=300, out=tmp_path).performance
    assert second["power"].item() == pytest.approx(1 - first["cover"].item())
    assert set(tmp_path.glob("replications/*")) == files
    assert simstudy.load(tmp_path).performance.equals(second)


def test_an_estimand_may_be_a_function_of_the_sample(monkeypatch):
    monkeypatch.setattr("simstudy.truth.BATCH_SIZE", 10_000)

    def quartiles(sample):
        sample.y1[:] = np.sort(sample.y1)  # Must harm nothing else.
        return {"low": np.quantile(sample.y1, 0.25), "high": np.quantile(sample.y1, 0.75)}

    def of_treated(data, assignment, estimand):
        return np.quantile(data.outcome[data.treatment == 1], [0.25, 0.75])

    study = study_with(estimands={"quartiles": quartiles}, estimators={"own": of_treated}, grid={"n": [200]})
    result = simstudy.run(study, reps=200)
    facts = result.cells[0].facts
    assert facts.terms == ["low", "high"] and 0 < max(facts.truth_mcse) < 0.01
    assert np.abs(facts.truth - stats.norm(0.5).ppf([0.25, 0.75])).max() < 4 * max(facts.truth_mcse)
    assert result.replications().groupby("term")["truth_finite"].nunique().tolist() == [200, 200]


def test_a_fixed_population_has_neymans_variance(rng):
    y0 = rng.exponential(size=30)
    y1 = 3 * y0
    study = study_with(
        dgps={"fixed": simstudy.Fixed((rng.normal(size=30), y0, y1))},
        estimands={"ate": simstudy.ATE()},
        grid={"n": [30]},
    )
    table = simstudy.run(study, reps=2000).performance
    neyman = y1.var(ddof=1) / 15 + y0.var(ddof=1) / 15 - (y1 - y0).var(ddof=1) / 30
    assert abs(table["sd"].item() - neyman**0.5) < 3.5 * table["sd_mcse"].item()
    assert abs(table["bias"].item()) < 3.5 * table["bias_mcse"].item()
    with pytest.raises(InputError, match="has 30 units, so n must be 30"):
        simstudy.run(study_with(dgps=study.dgps), reps=2)


def test_attrition_is_not_lost_on_a_batch_of_redraws():
    def thinned(n, rng):
        y0 = rng.normal(size=n)
        return simstudy.Sample(rng.normal(size=n), y0, y0, seen0=np.ones(n, bool), seen1=y0 > -0.5)

    study = Study({"m": thinned}, {"pairs": Stratified(simstudy.Grouping("key"))}, {"n": [200]})
    table = simstudy.run(study, reps=30, redraws=4).performance
    selection = stats.norm.pdf(0.5) / stats.norm.cdf(0.5)
    assert ((table["bias"] - selection).abs() < 3.5 * table["bias_mcse"]).all()


def test_models_that_differ_only_in_their_text_do_not_share_an_assignment():
    def with_labels(n, rng, step=1):
        return pd.DataFrame({"block": [f"b{i // step % 120}" for i in range(n)]}), np.zeros(n), np.ones(n)

    def treated_in_blocks(data, assignment, estimand):
        return data.frame.groupby("block")["treatment"].mean().std()

    designs = {"blocks": Stratified(simstudy.Grouping(strata="block"))}
    dgps = {"one": with_labels, "other": lambda n, rng: with_labels(n, rng, step=2)}
    study = study_with(dgps=dgps, designs=designs, grid={"n": [240]}, estimators={"spread": treated_in_blocks})
    assert not simstudy.run(study, reps=3).replications()["estimate"].any()


def test_own_metrics_reach_every_output_and_need_no_code_to_load(cli, own_study):
    assert "typical_spread" in cli(RUN, "figures=true").out
    Path("mine.py").unlink()
    result = simstudy.load("o")
    rows = result.replications().query("n == 20 and estimator == 'bootstrap'")
    row = result.performance.iloc[0]
    assert (row["signed"], row["signed_mcse"]) == pytest.approx(
        (0.5 - 3 * rows["estimate"].abs().mean(), 3 * rows["estimate"].abs().sem())
    )
    assert row["typical_spread"] == rows["spread"].median() and row["typical_spread_mcse"] > 0
    assert {"signed", "typical_spread"} <= set(pd.read_csv("o/summary.csv")["metric"])
    assert "typical spread" in [axis.get_ylabel() for axis in result.plot().axes]
    assert Path("o/performance.png").exists() and "signed" in Path("o/performance.tex").read_text()
    assert json.loads(Path("o/study.json").read_text())["version"] == 2


def test_a_metric_is_added_to_a_released_folder_without_simulating(root):
    old = simstudy.load(root / "tests/formats/result-1")
    new = old.with_metrics({"squared": lambda rows: (rows["estimate"] - rows["truth_super"]) ** 2})
    by_metric = new.summary.groupby("metric")[["value", "mcse"]]
    np.testing.assert_allclose(by_metric.get_group("squared"), by_metric.get_group("mse_super"))
    assert "squared" not in set(old.summary["metric"])
    with pytest.raises(InputError, match=r"The metric 'typo' failed.*KeyError"):
        old.with_metrics({"typo": lambda rows: rows["estimat"]})
    with pytest.raises(InputError, match="cannot be named 'sd'"):
        old.with_metrics({"sd": len})


def test_a_metric_that_fails_late_does_not_cost_the_run():
    study = study_with(metrics={"fussy": lambda rows: 1 / (len(rows) < 50)})
    with pytest.warns(UserWarning, match="'fussy' failed"):
        table = simstudy.run(study, reps=60).performance
    assert table["fussy"].isna().all() and table["sd"].notna().all()


@pytest.mark.parametrize("metric", ["power_super", "far"])
def test_any_metric_can_set_the_precision(metric):
    study = study_with(metrics={"far": lambda rows: rows["estimate"].abs() > 0.9})
    summary = simstudy.run(study, reps=5000, precision=simstudy.Precision(0.02, metric, relative=False)).summary
    (row,) = summary[summary["metric"] == metric].to_dict("records")
    assert 0.017 < row["mcse"] <= 0.02 and 200 < row["reps"] < 5000
    with pytest.raises(InputError, match="Did you mean 'power_super'"):
        simstudy.run(study, precision=simstudy.Precision(0.02, "power_supe"))


def test_the_gate_watches_own_metrics_and_power(cli, own_study):
    line = "check --config-dir conf baseline=b.json speed=off reps=300 gate.undercoverage=0.2"
    cli(line, "study=own", "update=true")
    cli(line, "seed=3")
    out = cli(line, "seed=3", "+metrics.signed.centre=1.5", status=1).out
    assert "regression: " in out and out.count(": signed ") == 4 and "mse_" not in out
    assert "power_super" in cli(line, "seed=3", "null_value=0.5", status=1).out


def test_a_listed_grid_runs_its_combinations_and_no_others():
    grid = [{"n": 20, "effect": [0.1, 0.2]}, {"effect": 0.3, "n": 40}]
    listed = simstudy.run(study_with(grid=grid), reps=5).performance
    assert listed[["n", "effect"]].values.tolist() == [[20, 0.1], [20, 0.2], [40, 0.3]]
    crossed = simstudy.run(study_with(grid={"n": [20, 40], "effect": [0.1, 0.2, 0.3]}), reps=5).performance
    assert len(crossed.merge(listed)) == 3
    assert simstudy.run(study_with(grid=listed[["n", "effect"]]), reps=5).performance.equals(listed)
    for bad, message in (
        ([{"n": 20}, {"n": 20}], "twice"),
        ([{"n": 20}, {"n": 9, "effect": 1}], "same axes"),
        ([], "sizes"),
    ):
        with pytest.raises(InputError, match=message):
            simstudy.run(study_with(grid=bad))


@pytest.mark.parametrize(
    ("role", "component", "message"),
    [
        ("dgps", lambda n, rng: np.zeros(n), r"must return \(covariates, y0, y1\).*ndarray of shape \(20,\)"),
        ("dgps", lambda n, rng: model(n, rng)[:2], "a tuple of 2"),
        ("dgps", lambda n, rng: model(n + 1, rng), "of the 20 units asked for. It gave a Sample of 21"),
        ("dgps", lambda n, rng: (np.zeros(n), np.zeros(n), np.zeros(3)), r"y1 must have shape \(20,\)"),
        ("dgps", lambda n: None, r"must take \(n, rng\)"),
        ("designs", lambda covariates, rng: None, "20 0s and 1s.*It gave None"),
        ("designs", lambda covariates, rng: rng.random(20), "vector of 0s and 1s"),
        ("designs", lambda covariates, rng: [0, 1], "20 0s and 1s"),
        ("estimands", lambda sample: "large", "its true value as numbers"),
        ("estimands", "large", "must be a function"),
        ("estimators", lambda data, assignment, estimand: None, r"\(estimate, se\).*It gave None"),
        ("estimators", lambda data, assignment, estimand: (1, 2, 3, 4), "a tuple of 4"),
        ("estimators", lambda data, assignment, estimand: data.outcome, r"1 number.*shape \(20,\)"),
        ("estimators", lambda data, assignment, estimand: (1, None), "the standard error"),
        ("estimators", lambda data, assignment, estimand: {"estimate": 1, "pvalue": 0.1}, "Did you mean 'p_value'"),
        ("estimators", lambda data, assignment, estimand: {"estimate": 1, "low": 0}, "both or neither"),
        ("estimators", lambda data, assignment, estimand: {"estimate": 1, "low": 2, "high": 0}, "low at most high"),
        ("estimators", lambda data, assignment, estimand: {"estimate": 1, "p_value": 5}, "from 0 to 1"),
        ("estimators", lambda data, assignment, estimand: {"estimate": 1, "extras": {"a": "b"}}, "the extra 'a'"),
        ("estimators", lambda data: 1, r"must take \(data, assignment, estimand\)"),
        ("estimators", simstudy.Adjusted(), "does not say how it is estimated"),
        ("metrics", lambda rows: rows, "one for each of its 8 rows"),
        ("metrics", lambda rows: rows["nothing"], "KeyError"),
        ("metrics", 3, "must be a function"),
    ],
)
def test_a_wrong_component_stops_the_study_at_once_and_is_named(tmp_path, role, component, message):
    with pytest.raises(InputError, match=message) as caught:
        simstudy.run(study_with(**{role: {"culprit": component}}), reps=10**6, out=tmp_path / "o")
    assert "culprit" in str(caught.value) and not (tmp_path / "o").exists()
