import json
from pathlib import Path
from xml.etree import ElementTree

import gate_rates
import numpy as np
import pytest

from runners.results.verdict import KINDS
from simstudy.significance import Tally, compare_rates, worth_of_a_sample

SMALL = "check ~dgps.dominant ~designs.S ~estimands.cate reps=200 baseline=b.json"


def pretend_speed(monkeypatch, ratio):
    for module in ("runners.commands.check", "runners.gate.findings"):
        monkeypatch.setattr(f"{module}.kernel_ratios", lambda: {"draws": ratio})


@pytest.fixture
def baseline(cli, monkeypatch):
    pretend_speed(monkeypatch, 1.0)
    cli(SMALL, "update=true")
    return json.loads(Path("b.json").read_text())


@pytest.mark.parametrize("fault", [name for name in gate_rates.FAULTS if "slow" not in name])
def test_planted_faults_are_caught(fault):
    assert gate_rates.alarms(fault, seed=1, reps=400)


def test_no_fault_no_alarm():
    assert not gate_rates.alarms(None, seed=1, reps=400)


def test_a_new_stream_passes_and_states_its_power(cli, baseline):
    assert "Smallest change detectable" in cli(SMALL, "seed=9").out
    suites = ElementTree.parse("outputs/check/junit.xml").getroot()
    assert [(suite.get("name"), suite.get("failures")) for suite in suites] == [(kind, "0") for kind in KINDS]
    assert "PASSED" in Path("outputs/check/summary.md").read_text()


def test_with_redraws_the_gate_is_sharper_and_follows_its_baseline(cli, monkeypatch):
    pretend_speed(monkeypatch, 1.0)
    line = f"{SMALL} reps=60"
    looser = "designs.SR.criterion.acceptance_rate=0.05"
    cli(line, "update=true")
    assert "redraws" in cli(line, "redraws=16", "seed=9").out
    cli(line, looser, "seed=9")

    cli(line, "update=true", "redraws=64")
    assert "redraws" not in cli(line, "seed=9").out
    assert "estimator=unadjusted term=ate: mse" in cli(line, looser, "seed=9", status=1).out


@pytest.mark.parametrize("spread", [0.0, 0.03, 0.2])
def test_the_sample_is_the_unit_in_tests_of_a_rate(rng, spread):
    """Coverage differs from sample to sample, so a sample's assignments are not independent trials."""
    studies, samples, redraws, alpha = 600, 100, 64, 0.05

    def trials():
        rates = rng.binomial(redraws, 0.75 + spread * rng.choice([-1, 1], samples)) / redraws
        tally = Tally(rates.mean(), rates.std(ddof=1) / samples**0.5, samples)
        return tally._replace(reps=samples * worth_of_a_sample(tally, redraws, alpha))

    alarms = sum(not compare_rates(trials(), trials(), 0.0, alpha).passed for _ in range(studies))
    assert alpha / 4 < alarms / studies < alpha + 3 * (alpha / studies) ** 0.5


def test_changed_settings_are_compared_and_listed(cli, baseline):
    out = cli(SMALL, "designs.SR.criterion.acceptance_rate=1", "junit=j.xml", status=1).out
    assert "acceptance_rate: 1/200 -> 1" in out and "design=SR estimand=ate estimator=unadjusted term=ate: mse" in out
    assert ElementTree.parse("j.xml").findall(".//failure")


def test_missing_cells_and_nan_fail(cli, baseline):
    assert "missing from this run" in cli(SMALL, "~designs.C", status=1).out
    hopeless = ["designs.SR.criterion.max_draws=1", "designs.SR.criterion.acceptance_rate=1e-7"]
    assert "is NaN" in cli(SMALL, *hopeless, status=1).out


def test_speed_warns_unless_asked_to_fail(cli, baseline, monkeypatch):
    pretend_speed(monkeypatch, 2.0)
    assert "1 warning(s)" in cli(SMALL).out
    assert "speed: 1 checked, 1 failed" in cli(SMALL, "speed=fail", status=1).out


def test_bad_baselines_exit_2(cli, baseline):
    cell = next(iter(baseline["cells"]))
    for text in (
        "",
        "{",
        "[]",
        *map(json.dumps, [baseline | {"cells": {}}, baseline | {"cells": {cell: {}}}, baseline | {"version": 9}]),
    ):
        Path("b.json").write_text(text)
        assert "b.json" in cli(SMALL, status=2).err
    assert "no baseline" in cli("check baseline=none.json", status=2).err
    assert "Did you mean 'baseline'" in cli("check basline=b.json", status=2).err
    Path("b.json").write_text("my notes")
    cli(SMALL, "update=true", status=2)
    assert Path("b.json").read_text() == "my notes"


def test_an_update_leaves_notes_about_a_baseline_alone(cli):
    notes = "Things to do. " * 20 + "Write a simstudy baseline."
    Path("notes.txt").write_text(notes)
    assert "left alone" in cli("check study=quick baseline=notes.txt update=true speed=off reps=5", status=2).err
    assert Path("notes.txt").read_text() == notes


def test_an_update_keeps_the_baselines_study(cli):
    cli("new ours")
    line = "check --config-dir ours baseline=b.json update=true speed=off reps=5"
    cli(line, "study=ours")
    cli(line)
    assert json.loads(Path("b.json").read_text())["study"] == "ours"


def test_the_stated_detectable_change_is_detected_nine_times_in_ten(rng):
    old = Tally(0.95, 0.0, 8000)
    size = compare_rates(old, Tally(0.95, 0.0, 2000), 0.01, 1e-4).detectable
    rates = rng.binomial(2000, 0.95 - size, 300) / 2000
    caught = [not compare_rates(old, Tally(rate, 0.0, 2000), 0.01, 1e-4).passed for rate in rates]
    assert abs(np.mean(caught) - 0.9) < 4 * (0.09 / 300) ** 0.5
