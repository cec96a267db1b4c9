"""The names that a study's tables and figures take in its folder. Every other file there is the user's."""

import re
from collections.abc import Iterable

ALWAYS = ("config.yaml", "summary.csv", "table.csv", "table.md", "table.tex")


def curve(axis: str) -> str:
    return "curve_" + re.sub(r"\W", "_", axis)


def optional(axes: Iterable[str], published: str | None) -> list[str]:
    """The files that one run writes and the next may not."""
    figures = [f"{stem}.{kind}" for stem in ("error", "inference", *map(curve, axes)) for kind in ("png", "pdf")]
    return [*figures, "theory.md", "failures.csv", *["comparison.csv", "comparison.md"] * bool(published)]
