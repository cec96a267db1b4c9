"""One look for every figure. Colours are Okabe and Ito's, and never carry a distinction alone."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from runners.files import replacing

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = "os^Dv<>PX"
LINES = ("-", "--", ":", "-.")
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


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.6, 2.7), title: str = ""
) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(size[0] * columns, 5.5), size[1] * rows + 0.8), layout="constrained")
    if title:
        figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def legend(figure: Figure, entries: dict[str, dict[str, Any]]) -> None:
    handles = [matplotlib.lines.Line2D([], [], **settings) for settings in entries.values()]
    columns = min(len(entries), int(figure.get_figwidth() * 11 // (max(map(len, entries)) + 6)) or 1)
    figure.legend(
        handles,
        list(entries),
        loc="outside lower center",
        ncols=math.ceil(len(entries) / math.ceil(len(entries) / columns)),
    )


def _lay_out(figure: Figure, dpi: int) -> None:
    """Once, for every format. While a figure has a layout engine, each save draws it twice."""
    figure.set_dpi(dpi)
    if engine := figure.get_layout_engine():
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
