"""Files written by each release must keep opening. Never regenerate them: add new ones."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import runners
from runners.files.documents import read_versioned
from runners.results import baseline
from runners.results.record import Record
from simstudy import InputError

FORMATS = Path(__file__).parents[1] / "formats"
RECORDS = [FORMATS / "record-1.csv", *sorted(FORMATS.glob("records-*/*.csv"))]
every_record = pytest.mark.parametrize("data", RECORDS, ids=lambda path: f"{path.parent.name}/{path.stem}")


@pytest.mark.parametrize("folder", sorted(FORMATS.glob("result-*")), ids=lambda path: path.name)
def test_a_result_folder_gives_the_figures_that_it_gave(folder, tmp_path):
    found = runners.load(folder)
    then = pd.read_csv(folder / "summary.csv")
    both = then.merge(found.summary, on=["design", "estimand", "estimator", "term", "metric"])
    assert len(both) == len(then)
    assert both["value_y"].tolist() == pytest.approx(both["value_x"].tolist())
    assert both["mcse_y"].tolist() == pytest.approx(both["mcse_x"].tolist())
    assert found.replications()["estimate"].notna().all()
    assert found.report(tmp_path / "report.html").exists()


def test_a_released_run_can_be_run_again_in_its_folder(cli):
    shutil.copytree(FORMATS / "result-0.1.0", "old")
    cli("run study=quick reps=30 ~dgps.mean70 ~designs.S grid.n=[40] figures=false jobs=1 out=old")
    then = pd.read_csv(FORMATS / "result-0.1.0/summary.csv")
    now = pd.read_csv("old/summary.csv")
    assert now[now["metric"].isin(then["metric"])]["value"].tolist() == pytest.approx(then["value"].tolist())


def test_released_baselines_open_and_gate(cli):
    assert baseline.read(FORMATS / "baseline-1.json").study == "quick"
    line = "check speed=off reps=100 ~dgps.mean70 ~designs.S jobs=1"
    cli(line, f"baseline={FORMATS / 'baseline-0.1.0.json'}")
    cli(line, f"baseline={FORMATS / 'baseline-0.1.0.json'}", "grid.n=[100]", status=1)
    assert "redraws" not in cli(line, f"baseline={FORMATS / 'baseline-2.json'}", "~estimands.cate").out


@every_record
def test_a_record_verifies_without_matching_again(cli, monkeypatch, data):
    monkeypatch.delattr("designs.grouping.match")
    assert "Verified" in cli("verify", data, "--design", data.with_suffix(".json")).out


@pytest.mark.parametrize("design", sorted(FORMATS.glob("misread-1/*.json")), ids=lambda path: path.stem)
def test_a_record_verifies_although_its_file_is_now_read_otherwise(cli, design):
    assert "Verified" in cli("verify", FORMATS.parent / "inputs" / design.stem, "--design", design).out


@every_record
def test_a_record_gives_the_analysis_that_it_gave(cli, data):
    options = [data, "--design", data.with_suffix(".json")]
    (now,) = json.loads(cli("analyze --outcome y --large-sample --json", *options).out)["estimates"]
    (then,) = json.loads(data.with_suffix(".analysis.json").read_text())["estimates"]
    for name in ("estimate", "unadjusted", "se_finite", "se_super"):
        assert now[name] == pytest.approx(then[name])
    (tested,) = json.loads(cli("analyze --outcome y --test 19 --json", *options).out)["estimates"]
    assert 0.05 <= tested["p_value"] <= 1 and tested["se_finite"] > 0


@every_record
def test_a_changed_input_or_treatment_does_not_verify(cli, data):
    design = data.with_suffix(".json")
    record = Record.load(design)
    frame = pd.read_csv(data, dtype=str, keep_default_na=False)
    first = frame.index == 0
    covariate = record.settings["balance"][0]
    frame.assign(**{covariate: np.where(first, "99", frame[covariate])}).to_csv("input.csv", index=False)
    assert "not those that were assigned" in cli("verify input.csv --design", design, status=1).out
    frame.assign(treatment=frame["treatment"].astype(int) ^ first).to_csv("treatment.csv", index=False)
    assert "differs in 1 row" in cli("verify treatment.csv --design", design, status=1).out

    original = runners.read_table(data).drop(columns="treatment")
    assert "treatment is not what" in runners.verify(original, replace(record, treatment=1 - record.treatment))[0]
    assert "balance covariates" in runners.verify(original, replace(record, h=2 * record.h))[0]


@every_record
def test_a_record_is_written_back_as_it_was_read(data):
    design = data.with_suffix(".json")
    assert Record.load(design).to_json() == design.read_text()


@pytest.mark.parametrize(
    ("version", "message"), [(1, None), (3, None), (4, "Upgrade"), (0, "damaged"), ("1", "damaged"), (True, "damaged")]
)
def test_every_earlier_version_opens(tmp_path, version, message):
    path = tmp_path / "stored.json"
    path.write_text(json.dumps({"format": "simstudy thing", "version": version}))
    if message is None:
        assert read_versioned(path, "thing", 3, ())["version"] == version
    else:
        with pytest.raises(InputError, match=message):
            read_versioned(path, "thing", 3, ())
