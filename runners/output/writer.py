"""Writing a result's tables and figures."""

from pathlib import Path

from runners.files import write_csv, write_text
from runners.output import names, published, tables
from runners.output.formats import latex, markdown
from runners.sweep.result import Result


def write_outputs(result: Result, folder: Path, with_figures: bool) -> None:
    table, comparison, theory = (tables.display(result), published.compare(result), tables.theory_display(result))
    if folder == result.store.folder:  # What an earlier run wrote must not pass for this one's.
        for name in result.manifest.get("outputs") or names.optional(result.axes, result.layout.published):
            (folder / Path(name).name).unlink(missing_ok=True)
    write_csv(folder / "summary.csv", result.summary)
    write_csv(folder / "table.csv", result.table)
    write_text(folder / "table.md", markdown(table))
    write_text(folder / "table.tex", latex(table))
    if comparison is not None:
        write_csv(folder / "comparison.csv", comparison)
        write_text(folder / "comparison.md", markdown(published.display(result, comparison)))
    if theory is not None:
        write_text(folder / "theory.md", markdown(theory))
    if not result.failures.empty:
        write_csv(folder / "failures.csv", result.failures)
    if with_figures:
        from runners.output import figures, style  # Matplotlib is slow to import.

        with style.styled():
            for name, figure in figures.study_figures(result):
                style.save(figure, folder / name)
