"""Writing a result's tables and figures into a folder."""

from pathlib import Path

from runners.files.safely import write_text
from runners.files.writer import write_csv
from runners.output import tables
from runners.output.formats import markdown
from runners.output.latex import latex
from runners.output.performance import performance_table
from runners.output.published import comparison_table, rankings_table
from runners.output.wording import Verbatim
from runners.results import file_names, published
from runners.results.study import StudyResults


def write_outputs(result: StudyResults, folder: Path, with_figures: bool) -> None:
    wording = Verbatim(result.manifest)
    table = tables.main_table(result, wording)
    theory = tables.theory_table(result, wording)
    comparison = published.compare(result)
    if folder == result.store.folder:
        _remove_earlier_outputs(result, folder)
    write_csv(folder / "summary.csv", result.summary)
    write_csv(folder / "table.csv", result.table)
    write_text(folder / "table.md", markdown(table))
    write_text(folder / "table.tex", latex(table))
    performance = performance_table(result, wording)
    write_csv(folder / "performance.csv", result.performance)
    write_text(folder / "performance.md", markdown(performance))
    write_text(folder / "performance.tex", latex(performance))
    if not result.warnings.empty:
        write_csv(folder / "warnings.csv", result.warnings)
    if comparison is not None:
        write_csv(folder / "comparison.csv", comparison.cells)
        write_text(folder / "comparison.md", markdown(comparison_table(comparison.cells, wording)))
    if comparison is not None and not comparison.rankings.empty:
        write_csv(folder / "paper_rankings.csv", comparison.rankings)
        write_text(folder / "paper_rankings.md", markdown(rankings_table(comparison.rankings, wording)))
    if not result.differences.empty:
        write_csv(folder / "design_differences.csv", result.differences)
        write_text(folder / "design_differences.md", markdown(tables.design_differences(result, wording)))
    if theory is not None:
        write_text(folder / "theory.md", markdown(theory))
    if not result.failures.empty:
        write_csv(folder / "failures.csv", result.failures)
    if with_figures:
        from runners.output import figures, style  # Matplotlib is slow to import.

        with style.styled():
            for drawn in figures.study_figures(result):
                style.save(drawn.figure, folder / drawn.stem)


def _remove_earlier_outputs(result: StudyResults, folder: Path) -> None:
    """What an earlier run wrote must not pass for this one's."""
    for name in result.manifest.outputs or file_names.optional(result.axes, result.layout.published):
        (folder / Path(name).name).unlink(missing_ok=True)
