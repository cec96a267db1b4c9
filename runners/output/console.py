"""Talking to the terminal. Results go to standard output; notices and progress to standard error."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from runners.output.formats import Display


def notice(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def notices(shown: bool) -> Callable[[str], None]:
    """A function that gives each notice once, or one that says nothing."""
    if shown:
        return cache(notice)
    return lambda text: None


def as_notices(notes: Iterable[str]) -> list[str]:
    return [note if note.startswith("Warning: ") else f"Note: {note}" for note in notes]


def print_notes(notes: Iterable[str]) -> None:
    for text in as_notices(notes):
        notice(text)


def print_table(table: Display) -> None:
    print(table_text(table))


def table_text(table: Display) -> str:
    """Nothing is cut to fit the window."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for place, name in enumerate(table.header):
        grid.add_column(Text(name), justify="left" if place < table.label_columns else "right", no_wrap=True)
    for row in table.rows:
        grid.add_row(*map(Text, row))
    lines = [table.title] if table.title else []
    if table.rows:
        buffer = io.StringIO()
        Console(file=buffer, width=1000, force_jupyter=False, color_system=None).print(grid)
        lines.append(buffer.getvalue().rstrip("\n"))
    return "\n".join([*lines, *table.notes])


@contextmanager
def progress(label: str, shown: bool) -> Iterator[Callable[[float, float], None]]:
    """Yields a function to call with the work done and the total."""
    if not shown:
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(*Progress.get_default_columns(), "left", console=Console(stderr=True)) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def announce_compilation() -> None:
    """Say so once, if Numba has to compile."""
    from numba.core import event

    class FirstCompile(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                notice("Compiling the code that this needs. It takes a minute or so, and is kept for next time.")

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", FirstCompile())
