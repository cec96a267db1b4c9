import os
import shutil
import subprocess
import sys

import pytest

OUTSIDE = "import runners.cli, sys; assert 'site' in runners.cli.__file__; sys.exit(runners.cli.main())"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(root, tmp_path, source):
    if source == "git" and not ((root / ".git").exists() and shutil.which("git")):
        pytest.skip("This is not a git checkout.")
    pip, offline = [sys.executable, "-m", "pip", "--quiet"], ["--no-deps", "--no-build-isolation", "--no-index"]
    package = f"git+{root.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, root], check=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", package], check=True)
    assert (tmp_path / "site/conf/baselines/quick.json").exists()
    # Compiling again would take a minute and show nothing about packaging, so the kernels run as Python.
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_DISABLE_JIT": "1"}}
    for line in (
        "new mine",
        "run --config-dir mine study=mine ~designs.SR ~designs.C grid.n=[20] reps=3 out=o",
        "report o",
    ):
        subprocess.run([sys.executable, "-c", OUTSIDE, *line.split()], check=True, **settings)
    assert (tmp_path / "o/report.html").exists()


def test_the_cache_falls_back_when_its_folder_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "SIMSTUDY_CACHE_DIR", "NUMBA_CACHE_DIR"], str(tmp_path / "file/x")
    )
    code = "from simstudy.arrays import codes; print(codes([2, 0, 2]))"
    out = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | blocked | {"TMPDIR": str(tmp_path)}, text=True
    )
    assert out.strip() == "[1 0 1]" and list(tmp_path.glob("simstudy-*/kernels-*/*"))
