"""Runs what the README and docs tell a reader to run, at a reduced size."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from dgps.stand_in import stand_in_experiment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {"run": "reps=3 figures=false jobs=1", "check": "reps=40 speed=off", "advise": "--reps 20"}
# Run by .ci/run, by test_install.py, and by the tests of their own commands.
ELSEWHERE = ("python dev pytest", "pip install", "simstudy bench", "simstudy reproduce")


def run_line(line, cli):
    words = shlex.split(line.removeprefix("python dev "))
    if words[0] == "simstudy":
        cli("", *words[1:], *SMALLER.get(words[1], "").split())
    else:
        assert words[0] == "python" and words[1].startswith("tests/measure/"), line
        subprocess.run([sys.executable, ROOT / words[1], "--quick"], check=True)
    if Path("trial.csv").exists():
        trial = pd.read_csv("trial.csv")
        trial.assign(endline=trial["y"] + trial["treatment"], took=trial["treatment"] * (trial.index % 7 > 0)).to_csv(
            "results.csv"
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli, units):
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    units.to_csv("units.csv", index=False)
    stand_in_experiment(300).to_stata("opportunity_knocks.dta", time_stamp=pd.Timestamp(0))
    for language, body in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if named := re.search(r"# file: (\S+)", body):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(body)
        elif language == "python":
            exec(body, names)
        elif language == "sh":
            for line in (line.split("  #")[0].strip() for line in body.splitlines()):
                if not line.startswith(ELSEWHERE):
                    run_line(line, cli)


def test_the_tutorial_is_under_30_lines():
    files = re.findall(
        r"```\w+\n([^`]*# file:[^`]*)```", (ROOT / "docs/extending.md").read_text(encoding="utf-8"), re.DOTALL
    )
    assert len(files) == 2 and sum(body.count("\n") for body in files) < 30
