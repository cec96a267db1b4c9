"""Break the code on purpose, in a copy of the checkout, and see that the tests notice.

    python tests/measure/break_code.py [AREA ...] [--quick]

Each file in `breaks` is an area. It lists tests, and changes to the source that they must catch. With --quick,
the changes are only checked to still apply. A break in a Numba kernel costs a compilation.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
AREAS = {path.stem: tomllib.loads(path.read_text()) for path in sorted(ROOT.glob("tests/measure/breaks/*.toml"))}
TESTS_FAILED = 1
TIME_LIMIT = 900  # A break may make a loop endless.


def broken_source(change):
    source = (ROOT / change["file"]).read_text(encoding="utf-8")
    if source.count(change["old"]) != 1:
        sys.exit(f"{change['file']} must hold {change['old']!r} exactly once. Update the break {change['what']!r}.")
    return source.replace(change["old"], change["new"])


def exit_status(copy, tests):
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-n0", *tests]
    settings = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    try:
        return subprocess.run(command, cwd=copy, env=settings, capture_output=True, timeout=TIME_LIMIT).returncode
    except subprocess.TimeoutExpired:
        return TESTS_FAILED


def count_missed(name, copy):
    area = AREAS[name]
    if exit_status(copy, area["tests"]) != 0:
        sys.exit(f"The tests of {name} fail with nothing broken.")
    missed = 0
    for change in area["break"]:
        (copy / change["file"]).write_text(broken_source(change), encoding="utf-8")
        status = exit_status(copy, area["tests"])
        shutil.copy(ROOT / change["file"], copy / change["file"])
        caught = status == TESTS_FAILED or status < 0  # Below 0, a kernel crashed the process.
        print(f"{name}: {change['what']}: {'caught' if caught else 'MISSED'}", flush=True)
        missed += not caught
    return missed


def main(words):
    names = [word for word in words if word != "--quick"] or list(AREAS)
    for name in names:
        for change in AREAS[name]["break"]:
            broken_source(change)
    if "--quick" in words:
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "checkout")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "outputs", "__pycache__"))
        return int(sum(count_missed(name, copy) for name in names) > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
