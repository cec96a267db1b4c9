import errno
import os
import re
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import designs
import dgps
import runners
from runners.results.store import Store
from runners.sweep import scheduler
from simstudy import InputError

OWN = """
import time
import numpy as np
from helper import SCALE

def model(n, rng, fragile=0.0, pause=0.0):
    x = rng.normal(size=(n, 2))
    time.sleep(pause * (n < 1000))
    if rng.random() < fragile:
        raise RuntimeError("boom <b>")
    return x, x[:, 0] + rng.normal(size=n), SCALE * x[:, 1] + rng.normal(size=n)

class Coin:
    def __init__(self, share=0.5):
        self.share = share

    def assign(self, covariates, rng):
        from simstudy import Assignment
        covariates.values[:] = 0  # Must harm no other design.
        return Assignment(rng.permutation(len(covariates)) < self.share * len(covariates))

def difference(data, assignment, estimand):
    return data.contrast @ data.outcome / len(data.outcome), 1.0
"""
STUDY = """# @package _global_
defaults: [/design@designs.SR: SR, /estimator@estimators.adjusted: adjusted, _self_]
figures: false
reps: 30
out: o
dgps: {own: {_target_: designs.model, fragile: 0.0, pause: 0.0}}
designs: {coin: {_target_: designs.Coin}}
estimators: {mine: {_target_: designs.difference}}
grid: {n: [40]}
"""
RUN = "run --config-dir mine study=own"


