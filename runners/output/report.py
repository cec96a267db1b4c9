"""One self-contained HTML page for a result folder."""

import itertools
from pathlib import Path

from runners.files.documents import to_json
from runners.files.safely import write_text
from runners.output import figures, pages, style, tables, zippers
from runners.output.formats import Display
from runners.output.performance import performance_table, warnings_table
from runners.output.published import comparison_table, rankings_table
from runners.output.wording import Readable
from runners.results import published
from runners.results.study import StudyResults

MAX_FAILURE_KINDS = 50


def write_report(result: StudyResults, path: Path) -> Path:
    pages.refuse_if_not_ours(path, "report")
    wording = Readable(result.manifest)
    with style.styled():
        drawings = figures.study_figures(result, points=2)
        images = [(drawn.description, style.data_uri(drawn.figure)) for drawn in drawings]
        zipper_images = [(name, style.data_uri(figure)) for name, figure in zippers.zipper_figures(result)]
    failure_kinds = itertools.islice(result.failures.groupby(["dgp", "design", "error"]), MAX_FAILURE_KINDS)
    shown = tables.main_table(result, wording)._replace(title="Relative to a reference design")
    other = performance_table(result, wording)._replace(title="Every estimator's bias, error, coverage and power")
    if result.layout.show == "absolute":
        shown, other = other, shown
    page = pages.render(
        "report.html",
        title=wording.title,
        table=shown,
        details=[other, *_detail_tables(result, wording)],
        images=images,
        differences=tables.design_differences(result, wording),
        zippers=zipper_images,
        redrawn=result.manifest.redraws > 1,
        zipper_limit=zippers.MAX_PANELS,
        failure_count=len(result.failures),
        failure_limit=MAX_FAILURE_KINDS,
        failures=[(len(rows), rows.iloc[0].to_dict()) for _, rows in failure_kinds],
        provenance=to_json(result.manifest.provenance(), indent=2),
    )
    write_text(path, page)
    return path


def _detail_tables(result: StudyResults, wording: Readable) -> list[Display]:
    details = []
    comparison = published.compare(result)
    if comparison is not None:
        details.append(comparison_table(comparison.cells, wording))
    if comparison is not None and not comparison.rankings.empty:
        details.append(rankings_table(comparison.rankings, wording))
    theory = tables.theory_table(result, wording)
    if theory is not None:
        details.append(theory)
    if not result.warnings.empty:
        details.append(warnings_table(result, wording))
    details.append(tables.every_metric(result, wording))
    return details
