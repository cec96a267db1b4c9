"""The manual is true: its commands run, its output is what they print, and its site builds."""

import ast
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import manual
import pandas as pd
import pytest

import simstudy

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    manual.provide_files(page)
    assert manual.follow(text) == text, "If the change is intended, run tests/measure/manual.py on this page."
    assert all(Path(image).exists() for image in manual.IMAGE.findall(text))


def test_the_notebook_runs_and_shows_what_it_gives(tmp_path, monkeypatch):
    def outputs(notebook):
        return [output["data"] for cell in notebook["cells"] for output in cell.get("outputs", []) if "data" in output]

    monkeypatch.chdir(tmp_path)
    path = ROOT / "docs/tutorials/power.ipynb"
    fresh = outputs(manual.executed(path))
    stored = outputs(json.loads(path.read_text(encoding="utf-8")))
    assert [output["text/plain"] for output in fresh] == ["".join(output["text/plain"]) for output in stored]
    assert "<table" in fresh[1]["text/html"] and len(fresh[2]["image/png"]) > 10_000


def test_wrong_output_is_noticed(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    page = "```pycon\n>>> 1 + 1\n{}\n```\n```console\n$ python -c 'print(1); print(2)'\n...\n{}\n```"
    assert manual.follow(page.format(2, 2)) == page.format(2, 2)
    assert manual.follow(page.format(3, 2)) == page.format(2, 2)
    assert manual.follow(page.format(2, 3)).endswith("'\n1\n2\n```")


def test_the_readme_quotes_the_real_table():
    table = pd.read_csv(ROOT / "results/efficiency/table.csv").query("dgp == 'dominant' and n == 600 and dim == 20")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert len(table) == 3
    for row in table.to_dict("records"):
        cells = [
            f"{row[name]:.3f} ({row[f'{name}_mcse']:.3f})" for name in ("mse_unadjusted", "mse_adjusted", "cover_pop")
        ]
        assert re.search(rf"\| {row['design']}: [^|]+ \| {re.escape(' | '.join(cells))} \|", readme)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/reference/python.rst").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(set(simstudy.__all__) - {"__version__"})


def test_the_site_builds_with_no_warning(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("generated"))
    shutil.copytree(ROOT / "results", tmp_path / "results")
    subprocess.run([sys.executable, "-m", "sphinx", "-W", "-q", "docs", "site"], cwd=tmp_path, check=True)
    assert "The share to treat" in (tmp_path / "site/reference/generated/simstudy.assign.html").read_text("utf-8")
    assert "--weight-by" in (tmp_path / "site/reference/commands.html").read_text("utf-8")


def messages():
    """Every string in the source, with an ellipsis for each value that is filled in."""
    for package in ("simstudy", "designs", "dgps", "runners"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.JoinedStr):
                    yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
                elif isinstance(node, ast.Constant):
                    yield str(node.value)


def test_each_refusal_in_the_manual_is_one_that_the_code_gives():
    source = "\n".join(messages())
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/refusals.md").read_text(encoding="utf-8"), re.MULTILINE)
    quoted = re.findall(r"`([^`]+)`", "".join(rows))
    assert len(quoted) > 50
    assert [text for text in quoted if text not in source] == []
