"""Studies with many assignments for each sample."""

import json
import tracemalloc
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import seed_spread

import simstudy
from runners.sweep.plan import plan
from simstudy import Grouping, Mahalanobis, Stratified, Study
from simstudy.redraws import totals

MODEL = {"model": simstudy.Dominant()}
SR = Stratified(Grouping("key"), Mahalanobis(acceptance_rate=0.1), "rest")
FRAGILE = Stratified(Grouping("key"), Mahalanobis(acceptance_rate=0.05, max_draws=40), "rest")
SMALL = "run grid.n=[60] grid.dim=[3] ~dgps.arctan ~dgps.quadratic ~dgps.diffuse_linear figures=false out=o"


@dataclass(frozen=True)
class OwnDesign(Stratified):
    """To the runner this is a user's design, though it draws as ours does."""


@dataclass(frozen=True)
class OwnEstimator(simstudy.Adjusted):
    """Likewise."""


def figures(result, **labels):
    summary = result.summary
    for name, value in labels.items():
        summary = summary[summary[name] == value]
    return summary.set_index("metric")


def test_the_totals_are_those_of_replaying_every_assignment():
    """130 assignments take two batches."""
    study = Study(MODEL, {"SR": SR}, {"n": [40]}, estimators={"adjusted": simstudy.Adjusted()})
    (stored,) = simstudy.run(study, reps=2, redraws=130).replications().query("rep == 1").to_dict("records")
    outcomes = [simstudy.replay(study, rep=1, redraw=redraw) for redraw in range(130)]
    errors = np.array([outcome.estimate.estimate[0] - outcome.truth[0] for outcome in outcomes])
    half_widths = 1.959963984540054 * np.array([outcome.estimate.se_finite[0] for outcome in outcomes])
    assert len(set(errors)) == stored["count_mse_finite"] == 130
    assert stored["sum_mse_finite"] == pytest.approx(np.sum(errors**2))
    assert stored["sum_width_finite"] == pytest.approx(2 * half_widths.sum())
    assert stored["sum_cover_finite"] == np.sum(np.abs(errors) <= half_widths)
    assert stored["sum_draws"] == sum(outcome.assignment.draws for outcome in outcomes)
    assert all(np.array_equal(outcome.assignment.groups, outcomes[0].assignment.groups) for outcome in outcomes)


def test_the_first_assignment_is_that_of_a_run_without_redraws():
    designs = {"C": Stratified(), "SR": SR, "field": simstudy.Recommended("key", "rest"), "coins": simstudy.Bernoulli()}
    study = Study(MODEL, designs, {"n": [41]})
    single = simstudy.run(study, reps=5).replications()
    pd.testing.assert_frame_equal(simstudy.run(study, reps=5, redraws=130).replications()[list(single)], single)


def test_our_components_take_the_batch_and_a_users_the_loop(monkeypatch, capsys):
    fitted = []
    fit = simstudy.Adjusted.fit
    monkeypatch.setattr(simstudy.Adjusted, "fit", lambda self, *args: fitted.append(type(self)) or fit(self, *args))
    study = Study(MODEL, {"SR": SR}, {"n": [40]}, estimators={"ours": simstudy.Adjusted(), "own": OwnEstimator()})
    result = simstudy.run(study, reps=4, redraws=50, verbose=True)
    assert fitted.count(simstudy.Adjusted) < 50 and fitted.count(OwnEstimator) >= 4 * 50
    assert "in a plain loop: own for ate." in capsys.readouterr().err
    ours, own = (figures(result, estimator=name)["value"] for name in ("ours", "own"))
    controlled = ["mse_super", "rmse_super", "sd", "se_ratio_super"]
    assert own.drop(controlled).tolist() == pytest.approx(ours.drop(controlled).tolist(), rel=1e-10)


def test_a_users_design_is_called_for_every_assignment(monkeypatch):
    drawn = []
    draw = Stratified.draw
    monkeypatch.setattr(OwnDesign, "draw", lambda *args: drawn.append(draw(*args)) or drawn[-1], raising=False)
    result = simstudy.run(Study(MODEL, {"own": OwnDesign(Grouping("key"))}, {"n": [60]}), reps=3, redraws=20)
    assert len({assignment.treatment.tobytes() for assignment in drawn}) >= 3 * 20
    assert not result.summary["failures"].any()


def test_closed_forms_hold_within_the_small_errors():
    """These are exact at any n. The unadjusted MSE has the design's variance, and the sampling variance on top."""
    n = 100
    models = {"diffuse": simstudy.DiffuseLinear(), "quadratic": simstudy.Quadratic()}
    result = simstudy.run(Study(models, {"C": Stratified()}, {"n": [n]}), reps=1500, redraws=8)
    mse = result.summary.query("estimator == 'unadjusted' and metric in ['mse_finite', 'mse_super']")
    assert len(mse) == 4 and (mse["mcse"] < 0.2 * (2 / 1500) ** 0.5 * mse["value"]).all()  # A fifth of that without.
    assert ((mse["value"] - mse["theory"]).abs() < 3.5 * mse["mcse"]).all()


