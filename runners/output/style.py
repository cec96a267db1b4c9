"""One look for every figure. Colours are Okabe and Ito's, and never carry a distinction alone."""

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from runners.files.safely import replacing

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = "os^Dv<>PX"
LINES = ("-", "--", ":", "-.")
Look = dict[str, Any]  # Matplotlib's keywords for a line or a marker.
LETTERS_PER_INCH = 11
Z = 1.96  # Standard errors on each side of a 95% band.
_SETTINGS: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # Labels are users' text.
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def look(index: int) -> Look:
    return {"color": colour(index), "marker": marker(index)}


class Picture(Figure):
    """A figure that a notebook shows by itself, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.6, 2.7), title: str = ""
) -> tuple[Figure, list[Axes]]:
    """`size` is the width and height of one panel, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = size
    figure = Picture(figsize=(max(width * columns, 5.5), height * rows + 0.8), layout="constrained")
    if title:
        figure.suptitle(_wrapped(title, figure))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _wrapped(text: str, figure: Figure, letters_per_inch: int = LETTERS_PER_INCH + 1) -> str:
    return textwrap.fill(text, int(figure.get_figwidth() * letters_per_inch))


def legend(figure: Figure, entries: dict[str, Look], key: str = "") -> None:
    """Below the panels, in rows of even length. `key` explains the short names on an axis."""
    entry_width = max(map(len, entries)) + 6
    most_columns = max(int(figure.get_figwidth() * LETTERS_PER_INCH // entry_width), 1)
    rows = math.ceil(len(entries) / most_columns)
    figure.legend(
        [Line2D([], [], **entry) for entry in entries.values()],
        list(entries),
        loc="outside lower center",
        ncols=math.ceil(len(entries) / rows),
        title=_wrapped(key, figure, letters_per_inch=14),
    )


def _lay_out(figure: Figure, dpi: int) -> None:
    """Once, for every format. While a figure has a layout engine, each save draws it twice."""
    figure.set_dpi(dpi)
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)


def save(figure: Figure, stem: Path, kinds: tuple[str, ...] = ("png", "pdf")) -> None:
    _lay_out(figure, 200)
    for kind in kinds:
        with replacing(stem.with_name(f"{stem.name}.{kind}")) as scratch:
            figure.savefig(scratch, dpi=figure.dpi, metadata={"CreationDate": None} if kind == "pdf" else None)


def data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    _lay_out(figure, 130)
    figure.savefig(buffer, format="png", dpi=figure.dpi)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
