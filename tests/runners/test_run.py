import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import designs
import dgps
import runners
import simstudy
from runners.config.compose import choices
from runners.installation import CONF

SMALL = "run grid.n=[60] grid.dim=[3] reps=12 figures=false"


@pytest.mark.parametrize("study", ["efficiency", "criteria", "opportunity_knocks"])
def test_the_papers_studies_have_its_columns_and_labels(cli, study):
    cli(f"run study={study} reps=3 out=o figures=false")
    ours, paper = pd.read_csv("o/table.csv"), pd.read_csv(CONF / "published" / f"{study}.csv")
    labels, values = list(paper.columns[:-6]), list(paper.columns[-6:])
    synthetic = study == "opportunity_knocks"
    assert list(ours) == [*labels, *values, *(f"{name}_mcse" for name in values), *["population"] * synthetic]
    assert len(ours.merge(paper, on=labels)) == len(ours) == len(paper)
    assert len(pd.read_csv("o/comparison.csv")) == 6 * len(paper)
    for name in ("table.csv", "table.md", "table.tex", "summary.csv", "comparison.md"):
        assert ("synthetic" in Path("o", name).read_text().lower()) == synthetic


def test_the_comparison_shows_the_closed_form_and_a_verdict(cli):
    cli("run reps=40 grid.n=[600] grid.dim=[5] out=o")
    rows = pd.read_csv("o/comparison.csv").set_index(["dgp", "design", "column"])
    assert rows.loc["diffuse_linear", "C", "mse_adjusted"]["closed_form"] == pytest.approx(17 / 18)
    width = rows.loc["diffuse_linear", "C", "width_fin"]
    assert (width["closed_form"], width["paper"], width["verdict"]) == (
        pytest.approx((16 / 17) ** 0.5),
        0.69,
        "differs",
    )
    assert rows.loc["dominant", "S", "width_pop"]["verdict"] == "agrees"
    assert Path("o/error.pdf").read_bytes().startswith(b"%PDF") and Path("o/inference.png").stat().st_size > 10_000
    assert "numba:" in Path("o/config.yaml").read_text()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("rep=5", "Did you mean 'reps'"),
        ("+rep=5", "Did you mean 'reps'"),
        ("grid.dims=[5]", "Did you mean 'grid.dim'"),
        ("+grid.dims=[5]", "Did you mean 'dim'"),
        ("n=300", "write grid.n=[...]"),
        ("study=mine", "add --config-dir"),
        ("study=eficiency", "Did you mean 'efficiency'"),
        ("criterion@designs.SR.criterion=propensty", "Did you mean 'propensity'"),
        ("+dgps.arctan.scal=1", "Did you mean 'scale'"),
        ("designs.SR.criterion._target_=designs.Mahalanobi", "Did you mean 'designs.Mahalanobis'"),
        ("designs.SR.balance=[r2,rr3]", "Did you mean 'r3'"),
        ("grid.n=[1]", "n must be"),
        ("grid.n=[]", "at least one value"),
        ("grid.dim=[400]", "dim must be below n"),
        ("grid.dim=[200]", "too many directions"),
        ("designs.SR.criterion.acceptance_rate=0", "above 0"),
        ("reps=-1", "reps must be"),
        ("reps=many", "reps must be"),
        ("redraws=0", "redraws must be a whole number, from 1 to 100,000"),
        ("redraws=2.5", "redraws must be a whole number, from 1 to 100,000"),
        ("redraws=100001", "redraws must be a whole number, from 1 to 100,000"),
        ("redraws=true", "redraws must be a whole number, from 1 to 100,000"),
        ("jobs=0", "jobs"),
        ("seed=1,2", "--multirun"),
        ("reps", "key=value"),
        ("study=resample", "data=FILE"),
        ("table=3", "section"),
    ],
)
def test_bad_settings_stop_before_any_work(cli, override, message):
    assert message in cli("run", override, status=2).err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("group", ["dgp", "design", "criterion", "estimator", "estimand"])
def test_every_shipped_component_runs(cli, group, monkeypatch):
    monkeypatch.setattr("simstudy.truth.BATCH_SIZE", 2000)
    names = choices(group, None).keys() - {"resample", "opportunity_knocks", "late", "clate"}
    names -= {"randomization", "weighted_ate"}  # They need the stress study's design and sizes, and run there.
    for name in names:
        override = (
            f"criterion@designs.SR.criterion={name}" if group == "criterion" else f"+{group}@{group}s.extra={name}"
        )
        cli(f"run study=sample_size ~dgps.quadratic grid.n=[100] reps=2 figures=false out={name}", override)
        failing = set(pd.read_csv(f"{name}/summary.csv").query("failures > 0")["design"])
        assert failing == ({"C", "GSW"} if name == "paired_t" else set()), name  # Those two form no pairs.