@pytest.fixture(autouse=True)
def own_study(tmp_path):
    """A user's folder, whose files have the names of our packages."""
    (tmp_path / "mine/study").mkdir(parents=True)
    (tmp_path / "mine/study/own.yaml").write_text(STUDY)
    (tmp_path / "designs.py").write_text(OWN)
    (tmp_path / "dgps.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "mine/helper.py").write_text("SCALE = 1\n")


def computed(done):
    return int(re.search(r"Computed ([\d,]+)", done.err)[1].replace(",", ""))


def summary(folder):
    return Path(folder, "summary.csv").read_text()


def wait_for_chunk(folder, process, more_than=0):
    deadline = time.monotonic() + 300
    while len(list(Path(folder).glob("replications/0*"))) <= more_than:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def test_workers_and_dask_give_the_same_summary(cli, spawn):
    cli(RUN, "jobs=1")
    for out, options in (("two", "jobs=2"), ("dask", "jobs=2 backend=dask")):
        process = spawn(f"{RUN} out={out} {options}")
        assert process.wait() == 0, process.stdout.read()
        assert summary(out) == summary("o")


def test_only_what_is_new_is_computed(cli):
    assert computed(cli(RUN)) == 120
    first = pd.read_csv("o/summary.csv")
    assert computed(cli(RUN)) == 0
    assert computed(cli(RUN, "+design@designs.C=C", "grid.n=[50,40]")) == 360 - 120
    pd.testing.assert_frame_equal(
        pd.read_csv("o/summary.csv").query("design != 'C' and n == 40").reset_index(drop=True), first
    )
    assert computed(cli(RUN, "reps=45")) == 60
    cli(RUN, "reps=45", "out=fresh")
    assert summary("o") == summary("fresh")


def test_sharing_and_order_change_no_value():
    models = {"a": dgps.DiffuseLinear(), "b": dgps.Dominant(), "c": dgps.Arctan()}
    matched = designs.Grouping("all", weights="importance")
    options = {
        "S": designs.Stratified(matched),
        "M": designs.Stratified(matched, designs.Minimax(designs.Ball("slopes"), threshold=3.0)),
    }
    together = runners.run(runners.Study(models, options, {"n": [40]}), reps=5).replications()
    for model, design in ((m, d) for m in models for d in reversed(options)):
        alone = runners.run(
            runners.Study({model: models[model]}, {design: options[design]}, {"n": [40]}), reps=5
        ).replications()
        pd.testing.assert_frame_equal(
            alone, together.query(f"dgp == '{model}' and design == '{design}'").reset_index(drop=True)
        )


def test_a_shared_matching_is_computed_once(monkeypatch):
    from designs import grouping
    from runners.sweep.plan import plan
    from simstudy.blocks import simulate

    calls, real = [], grouping.match
    monkeypatch.setattr(grouping, "match", lambda *args, **more: calls.append(1) or real(*args, **more))
    options = {str(k): designs.Stratified(designs.Grouping("all"), designs.BestOf(k)) for k in (2, 3)}
    cells = [
        entry.cell for entry in plan(runners.Study({"a": dgps.Dominant(), "b": dgps.Arctan()}, options, {"n": [40]}))
    ]
    assert not simulate(cells, [1] * 8, 0, range(3)).failures and len(calls) == 3


def test_changed_code_invalidates_only_its_cells(cli):
    cli(RUN)
    source = Path("designs.py")
    source.write_text(OWN + "\n# A comment.\ndef unrelated():\n    return 1\n")
    assert computed(cli(RUN)) == 0
    source.write_text(OWN.replace("len(data.outcome), 1.0", "len(data.outcome), 2.0"))
    assert computed(cli(RUN)) == 60
    Path("mine/helper.py").write_text("SCALE = 20\n")
    assert computed(cli(RUN)) == 120


def test_a_changed_data_file_invalidates_its_cells(cli, units):
    line = "run study=resample data=u.csv outcome=y match_on=[score] balance=[age] reps=4 figures=false"
    units.to_csv("u.csv")
    assert [computed(cli(line)) for _ in range(2)] == [24, 0]
    units.assign(y=units["y"] * 2).to_csv("u.csv")
    assert computed(cli(line)) == 24


def test_another_study_is_refused_and_left_alone(cli):
    cli(RUN)
    before = {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    assert "seed: 0 -> 1" in cli(RUN, "seed=1", status=2).err
    assert "name: own -> efficiency" in cli("run out=o", status=2).err
    assert "acceptance_rate: 1/500 -> 0.1" in cli(RUN, "designs.SR.criterion.acceptance_rate=0.1", status=2).err
    assert before == {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    Path("table.csv").write_text("mine")
    assert "not from simstudy" in cli(RUN, "out=.", status=2).err
    with Store(Path("o")).locked():
        assert "Another run" in cli(RUN, status=2).err


def test_a_failure_is_stored_counted_and_replayed(cli):
    done = cli(RUN, "dgps.own.fragile=0.2")
    out = done.out
    assert "commonest failure is RuntimeError: boom" in done.err
    failures, table = pd.read_csv("o/failures.csv"), pd.read_csv("o/table.csv")
    assert 0 < table["failures"][0] == len(failures) / 4 < 30 and "failures" in out
    assert set(failures["error"]) == {"RuntimeError: boom <b>"} and "in model" in failures["traceback"][0]
    assert pq.read_table("o/replications").num_rows == 120
    replayed = cli("replay o", status=1).out
    assert f"rep={failures['rep'][0]}" in replayed and "boom" in replayed
    fine = runners.load("o").replications().dropna(subset="estimate").query("design == 'SR'").iloc[0]
    assert repr(float(fine["estimate"])) in cli(f"replay o rep={fine['rep']} design=SR").out


def test_a_full_disk_or_a_damaged_chunk_loses_only_that_chunk(cli, monkeypatch):
    cli(RUN, "out=whole")
    monkeypatch.setattr(scheduler, "CHUNK_ROWS", 40)
    real, calls = pq.write_table, []

    def fill_up(table, path, **options):
        calls.append(real(table, path, **options))
        if len(calls) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(pq, "write_table", fill_up)
    assert "No space left" in cli(RUN, status=2).err
    chunk, _ = sorted(Path("o/replications").iterdir())
    chunk.write_bytes(chunk.read_bytes()[:200] + b"x" * 200 + chunk.read_bytes()[400:])
    assert computed(cli(RUN)) == 80
    assert summary("o") == summary("whole")


@pytest.mark.skipif(os.name == "nt", reason="Needs POSIX signals.")
def test_kills_and_interrupts_lose_only_chunks_in_flight(cli, spawn):
    line = f"{RUN} reps=1600 dgps.own.pause=0.01 jobs=2"
    cli(RUN, "reps=1600", "out=whole", "jobs=1")
    for sign in (signal.SIGKILL, signal.SIGINT):
        have = len(list(Path("o").glob("replications/0*")))
        process = spawn(line, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_for_chunk("o", process, have)
        process.send_signal(sign)
        assert process.wait() == (130 if sign == signal.SIGINT else -9)
    assert "Traceback" not in process.stdout.read()
    assert 0 < computed(cli(line)) < 6400
    assert summary("o") == summary("whole")


@pytest.mark.skipif(os.name == "nt", reason="Needs POSIX signals.")
@pytest.mark.parametrize("backend", ["joblib", "dask"])
def test_a_worker_killed_midway(cli, spawn, backend):
    import distributed
    import psutil

    cli(RUN, "reps=900", "out=whole", "jobs=1")
    line = f"{RUN} reps=900 dgps.own.pause=0.01 jobs=2"
    if backend == "joblib":
        process = spawn(line)
        wait_for_chunk("o", process)
        next(child for child in psutil.Process(process.pid).children() if "LokyProcess" in str(child.cmdline())).kill()
        assert process.wait() == 0
    else:  # The cluster starts where it cannot see the user's files.
        os.chdir("mine/study")
        with distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            os.chdir("../..")
            process = spawn(f"{line} backend=dask backend.address='{cluster.scheduler_address}'")
            wait_for_chunk("o", process)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            assert process.wait() == 0, process.stdout.read()
    assert summary("o") == summary("whole")


def test_each_comparison_stops_at_its_own_precision(tmp_path):
    study = runners.Study({"m": dgps.Dominant()}, {"C": designs.Stratified()}, {"n": [30, 100, 900]})
    precision = runners.Precision(0.03, "bias_super", relative=False)
    found = runners.run(study, reps=1000, out=tmp_path / "p", precision=precision).summary
    bias = found.query("metric == 'bias_super' and estimator == 'unadjusted'")
    assert bias["reps"].iloc[0] == 1000 > bias["reps"].iloc[1] > 200 == bias["reps"].iloc[2]
    assert np.array_equal(bias["mcse"] <= 0.03, [False, True, True])
    runners.run(study, reps=1000, out=tmp_path / "p")
    pd.testing.assert_frame_equal(runners.run(study, reps=1000, out=tmp_path / "p", precision=precision).summary, found)


def test_a_newer_format_is_refused(cli):
    cli(RUN)
    Path("o/study.json").write_text(Path("o/study.json").read_text().replace('"version": 1', '"version": 3'))
    with pytest.raises(InputError, match="Upgrade simstudy"):
        runners.load("o")
