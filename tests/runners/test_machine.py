"""A machine's fault is not a method's failure, and nothing depends on what else the machine has."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
import venv
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import psutil
import pytest
from matplotlib.figure import Figure

import simstudy
from runners.output.formats import Display
from runners.output.latex import latex
from runners.output.series import number_ticks
from runners.sweep import worker
from simstudy import cache
from simstudy.errors import MachineFault

SMALL = "run study=quick reps=4 ~dgps.mean70 ~designs.S grid.n=[40] figures=false jobs=1"
KERNEL = """
from runners.output.console import announce_compilation
from simstudy.arrays import codes
announce_compilation()
print(codes([2, 0, 2]))
"""
posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions.")


def model(n, rng):
    x = rng.normal(size=(n, 2))
    return x, x[:, 0] + rng.normal(size=n), x[:, 1] + rng.normal(size=n)


def study():
    return simstudy.Study({"m": model}, {"SR": simstudy.Stratified(simstudy.Grouping("all"))}, {"n": [40]})


@pytest.mark.parametrize("redraws", [1, 4])
@pytest.mark.parametrize("fault", [MemoryError(), OSError(errno.EIO, "Input/output error")], ids=["memory", "disk"])
def test_a_fault_stops_the_run_and_a_resume_redoes_the_work(tmp_path, monkeypatch, fault, redraws):
    from designs import grouping

    settings = {"reps": 20, "redraws": redraws, "jobs": 1}
    whole = simstudy.run(study(), **settings)
    calls = []
    real = grouping.match

    def fail_once(*args, **more):
        calls.append(1)
        if len(calls) == 12:
            raise fault
        return real(*args, **more)

    monkeypatch.setattr(grouping, "match", fail_once)
    with pytest.raises(MachineFault, match="not counted as a failed replication"):
        simstudy.run(study(), out=tmp_path, **settings)
    resumed = simstudy.run(study(), out=tmp_path, **settings)
    pd.testing.assert_frame_equal(resumed.summary, whole.summary)


def run_kernel(folder, before=""):
    env = os.environ | {"SIMSTUDY_CACHE_DIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", before + KERNEL], env=env, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[1 0 1]"
    return "Compiling" in done.stderr


def test_a_kernel_is_compiled_once_and_again_if_its_copy_is_damaged(tmp_path):
    assert run_kernel(tmp_path)
    assert not run_kernel(tmp_path)
    for entry in tmp_path.glob("kernels-*/*"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    assert run_kernel(tmp_path)
    assert not run_kernel(tmp_path)


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMSTUDY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "cache_folder", cache.cache_folder.__wrapped__)
    return tmp_path


ONE = b"I1\n."  # A pickle.


def test_a_full_cache_disk_is_no_error(own_cache, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        cache.save("thing", 1, ONE)
    assert cache.load("thing", 1) is None and not list(own_cache.iterdir())
    cache.save("thing", 1, ONE)
    assert cache.load("thing", 1) == 1


@posix_only
def test_nothing_is_loaded_that_another_user_could_have_written(own_cache):
    cache.save("thing", 1, ONE)
    (entry,) = own_cache.iterdir()
    entry.chmod(0o666)
    assert cache.load("thing", 1) is None
    entry.chmod(0o600)
    own_cache.chmod(0o777)
    assert cache.load("thing", 1) is None
    assert cache.cache_folder().parent == own_cache and cache.cache_folder().stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("keep", [0, 200, None])
def test_a_truncated_or_lost_manifest_strands_no_work(cli, keep):
    cli(SMALL, "out=o")
    before = Path("o/summary.csv").read_text()
    manifest = Path("o/study.json")
    if keep is None:
        manifest.unlink()
    else:
        manifest.write_bytes(manifest.read_bytes()[:keep])
    assert "Computed 0 " in cli(SMALL, "out=o").err
    assert Path("o/summary.csv").read_text() == before and json.loads(manifest.read_text())["name"] == "quick"


def test_an_adaptive_cluster_grows_from_no_workers():
    import distributed

    settings = {"threads_per_worker": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **settings) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        found = simstudy.run(study(), reps=6, backend=simstudy.Dask(cluster.scheduler_address))
    pd.testing.assert_frame_equal(found.summary, simstudy.run(study(), reps=6, jobs=1).summary)


@pytest.mark.parametrize("package", ["simstudy", "numpy", "numba"])
def test_a_worker_with_another_version_refuses(monkeypatch, package):
    task = worker.Task(0, b"", (), 0, range(1), worker.software())
    installed = worker.versions()
    monkeypatch.setattr(worker, "versions", lambda: installed | {package: "0.0.1"})
    monkeypatch.setattr(worker, "software", worker.software.__wrapped__)
    with pytest.raises(simstudy.InputError, match=f"another version: .*{package} 0.0.1"):
        worker.execute(task)


def test_hydras_settings_are_honoured_or_explained(cli):
    cli(SMALL, "hydra.run.dir=there")
    assert Path("there/table.csv").exists()
    assert "jobs=N" in cli(SMALL, "hydra/launcher=joblib", status=2).err
    assert "Use ${out}" in cli(SMALL, "+note=${hydra:runtime.cwd}", status=2).err
    assert "has no effect" in cli(SMALL, "hydra.job.chdir=true", "out=there").err


def test_a_tilde_is_the_home_folder(cli, units, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    cli(SMALL, "out=~/x")
    assert (tmp_path / "home/x/table.csv").exists()
    simstudy.assign(units, id="id").save("~/a.csv")
    assert simstudy.verify(simstudy.read_table("~/a.csv"), "~/a.json") == [] and not Path("~").exists()


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name.")
def test_a_path_may_have_a_colon(cli, units):
    cli(SMALL, "out=run-12:30")
    assert len(simstudy.load("run-12:30").replications()) > 0
    simstudy.assign(units).save("run-12:30/a.parquet")
    assert len(simstudy.read_table("run-12:30/a.parquet")) == len(units)


@pytest.mark.parametrize("most", [200, 100_000])
def test_a_log_axis_with_many_values_shows_plain_numbers(most):
    levels = np.geomspace(20, most, 14).round().astype(int).tolist()
    axis = Figure().subplots()
    axis.plot(levels, levels)
    number_ticks(axis, "n", levels)
    axis.figure.draw_without_rendering()
    shown = [float(label.get_text()) for label in axis.get_xticklabels()]
    assert sum(20 <= number <= most for number in shown) >= 3


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed.")
def test_every_table_compiles(cli, root):
    cli(SMALL, "out=o")
    text = r"[a] & 5% $x_1^2 #{~}\input{none} <ε> ≤ Zürich Łódź Việt 字 Москва"
    Path("odd.tex").write_text(latex(Display(text, [text, "(b)"], [["(c)", text], ["*", "[1]"]], 1, [text])), "utf-8")
    tables = [Path("odd.tex"), *Path("o").glob("*.tex"), *(root / "results").rglob("*.tex")]
    body = "\n\\clearpage\n".join(path.read_text(encoding="utf-8") for path in tables)
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    Path("all.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"], capture_output=True)
    assert done.returncode == 0 and len(tables) > 5, Path("all.log").read_text(errors="replace")[-1500:]


WITHOUT_JIT = """
import simstudy as s
groups = s.Grouping("key")
designs = {"pairs": s.Stratified(s.Grouping("all")), "SR": s.Stratified(groups, s.Mahalanobis(acceptance_rate=0.2))}
found = s.run(s.Study({"m": s.Dominant()}, designs, {"n": [36]}), reps=2, redraws=2, jobs=1).replications()
print(found["estimate"].round(8).tolist())
"""


def test_kernels_run_as_python_for_a_debugger(capsys):
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    found = subprocess.check_output([sys.executable, "-c", WITHOUT_JIT], env=env, text=True)
    exec(WITHOUT_JIT, {})
    assert found == capsys.readouterr().out and "nan" not in found


@pytest.mark.parametrize(("system", "symlinks"), [("posix", True), ("nt", False)])
def test_dev_links_to_the_interpreter_except_on_windows(root, tmp_path, monkeypatch, system, symlinks):
    dev = ModuleType("dev")
    dev.__file__ = str(root / "dev")
    SourceFileLoader("dev", dev.__file__).exec_module(dev)
    dev.HOME = tmp_path
    dev.os = type("os", (), {"name": system})
    asked = {}
    monkeypatch.setattr(venv, "create", lambda home, **options: asked.update(options))
    monkeypatch.setattr(subprocess, "run", lambda *args, **more: subprocess.CompletedProcess(args, 0))
    dev.set_up("")
    assert asked["symlinks"] is symlinks


def test_a_worker_ends_with_its_run_even_if_that_is_not_its_parent():
    """On Windows, a worker's parent is a launcher."""
    run = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    code = f"from runners.process import start_worker; start_worker({run.pid}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as started:
        started.stdout.readline()
        time.sleep(0.6)
        assert psutil.Process(started.pid).status() != psutil.STATUS_ZOMBIE
        run.kill()
        run.wait()
        assert started.wait(timeout=60) == 1
