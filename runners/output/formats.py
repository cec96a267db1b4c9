"""Tables of text as Markdown and LaTeX. Whatever users wrote stays text."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}", "\n": " "},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
}


class Display(NamedTuple):
    """The first `labels` columns are text, and the rest figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int
    notes: Sequence[str] = ()


def with_error(value: float, mcse: float, decimals: int | None = 3) -> str:
    """Such as 0.951 (0.005). With no `decimals`, four significant digits."""
    if value is None or math.isnan(value):
        return "n/a"
    return f"{value:.4g} ({mcse:.2g})" if decimals is None else f"{value:.{decimals}f} ({mcse:.{decimals}f})"


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\n", " ")
    return re.sub(r"([\\`*\[\]|$~@]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def markdown(table: Display, heading: str = "#") -> str:
    rule = [":--" if place < table.labels else "--:" for place in range(len(table.header))]
    lines = [map(markdown_text, table.header), rule, *(map(markdown_text, row) for row in table.rows)]
    body = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    return "\n\n".join([f"{heading} {markdown_text(table.title)}", *map(markdown_text, table.notes), body]) + "\n"


def latex(table: Display) -> str:
    """Needs the booktabs package."""

    def text(value: str) -> str:
        return value.translate(str.maketrans(_LATEX))

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    caption = text(" ".join([f"{table.title}.", *table.notes]))
    head = [r"\begin{table}", r"\centering\scriptsize\setlength{\tabcolsep}{2pt}", rf"\caption{{{caption}}}"]
    body = [r"\toprule", line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule"]
    return "\n".join([*head, rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", r"\end{table}", ""])
