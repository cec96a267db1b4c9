"""How a result shows itself at a prompt and in a notebook."""

from collections.abc import Sequence

from runners.output import console, pages
from runners.output.formats import Display

MOST_ROWS = 48


def as_text(table: Display, lines_before: Sequence[str] = ()) -> str:
    return "\n".join([*lines_before, console.table_text(_shortened(table))]).strip()


def as_html(table: Display, lines_before: Sequence[str] = ()) -> str:
    return pages.render("notebook.html", table=_shortened(table), lines=lines_before)


def _shortened(table: Display) -> Display:
    if len(table.rows) <= MOST_ROWS:
        return table
    remark = f"These are the first {MOST_ROWS} of {len(table.rows):,} rows."
    return table._replace(rows=table.rows[:MOST_ROWS], notes=[remark, *table.notes])