def test_the_controls_change_no_mean():
    designs = {"C": Stratified(), "thirds": Stratified(Grouping("key", share="1/3")), "SR": SR}
    estimands = {"ate": simstudy.ATE(), "cate": simstudy.CATE()}
    study = Study({"model": simstudy.Quadratic()}, designs, {"n": [31], "dim": [3]}, estimands=estimands)
    rows = simstudy.run(study, reps=600, redraws=4).replications()
    controls = rows.groupby(["design", "term", "estimator"])["control_super"]
    assert (controls.std() > 0).all() and (controls.mean().abs() < 4 * controls.sem()).all()


def test_each_metric_spreads_over_seeds_as_its_error_says():
    model = {"model": simstudy.Dominant(treated_intercept=1.0)}
    study = Study(model, {"C": Stratified(), "SR": SR}, {"n": [40], "dim": [3]})
    spreads = seed_spread.spreads(simstudy.run(study, reps=40, seed=seed, redraws=16) for seed in range(30))
    assert {"mse_super", "cover_finite", "table: mse_adjusted", "difference: width_pop"} <= set(spreads["figure"])
    assert {"sd", "se_ratio_super", "power_finite", "exaggeration", "cover_unbiased_super"} <= set(spreads["figure"])
    assert spreads["p_value"].min() > 0.001 / len(spreads)


def test_failed_assignments_are_counted_and_the_rest_are_used():
    study = Study(MODEL, {"fragile": FRAGILE}, {"n": [40]}, estimators={"plain": simstudy.Unadjusted()})
    result = simstudy.run(study, reps=6, redraws=10)
    errors = []
    failed = []
    for rep in range(6):
        for redraw in range(10):
            try:
                outcome = simstudy.replay(study, rep, redraw=redraw)
                errors.append(outcome.estimate.estimate[0] - outcome.truth[0])
            except simstudy.DesignError:
                failed.append({"rep": rep, "redraw": redraw})
    by_sample = pd.DataFrame(failed).groupby("rep")["redraw"]
    assert 3 < len(failed) == result.table["failures"].item() < 57
    assert result.failures["redraw"].tolist() == by_sample.min().tolist()
    assert result.failures["failures"].tolist() == by_sample.size().tolist()
    assert figures(result)["value"]["failure_rate"] == pytest.approx(len(failed) / 60)
    assert figures(result)["value"]["mse_finite"] == pytest.approx(np.mean(np.square(errors)))
    assert figures(result)["value"]["mse_super"] == pytest.approx(
        result.replications()["sum_mse_super"].sum() / len(errors)
    )


def test_a_failure_in_a_later_batch_has_its_own_number():
    rare = Stratified(Grouping("key"), Mahalanobis(acceptance_rate=0.05, max_draws=110), "rest")
    study = Study(MODEL, {"rare": rare}, {"n": [100]}, estimators={"plain": simstudy.Unadjusted()})
    result = simstudy.run(study, reps=12, redraws=300)
    last = result.failures.sort_values("redraw").iloc[-1]
    assert last["redraw"] >= 128
    with pytest.raises(simstudy.DesignError):
        simstudy.replay(study, int(last["rep"]), redraw=int(last["redraw"]))


def test_a_sample_that_cannot_be_drawn_fails_all_its_assignments():
    def sometimes(n, rng):
        if n == 40 and rng.random() < 0.3:
            raise RuntimeError("no sample")
        return rng.normal(size=(n, 2)), rng.normal(size=n), rng.normal(size=n)

    result = simstudy.run(Study({"model": sometimes}, {"C": Stratified()}, {"n": [40]}), reps=12, redraws=5)
    assert set(result.failures["error"]) == {"RuntimeError: no sample"} and set(result.failures["failures"]) == {5}
    assert result.table["mse_adjusted"].notna().all()


def test_the_command_replays_the_assignment_that_failed(cli):
    cli(SMALL, "reps=4", "redraws=9", "designs.SR.criterion.max_draws=1000")
    first = pd.read_csv("o/failures.csv").iloc[0]
    assert f"rep={first['rep']}, redraw={first['redraw']}\nTraceback" in cli("replay o", status=1).out
    assert "redraw must be a whole number, from 0 to 8" in cli("replay o rep=0 redraw=9", status=2).err


