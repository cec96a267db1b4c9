"""The command reproduce: three tables, five figures and one page that lists them."""

import base64
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from runners.config.compose import compose, quote_paths, resolved
from runners.field.reader import read_table
from runners.files import occupied, write_text
from runners.output import illustrations, published, style, tables
from runners.output.report import PAGE_MARK, render
from runners.sweep.commands import run_config
from runners.sweep.result import Result
from runners.sweep.study import PUBLISHED
from simstudy.errors import check_choice

ILLUSTRATION = "An illustration: the paper gives neither its parameters nor its values."


def command(args: Namespace) -> int:
    for text in args.overrides:
        check_choice("key", text.partition("=")[0], ("data", "reps", "seed", "jobs", "out"))
    overrides = quote_paths(["out=outputs/paper", *args.overrides])
    configs = {name: resolved(compose([f"study={name}", *overrides], None)) for name in (*PUBLISHED, "dimension")}
    common = configs["efficiency"]
    folder = Path(common["out"])
    if common["data"] is not None:
        read_table(common["data"])  # Fail now, not after two studies.
    page = folder / "index.html"
    occupied(page, PAGE_MARK, "page")
    results: dict[str, Any] = {name: run_config({**c, "out": str(folder / name)}, None) for name, c in configs.items()}
    with style.styled():
        style.save(illustrations.hybrid_figure(results["dimension"]), folder / "figures" / "hybrid")
        style.save(illustrations.beliefs_figure(), folder / "figures" / "beliefs")
        style.save(illustrations.propensity_figure(common["seed"]), folder / "figures" / "propensity")
    comparisons: dict[str, Any] = {name: published.compare(results[name]) for name in PUBLISHED}
    items = [_table_item(name, results[name], comparisons[name]) for name in PUBLISHED]
    main = comparisons["efficiency"]
    is_error = main["column"].str.startswith("mse")
    for title, stem, agreement in (
        ("MSE against dimension", "figures/hybrid", _hybrid_agreement(results["dimension"])),
        ("belief sets and acceptance regions", "figures/beliefs", ILLUSTRATION),
        ("normalized MSE", "efficiency/error", published.agreement(main[is_error])),
        ("coverage and width", "efficiency/inference", published.agreement(main[~is_error])),
        ("the spline propensity", "figures/propensity", ILLUSTRATION),
    ):
        image = "data:image/png;base64," + base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
        items.append({"title": f"Figure: {title}", "agreement": agreement, "image": image, "files": [f"{stem}.pdf"]})
    write_text(
        page,
        render(
            "index.html", title="The paper, reproduced", items=items, reps=f"{common['reps']:,}", seed=common["seed"]
        ),
    )
    print("\n".join(f"{item['title']}: {item['agreement']}" for item in items), f"Open {page}", sep="\n")
    return 0


def _table_item(name: str, result: Result, comparison: pd.DataFrame) -> dict[str, Any]:
    return {
        "title": f"Table: {result.title}",
        "agreement": published.agreement(comparison),
        "table": tables.display(result),
        "files": [f"{name}/{file}" for file in ("table.csv", "table.tex", "comparison.md")],
    }


def _hybrid_agreement(result: Result) -> str:
    """The paper gives no numbers for this figure, but says that the hybrid is best over most of the range."""
    rows = result.table[(result.table["design"] != "complete") & (result.table["dim"] > 4)]
    best = rows.loc[rows.groupby(["dgp", "dim"])["mse_unadjusted"].idxmin()]
    wins = (best["design"] == "hybrid").groupby(best["dgp"]).agg(["sum", "size"])
    counts = " and ".join(f"{won} of {size} ({dgp})" for dgp, (won, size) in wins.iterrows())
    return (
        "The parameters are ours, since the paper gives none. It finds the hybrid best over most dimensions; "
        f"above 4 covariates, here it is best at {counts}."
    )
