"""A finished study, as DataFrames. Replications are read one comparison at a time, so memory stays flat."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from runners.results.chunks import EXTRA
from runners.results.differences import differences
from runners.results.manifest import SYNTHETIC, CellRecord, Manifest
from runners.results.performance import performance_table
from runners.results.store import Store
from runners.results.table import simulated, wide_table
from runners.results.terms import TermResults
from runners.results.warning_counts import count_warnings
from simstudy.blocks import ALL_FIELDS, FIELDS, OPTIONAL_FIELDS
from simstudy.measurement import UNKNOWN
from simstudy.metrics import OF_FIRST_ASSIGNMENTS
from simstudy.redraws.totals import TOTAL_FIELDS


class StudyResults:
    """All of the public `Result` but its methods that write tables, figures and pages."""

    def __init__(self, manifest: Manifest, store: Store) -> None:
        self.manifest = manifest
        self.store = store
        self.layout = manifest.table
        self.cells = manifest.cells
        self.axes = manifest.axes
        self.synthetic = manifest.synthetic
        self.title = manifest.name
        if self.synthetic:
            self.title += " (SYNTHETIC stand-in population)"

    def names(self, label: str) -> list[Any]:
        """The values that one label takes.

        Parameters
        ----------
        label : str
            "dgp", "design", "estimand", "estimator", or an axis of the grid such as "n".

        Returns
        -------
        list
            In the study's order.
        """
        return self.manifest.names(label)

    @property
    def comparisons(self) -> list[list[CellRecord]]:
        """The cells, in lists that share their samples: one DGP at one point of the grid."""
        return self.manifest.comparisons

    def series(self, cells: Sequence[CellRecord]) -> Iterator[TermResults]:
        """Read the replications of one comparison, for a study too large for `replications`.

        Parameters
        ----------
        cells : list
            An item of `comparisons`.

        Yields
        ------
        object
            One for each term of each cell. It has `labels`; `rows`, with an array for each stored field; and
            `figures`, with each metric's value and Monte Carlo error.
        """
        redraws = self.manifest.redraws
        fields = ALL_FIELDS if redraws == 1 else (*ALL_FIELDS, *TOTAL_FIELDS)
        terms = {cell.key: cell.facts.terms for cell in cells}
        arrays = self.store.read(terms, cells[0].reps, (*fields, *(EXTRA + name for name in self._extras)))
        for cell in cells:
            for term, values in enumerate(arrays[cell.key]):
                rows = dict(zip(fields, values[: len(fields)], strict=True))
                extras = dict(zip(self._extras, values[len(fields) :], strict=True))
                yield TermResults(cell, term, rows, self.manifest.level, redraws, self.manifest.null, extras)

    @cached_property
    def _extras(self) -> list[str]:
        remarks = self.store.remarks(cell.key for cell in self.cells)
        return [name.removeprefix(EXTRA) for name in remarks if name.startswith(EXTRA)]

    def every_series(self) -> Iterator[TermResults]:
        """Read every comparison in turn.

        Yields
        ------
        object
            As `series` does.
        """
        for cells in self.comparisons:
            yield from self.series(cells)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each metric of each cell, not normalized.

        After the labels come the `metric`, its `value` and its Monte Carlo standard error `mcse`; the numbers of
        `reps` and `failures`; and the limit `theory`, where there is one. With more than one assignment for each
        sample there is a last column of `redraws`, and `failures` counts assignments.
        """
        rows = []
        for results in self.every_series():
            labels = results.labels
            failures = results.failures
            for metric, figure in results.figures.items():
                theory = results.theory.get(metric, UNKNOWN)
                row = {
                    **labels,
                    "metric": metric,
                    "value": figure.value,
                    "mcse": figure.mcse,
                    "reps": results.cell.reps,
                    "failures": failures,
                    "theory": theory.value,
                    "theory_mcse": theory.mcse,
                    "note": _note(self.manifest, results.cell, metric),
                }
                rows.append(row)
        if self.manifest.redraws > 1:
            return pd.DataFrame(rows).assign(redraws=self.manifest.redraws)
        return pd.DataFrame(rows)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The main table, with a row for each design in each setting. `Table` describes it.

        Columns that end in `_pop` are for the superpopulation, and those that end in `_fin` for the finite
        population. Each has its Monte Carlo standard error in a column that ends in `_mcse`.
        """
        return wide_table(self.manifest, map(self.series, self.comparisons), simulated)

    @cached_property
    def performance(self) -> pd.DataFrame:
        """A row for each estimator under each design, in the outcome's own units.

        The columns are `bias`, `sd`, `rmse`, `mean_se`, `cover` and `power`, about the target of `Table`, and then
        your own metrics. Each has its Monte Carlo standard error in a column that ends in `_mcse`.
        """
        return performance_table(self.manifest, self.summary)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Which designs the run can tell apart. There is a row for every two designs in each `column` of `table`.

        The `difference` is the figure of `design` less that of the one that it is set `against`. Its `mcse` allows
        for their shared samples, and `distinct` says whether it is more than three of those from 0.
        """
        return differences(self.manifest, map(self.series, self.comparisons))

    def replications(self) -> pd.DataFrame:
        """Every stored replication.

        Returns
        -------
        pandas.DataFrame
            A row for each replication of each term of each cell, with its estimate, both standard errors and both
            true values, and any extras. The estimate of a failed replication is NaN. With redraws, those are of the
            sample's first assignment, and columns that start with `sum_` and `count_` have each metric's totals.
        """
        table = pd.concat([results.frame() for results in self.every_series()], ignore_index=True)
        optional = [name for name in table if name in (*OPTIONAL_FIELDS, *self._extras)]
        empty = [name for name in optional if name not in FIELDS and table[name].isna().all()]
        return table.drop(columns=empty)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """A row for each `kind` of Python warning that each cell gave.

        A kind is a category and a message, with # for its numbers. `count` is the number of replications that had it,
        `rate` their share, with its `mcse`, and `rep` the first of them. With redraws, a sample counts once.
        """
        return count_warnings(self.manifest, self.store)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A row for each failed replication of each cell, with its seed, message and traceback.

        With redraws, that is any sample in which an assignment failed. The row is about the first such, whose number
        is in `redraw`, and `failures` says how many there were.
        """
        rows: list[list[object]] = []
        if self.summary["failures"].any():
            for cells in self.comparisons:
                rows += self._failures_of(cells)
        numbers = ["rep"] if self.manifest.redraws == 1 else ["rep", "redraw", "failures"]
        return pd.DataFrame(rows, columns=[*self.cells[0].labels, "seed", *numbers, "error", "traceback"])

    def _failures_of(self, cells: Sequence[CellRecord]) -> Iterator[list[object]]:
        terms = {cell.key: cell.facts.terms for cell in cells}
        totals = () if self.manifest.redraws == 1 else ("first_failure", "sum_failure_rate")
        stored = self.store.read(terms, cells[0].reps, (*totals, "error", "traceback"), object)
        for cell in cells:
            first_term = stored[cell.key][0]  # A cell's terms fail together.
            for rep, (*numbers, error, traceback) in enumerate(first_term.T):
                if isinstance(error, str):
                    yield [*cell.labels.values(), self.manifest.seed, rep, *map(int, numbers), error, traceback]


def _note(manifest: Manifest, cell: CellRecord, metric: str) -> str:
    notes = []
    if cell.facts.synthetic:
        notes.append(SYNTHETIC)
    is_own = metric in manifest.own_metrics
    if not is_own and metric.startswith(("cover", "width", "power")):
        notes.append(cell.facts.caveat)
    if manifest.redraws > 1 and (is_own or metric in OF_FIRST_ASSIGNMENTS):
        notes.append("From each sample's first assignment.")
    return " ".join(notes).strip()
