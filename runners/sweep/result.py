"""A finished study, as DataFrames. Replications are read one comparison at a time, so memory stays flat."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from runners.files import PathLike
from runners.sweep.store import Store
from runners.sweep.study import ROLES, Table
from simstudy import metrics
from simstudy.arrays import Floats
from simstudy.replication import ALL_FIELDS, OPTIONAL_FIELDS

SYNTHETIC = "Synthetic stand-in population, not the real data."
CellRecord = dict[str, Any]


@dataclass(frozen=True)
class Series:
    """The replications of one term of one cell."""

    cell: CellRecord
    term: int
    rows: Mapping[str, Floats]
    level: float

    @property
    def labels(self) -> dict[str, Any]:
        return {**self.cell["labels"], "term": self.cell["facts"]["terms"][self.term]}

    @property
    def truth(self) -> tuple[float, float]:
        value, mcse = np.array([self.cell["facts"][name][self.term] for name in ("truth", "truth_mcse")], float)
        return value, mcse

    @property
    def failures(self) -> int:
        return int(np.isnan(self.rows["estimate"]).sum())

    @property
    def theory(self) -> Mapping[str, Sequence[float]]:
        return {metric: np.array(pair, float).tolist() for metric, pair in self.cell["theory"][self.term].items()}

    @cached_property
    def values(self) -> dict[str, Floats]:
        return metrics.per_replication(self.rows, self.truth[0], self.level)

    @cached_property
    def figures(self) -> dict[str, metrics.Figure]:
        return metrics.summarize(self.values, self.truth[1])


class Result:
    def __init__(self, manifest: dict[str, Any], store: Store) -> None:
        self.manifest, self.store = manifest, store
        self.layout = Table(**manifest["table"])
        self.cells: list[CellRecord] = manifest["cells"]
        self.axes = [name for name in self.cells[0]["labels"] if name not in ROLES]
        self.synthetic = any(cell["facts"]["synthetic"] for cell in self.cells)
        self.title = manifest["name"] + " (SYNTHETIC stand-in population)" * self.synthetic

    def names(self, label: str) -> list[Any]:
        return list(dict.fromkeys(cell["labels"][label] for cell in self.cells))

    @property
    def comparisons(self) -> list[list[CellRecord]]:
        """The cells that share their samples: one DGP at one point of the grid."""
        groups = defaultdict(list)
        for cell in self.cells:
            groups[tuple(cell["labels"][name] for name in ("dgp", *self.axes))].append(cell)
        return list(groups.values())

    def series(self, cells: Sequence[CellRecord]) -> Iterator[Series]:
        arrays = self.store.read({cell["key"]: cell["facts"]["terms"] for cell in cells}, cells[0]["reps"])
        for cell in cells:
            for term, values in enumerate(arrays[cell["key"]]):
                yield Series(cell, term, dict(zip(ALL_FIELDS, values, strict=True)), self.manifest["level"])

    def every_series(self) -> Iterator[Series]:
        for cells in self.comparisons:
            yield from self.series(cells)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Every metric in long form, not normalized, beside the limit theory where there is one."""
        rows = []
        for series in self.every_series():
            facts, counts = series.cell["facts"], {"reps": series.cell["reps"], "failures": series.failures}
            for metric, figure in series.figures.items():
                theory = dict(zip(("theory", "theory_mcse"), series.theory.get(metric, (np.nan, np.nan)), strict=True))
                notes = [SYNTHETIC] * facts["synthetic"] + [facts["caveat"]] * metric.startswith(("cover", "width"))
                note = " ".join(notes).strip()
                rows.append({**series.labels, "metric": metric, **figure._asdict(), **counts, **theory, "note": note})
        return pd.DataFrame(rows)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The wide, normalized table."""
        from runners.output.tables import wide_table

        return wide_table(self)

    def replications(self) -> pd.DataFrame:
        """One row for each replication of each term of each cell."""
        frames = [
            pd.DataFrame({**s.labels, "rep": np.arange(s.cell["reps"]), **s.rows, "truth_super": s.truth[0]})
            for s in self.every_series()
        ]
        table = pd.concat(frames, ignore_index=True)
        return table.drop(columns=[name for name in OPTIONAL_FIELDS if table[name].isna().all()])

    @cached_property
    def failures(self) -> pd.DataFrame:
        """One row for each failed replication of each cell, with its seed, message and traceback."""
        rows = []
        for cells in self.comparisons if self.summary["failures"].any() else ():
            terms = {cell["key"]: cell["facts"]["terms"] for cell in cells}
            texts = self.store.read(terms, cells[0]["reps"], ("error", "traceback"), object)
            for cell in cells:
                for rep, (error, trace) in enumerate(texts[cell["key"]][0].T):
                    if error is not None:
                        rows.append([*cell["labels"].values(), self.manifest["seed"], rep, error, trace])
        return pd.DataFrame(rows, columns=[*self.cells[0]["labels"], "seed", "rep", "error", "traceback"])

    def save(self, folder: PathLike | None = None, figures: bool = True) -> None:
        """Write the tables and figures, by default into the result folder."""
        from runners.output.writer import write_outputs

        write_outputs(self, Path(folder or self.store.folder), figures)

    def report(self, path: PathLike | None = None) -> Path:
        """Write one self-contained HTML page, and return its path.

        By default it goes in the result folder. A run with no `out` has none that lasts, so the page then gets
        a new folder of its own in the temporary area.
        """
        from runners.output.report import write_report

        if path is None and self.store.temporary:
            path = Path(tempfile.mkdtemp(prefix="simstudy-report-")) / "report.html"
        return write_report(self, Path(path or self.store.folder / "report.html"))


def load(folder: PathLike) -> Result:
    """Open a result folder. It needs neither the study's code nor its data."""
    store = Store(Path(folder))
    manifest = store.manifest()
    store.scan(manifest["seed"])
    return Result(manifest, store)