def test_resuming_workers_and_dask_give_the_same_summary(cli, spawn):
    line = f"{SMALL} redraws=9 +estimator@estimators.robust=robust"
    cli(line, "reps=7", "jobs=1")
    assert "Computed 117 of" in cli(line, "reps=20", "jobs=1").err
    for out, options in (("two", "jobs=2"), ("dask", "jobs=2 backend=dask")):
        process = spawn(f"{line.replace('out=o', f'out={out}')} reps=20 {options}")
        assert process.wait() == 0, process.stdout.read()
        assert Path(out, "summary.csv").read_text() == Path("o/summary.csv").read_text()


def test_other_redraws_or_another_level_are_computed_anew_and_nothing_is_lost(cli):
    cli(SMALL, "reps=5", "redraws=1")
    single = Path("o/summary.csv").read_text()
    assert json.loads(Path("o/study.json").read_text())["version"] == 1
    assert "had redraws=1" in cli(SMALL, "reps=5", "redraws=4").err
    assert json.loads(Path("o/study.json").read_text())["version"] == 2
    assert "the change needs" in cli(SMALL, "reps=5", "redraws=4", "level=0.5").err
    assert simstudy.load("o").table["cover_pop"].max() < 0.9
    assert "Computed 0 of" in cli(SMALL, "reps=5", "redraws=1").err
    assert Path("o/summary.csv").read_text() == single


def test_redraws_reach_a_precision_with_fewer_samples():
    study = Study(MODEL, {"C": Stratified(), "SR": SR}, {"n": [40]})
    precision = simstudy.Precision(0.03)
    single, redrawn = (simstudy.run(study, 600, redraws=redraws, precision=precision) for redraws in (1, 32))
    mse = figures(redrawn).loc["mse_super"]
    assert (mse["mcse"] <= 0.03 * mse["value"]).all()
    assert set(mse["reps"]) == {200} and set(single.summary["reps"]) == {600}


def test_memory_does_not_grow_with_the_redraws():
    def peak(redraws):
        cells = [entry.cell for entry in plan(Study(MODEL, {"SR": SR}, {"n": [2000]}), redraws)]
        cells = [replace(cell, truth_super=(0.0,)) for cell in cells]
        tracemalloc.start()
        block = totals.simulate_cells(cells, [1, 1], 0, range(1))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert not block.failures
        return most

    peak(2)  # Kernels are loaded.
    assert peak(5000) < 1.1 * peak(256)


def test_only_the_papers_own_studies_redraw_by_default(cli):
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/built_on.yaml").write_text("# @package _global_\ndefaults: [efficiency, _self_]\n")
    assert "redraws: 96" in cli("run --cfg job").out
    assert "redraws: 1\n" in cli("run --cfg job --config-dir mine study=built_on").out


@pytest.mark.parametrize("error", ["mse", "rmse"])
def test_differences_are_those_of_the_table_and_only_real_ones_are_marked(cli, error):
    twin = ["+design@designs.twin=C", "+designs.twin.adjust_for=all"]
    out = cli(SMALL, "reps=60", "redraws=16", f"table.error={error}", "~designs.S", *twin).out
    table = pd.read_csv("o/table.csv").set_index("design")
    gaps = pd.read_csv("o/design_differences.csv")
    for gap in gaps.itertuples():
        assert gap.difference == pytest.approx(table[gap.column][gap.design] - table[gap.column][gap.against], abs=1e-9)
    gaps = gaps[gaps["column"] == f"{error}_unadjusted"].set_index(["design", "against"])
    assert gaps["distinct"].to_dict() == {("SR", "C"): True, ("twin", "C"): False, ("twin", "SR"): True}
    assert gaps["mcse"]["SR", "C"] == pytest.approx(table[f"{error}_unadjusted_mcse"]["SR"])
    assert "differences in" in out and "SR \u2212 C" in Path("o/design_differences.md").read_text(encoding="utf-8")


def test_the_papers_rankings_are_judged_with_its_own_noise(cli):
    cli("run reps=60 grid.n=[300] grid.dim=[20] ~dgps.arctan ~dgps.quadratic figures=false out=o")
    rankings = pd.read_csv("o/paper_rankings.csv").set_index(["dgp", "design", "against", "column"])
    assert rankings["verdict"]["dominant", "SR", "S", "mse_unadjusted"] == "holds"
    for row in rankings.itertuples():
        assert (row.verdict == "holds") == (row.ours * row.paper > 0 and abs(row.ours) > 3.14 * row.mcse)

    # Two independent means of 2,000 squared normal errors give their ratio a relative error of 2 / sqrt(2000).
    cells = pd.read_csv("o/comparison.csv").set_index(["dgp", "design", "column"])
    cell = cells.loc["diffuse_linear", "S", "mse_unadjusted"]
    assert cell["allowed"] == pytest.approx(3 * cell["ours"] * 2 / 2000**0.5, rel=0.5)
