import re
import shutil
from pathlib import Path

import pytest
from matplotlib.text import Text

import designs
import dgps
import runners
from runners.output import style
from runners.output.figures import error_figure

HOSTILE = ["<script>alert(1)</script>", "=1+1", "a_b & 50% $x$ | \\input{y}"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def fragile(covariates, rng):
        if rng.random() < 0.2:
            raise ValueError("<img src=x onerror=alert(2)>")
        return rng.permutation(len(covariates)) % 2

    options = dict(zip(HOSTILE, [designs.Stratified(), designs.Bernoulli(), fragile], strict=True))
    out = tmp_path_factory.mktemp("result")
    runners.run(runners.Study({"m": dgps.Dominant()}, options, {"n": [40, 80]}), reps=30, out=out).save()
    return out


def test_users_text_stays_text_in_tables(folder):
    assert "'=1+1" in (folder / "table.csv").read_text() and "'=1+1" in (folder / "summary.csv").read_text()
    assert r"a\_b \& 50\% \$x\$ \textbar{} \textbackslash{}input\{y\}" in (folder / "table.tex").read_text()
    assert "&lt;script&gt;" in (folder / "table.md").read_text() and r"\|" in (folder / "table.md").read_text()


def test_a_report_replaces_only_a_report(folder, cli):
    for _ in range(2):
        cli("report", folder, "--out", "r.html")
    Path("r.html").write_text("<p>mine")
    assert "left alone" in cli("report", folder, "--out", "r.html", status=2).err
    assert Path("r.html").read_text() == "<p>mine"


def test_a_rerun_removes_its_own_stale_figures_and_no_others(tmp_path):
    def run(grid):
        study = runners.Study({"m": dgps.Dominant()}, {"b": designs.Bernoulli()}, {"n": [40], **grid})
        runners.run(study, reps=3, out=tmp_path).save(figures=bool(grid))

    run({"dim": [3, 4, 5]})
    mine = [tmp_path / "curve_mine.png", tmp_path / "comparison.md"]
    for path in mine:
        path.write_text("mine")
    assert (tmp_path / "curve_dim.png").exists()
    run({})
    assert not (tmp_path / "curve_dim.png").exists() and all(path.exists() for path in mine)


def test_the_report_in_a_browser(folder, cli):
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("No Chromium or Chrome is on the PATH.")
    cli("report", folder)
    url, events = (folder / "report.html").as_uri(), []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program, args=["--disable-background-networking"]).new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on(
            "request", lambda request: request.url == url or request.url.startswith("data:") or events.append(request)
        )
        page.goto(url)
        assert page.locator("script").count() == 0 and not events
        assert page.locator("td", has_text=HOSTILE[0]).first.inner_text() == HOSTILE[0]
        assert "<img src=x" in page.inner_text("main")
        assert page.locator("h2").all_inner_texts() == [
            "Table",
            "Figures",
            "Paired differences",
            "Zipper plots",
            "Failures",
            "Provenance",
        ]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6


def test_pages_and_figures_show_captions_and_text_tables_keep_labels(cli):
    cli("run grid.n=[60] grid.dim=[3] reps=3 figures=false out=o", "+captions.quadratic=U-shaped")
    cli("report o")
    page = Path("o/report.html").read_text(encoding="utf-8").split('id="provenance"')[0]
    page = re.sub(r'src="[^"]*"', "", page)
    for words in ("diffuse linear", "U-shaped", "coverage, finite population", "C: complete randomization"):
        assert words in page
    assert re.findall(r"\w+_\w+", page) == []
    with style.styled():
        figure = error_figure(runners.load("o"))
    texts = {text.get_text() for text in figure.findobj(Text)}
    assert {"diffuse linear", "U-shaped"} <= texts and not any("_" in text for text in texts)
    assert "| diffuse_linear | 60 | 3 | C |" in Path("o/table.md").read_text()


def test_reproduce_lists_three_tables_and_five_figures(cli):
    cli("reproduce reps=3 out=paper")
    page = Path("paper/index.html").read_text()
    assert (page.count("<table>"), page.count("<img ")) == (3, 5) and "SYNTHETIC" in page
