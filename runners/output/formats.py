"""Tables of text and their Markdown. Whatever users wrote stays text."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple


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
