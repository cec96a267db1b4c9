"""The names that a study's tables and figures take in its folder. Every other file there is the user's."""

import re
from collections.abc import Iterable

ALWAYS = ("config.yaml", "summary.csv", "table.csv", "table.md", "table.tex")


def curve(axis: str) -> str:
    return "curve_" + re.sub(r"\W", "_", axis)


def optional(axes: Iterable[str], published: str | None) -> list[str]:
    """The files that one run writes and the next may not."""
    names = ["theory.md", "failures.csv", "design_differences.csv", "design_differences.md", "warnings.csv"]
    names += ["performance.csv", "performance.md", "performance.tex"]
    for stem in ("error", "inference", "performance", *map(curve, axes)):
        names += [f"{stem}.png", f"{stem}.pdf"]
    if published:
        names += ["comparison.csv", "comparison.md", "paper_rankings.csv", "paper_rankings.md"]
    return names
