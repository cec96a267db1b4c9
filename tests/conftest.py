import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from runners.cli import main
from runners.threads import one_thread

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
ROOT = Path(__file__).parents[1]
os.environ["COLUMNS"] = "120"  # Examples show how pandas prints, which depends on the window.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture(autouse=True)
def single_threaded():
    with one_thread():
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20240703)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_file():
    path = ROOT.parent / "shared" / "data" / "opportunity_knocks.dta"
    if not path.exists():
        pytest.skip("The Opportunity Knocks file may not be redistributed, and is not beside this checkout.")
    return path


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, *more, status=0):
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts the installed command as a process of its own."""
    started = []

    def start(line, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen(["simstudy", *line.split()], cwd=tmp_path, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def units(rng):
    """A small baseline survey."""
    n = 120
    frame = pd.DataFrame({"id": [f"u{i:03d}" for i in range(n)], "score": rng.normal(50, 10, n).round(2)})
    frame["age"], frame["income"] = rng.integers(18, 60, n), rng.normal(2500, 400, n).round(2)
    frame["town"], frame["urban"] = rng.choice(["Zürich", "Genève", "Bern"], n), rng.integers(2, size=n)
    return frame.assign(y=(frame["score"] / 5 + frame["age"] / 10 + rng.normal(size=n)).round(3))
