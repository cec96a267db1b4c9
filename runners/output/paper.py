"""The page that lists the paper's three tables and five figures, with how each compares."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from runners.files.safely import write_text
from runners.output import illustrations, pages, style, tables
from runners.output.formats import Display
from runners.output.published import agreement, rankings_summary
from runners.output.wording import Readable
from runners.results import published
from runners.results.manifest import PUBLISHED
from runners.results.study import StudyResults

STUDIES = (*PUBLISHED, "dimension")
PAGE = "index.html"
ILLUSTRATION = "An illustration: the paper gives neither its parameters nor its values."


class Item(NamedTuple):
    """A table or an image."""

    title: str
    agreement: str
    files: list[str]
    table: Display | None = None
    image: str | None = None


def write_paper(results: Mapping[str, StudyResults], folder: Path, reps: int, seed: int) -> list[Item]:
    """Each of `STUDIES` has already written its own tables and figures, in a subfolder of its name."""
    with style.styled():
        style.save(illustrations.hybrid_figure(results["dimension"]), folder / "figures" / "hybrid")
        style.save(illustrations.beliefs_figure(), folder / "figures" / "beliefs")
        style.save(illustrations.propensity_figure(seed), folder / "figures" / "propensity")

    def figure(title: str, stem: str, verdict: str) -> Item:
        image = "data:image/png;base64," + base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
        return Item(f"Figure: {title}", verdict, [f"{stem}.pdf"], image=image)

    main = _comparison(results["efficiency"]).cells
    wording = Readable(results["efficiency"].manifest)
    is_error = main["column"].str.startswith("mse")
    items = [_table_item(name, results[name]) for name in PUBLISHED]
    items += [
        figure("MSE against dimension", "figures/hybrid", _hybrid_agreement(results["dimension"])),
        figure("belief sets and acceptance regions", "figures/beliefs", ILLUSTRATION),
        figure("normalized MSE", "efficiency/error", agreement(main[is_error], wording)),
        figure("coverage and width", "efficiency/inference", agreement(main[~is_error], wording)),
        figure("the spline propensity", "figures/propensity", ILLUSTRATION),
    ]
    page = pages.render("index.html", title="The paper, reproduced", items=items, reps=f"{reps:,}", seed=seed)
    write_text(folder / PAGE, page)
    return items


def _comparison(result: StudyResults) -> published.Comparison:
    comparison = published.compare(result)
    assert comparison is not None, "These studies run at the paper's settings."
    return comparison


def _table_item(name: str, result: StudyResults) -> Item:
    wording = Readable(result.manifest)
    comparison = _comparison(result)
    return Item(
        title=f"Table: {wording.title}",
        agreement=f"{agreement(comparison.cells, wording)} {rankings_summary(comparison.rankings)}".strip(),
        files=[f"{name}/{file}" for file in ("table.csv", "table.tex", "comparison.md", "paper_rankings.md")],
        table=tables.main_table(result, wording),
    )


def _hybrid_agreement(result: StudyResults) -> str:
    """The paper gives no numbers for this figure, but says that the hybrid is best over most of the range."""
    rows = result.table.query("design != 'complete' and dim > 4")
    best = rows.loc[rows.groupby(["dgp", "dim"])["mse_unadjusted"].idxmin()]
    wins = (best["design"] == "hybrid").groupby(best["dgp"]).agg(["sum", "size"])
    counts = " and ".join(f"{won} of {size} ({dgp})" for dgp, (won, size) in wins.iterrows())
    return (
        "The parameters are ours, since the paper gives none. It finds the hybrid best over most dimensions; "
        f"above 4 covariates, here it is best at {counts}."
    )
