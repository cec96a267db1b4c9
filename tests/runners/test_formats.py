"""Files written in each released format must keep opening. Never regenerate them: add new ones."""

import json
from pathlib import Path

import pandas as pd
import pytest

import runners
from runners.gate import baseline

FORMATS = Path(__file__).parents[1] / "formats"


def test_result_folder_version_1():
    found, then = runners.load(FORMATS / "result-1"), pd.read_csv(FORMATS / "result-1/summary.csv")
    both = then.merge(found.summary, on=["design", "estimator", "metric"])
    assert len(both) == len(then) and both["value_y"].tolist() == pytest.approx(both["value_x"].tolist())


def test_baseline_version_1():
    assert baseline.read(FORMATS / "baseline-1.json")["study"] == "quick"


def test_assignment_record_version_1():
    found = runners.analyze(runners.read_table(FORMATS / "record-1.csv"), "y", design=FORMATS / "record-1.json", test=3)
    (then,) = json.loads((FORMATS / "record-1.analysis.json").read_text())["estimates"]
    for name in ("estimate", "unadjusted", "se_finite", "se_super"):
        assert found.estimates[name][0] == pytest.approx(then[name])
