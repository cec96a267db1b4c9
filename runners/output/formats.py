"""Tables of text as Markdown and LaTeX. Whatever users wrote stays text."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}


class Display(NamedTuple):
    """A table ready to be shown. The first `label_columns` columns are words, and the rest numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label_columns: int
    notes: Sequence[str] = ()


def with_error(value: float, mcse: float, decimals: int | None = 3) -> str:
    """Such as 0.951 (0.005). With no `decimals`, four significant digits."""
    if value is None or math.isnan(value):
        return "n/a"
    if decimals is None:
        return f"{value:.4g} ({mcse:.2g})"
    return f"{value:.{decimals}f} ({mcse:.{decimals}f})"


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\n", " ")
    return re.sub(r"([\\`*\[\]|$~@]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def markdown(table: Display, heading: str = "#") -> str:
    rule = [":--" if place < table.label_columns else "--:" for place in range(len(table.header))]
    lines = [map(markdown_text, table.header), rule, *(map(markdown_text, row) for row in table.rows)]
    body = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    return "\n\n".join([f"{heading} {markdown_text(table.title)}", *map(markdown_text, table.notes), body]) + "\n"


def latex(table: Display) -> str:
    """Needs the booktabs package."""

    def text(value: str) -> str:
        return value.translate(str.maketrans(_LATEX))

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    alignment = "l" * table.label_columns + "r" * (len(table.header) - table.label_columns)
    caption = text(" ".join([f"{table.title}.", *table.notes]))
    lines = [
        r"\begin{table}",
        r"\centering\scriptsize\setlength{\tabcolsep}{2pt}",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