def test_python_gives_the_same_table_as_the_config(cli):
    cli(SMALL, "out=o", "redraws=3", "~dgps.arctan", "~designs.S")
    sr = designs.Stratified(designs.Grouping("key"), designs.Mahalanobis(acceptance_rate="1/500"), "rest")
    models = {"diffuse_linear": dgps.DiffuseLinear(), "dominant": dgps.Dominant(), "quadratic": dgps.Quadratic()}
    study = runners.Study(models, {"C": designs.Stratified(), "SR": sr}, {"n": [60], "dim": [3]})
    result = runners.run(study, reps=12, redraws=3)
    pd.testing.assert_frame_equal(result.summary, runners.load("o").summary)


def test_any_parameter_is_an_axis_and_unaffected_cells_are_shared(cli):
    reps = 400
    axes = ["+grid.SR.criterion.acceptance_rate=[0.5,0.1]", "+grid.error_variance=[1,4]"]
    done = cli(f"run study=sample_size ~dgps.quadratic ~designs.S ~designs.GSW grid.n=[200] reps={reps} out=o", *axes)
    summary = pd.read_csv("o/summary.csv").rename(columns={"SR.criterion.acceptance_rate": "rate"})
    draws = summary.query("metric == 'draws' and design == 'SR'")
    geometric_error = np.sqrt((1 - draws["rate"]) / reps) / draws["rate"]
    assert len(draws) == 8 and ((draws["value"] - 1 / draws["rate"]).abs() < 4 * geometric_error).all()
    mse = summary.query("metric == 'mse_super' and design == 'C'")
    assert len(mse) == 8 and ((mse["value"] - mse["theory"]).abs() < 4 * mse["mcse"]).all()
    assert mse["theory"].nunique() == 4
    distinct_cells = 2 * 2 * (1 + 2)  # Noises, estimators, and then C once and SR at two rates.
    assert f"Computed {reps * distinct_cells:,} of" in done.err


def test_a_dotted_axis_in_a_study_file_is_changed_as_the_message_says(cli):
    cli("new ours")
    study = Path("ours/study/ours.yaml")
    study.write_text(study.read_text() + "  blocks.size: [4, 20]\n")
    line = "run --config-dir ours study=ours reps=2 grid.n=[40] figures=false out=o"
    assert "write +grid.blocks.size=" in cli(line, "grid.blocks.size=[8]", status=2).err
    cli(line, "+grid.blocks.size=[8]")
    assert runners.load("o").names("blocks.size") == [8]


def test_hydra_flags_and_a_dry_run(cli):
    assert "reps: 7" in cli("run reps=7 --cfg job").out
    assert "out: outputs/criteria-seed0" in cli("run --cfg job study=criteria --resolve").out
    assert "MB" in cli(SMALL, "dry_run=true").out and not list(Path().iterdir())
    cli(SMALL, "-m", "seed=1,2", "out=a b")
    assert [json.loads(p.read_text())["seed"] for p in sorted(Path("a b").glob("seed=*/study.json"))] == [1, 2]
    assert "gram_schmidt_walk" in cli("list").out
    assert "Did you mean 'run'" in cli("rnu", status=2).err


def test_help_loads_nothing_heavy():
    code = "import sys, runners.cli as c; c.build_parser(); print({'numpy', 'hydra', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_unjustified_intervals_are_marked(cli):
    out = cli(SMALL, "out=o", "+design@designs.GSW=gram_schmidt_walk").out
    table = pd.read_csv("o/table.csv")
    assert "GSW [1]" in out and "not justified" in out
    assert set(table.dropna(subset="note")["design"]) == {"GSW"}


def test_resample_on_the_real_file(cli, real_file):
    columns = "outcome=gpa2008 match_on=[s_hsgrade3] balance=[s_male,s_first_year,s_age]"
    cli(f"run study=resample {columns} reps=200 theory=true figures=false out=o", f"data={real_file}")
    table = pd.read_csv("o/table.csv").set_index("design")
    assert list(table.index) == ["C", "S", "SR"] and table.loc["SR", "mse_unadjusted"] < 1


@pytest.mark.parametrize("package", [simstudy, designs, dgps, runners])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) is not None for name in package.__all__)


def test_every_benchmark_runs(cli):
    out = cli("bench --quick").out
    assert all(
        word in out for word in ("rustworkx", "BLAS", "scikit-learn", "plain version", "twin", "worker", "assign")
    )
