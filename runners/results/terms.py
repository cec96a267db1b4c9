"""The replications of one term of one cell, and the metrics that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from runners.results.chunks import EXTRA
from runners.results.manifest import CellRecord, Labels
from simstudy import metrics
from simstudy.arrays import Floats
from simstudy.measurement import Measurement
from simstudy.redraws.totals import per_sample

INTERVAL_ENDS = ("low_finite", "high_finite", "low_super", "high_super")


@dataclass(frozen=True)
class TermResults:
    """`rows` has, for each stored field such as "estimate", a value for each replication.

    With redraws, those are of each sample's first assignment, and further fields hold the totals over all.
    """

    cell: CellRecord
    term: int
    rows: Mapping[str, Floats]
    level: float
    redraws: int = 1
    null: float = 0.0
    extras: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def labels(self) -> Labels:
        return {**self.cell.labels, "term": self.cell.facts.terms[self.term]}

    @property
    def truth(self) -> Measurement:
        """In the superpopulation."""
        facts = self.cell.facts
        return Measurement(facts.truth[self.term], facts.truth_mcse[self.term])

    @property
    def failures(self) -> int:
        """How many assignments gave no estimate."""
        return self._count("failure_rate")

    @property
    def missing_intervals(self) -> int:
        """How many gave an estimate, and lack either interval."""
        return self._count("lacks_interval")

    @property
    def samples(self) -> int:
        """How many samples gave an estimate. They are the independent units behind every error."""
        return int(np.count_nonzero(~np.isnan(self.values["draws"])))

    def _count(self, name: str) -> int:
        if name in self.not_offered:
            return 0
        if self.redraws > 1:
            return int(self.rows[f"sum_{name}"].sum())
        return int(np.nansum(self._first_assignments[name]))

    @cached_property
    def _first_assignments(self) -> dict[str, Floats]:
        return metrics.per_assignment(self.rows, np.array(self.truth.value), self.level, self.null)

    def without_redraws(self) -> "TermResults":
        """What the same run would have given with one assignment for each sample."""
        return replace(self, redraws=1)

    @property
    def theory(self) -> Mapping[str, Measurement]:
        return self.cell.theory[self.term]

    @cached_property
    def not_offered(self) -> tuple[str, ...]:
        """An estimator that offers no intervals has no coverage, which is not the same as covering never."""
        if not self.cell.facts.point_only or not np.isnan([self.rows["se_super"], self.rows["low"]]).all():
            return ()
        if np.isnan(self.rows["p_value"]).all():
            return (*metrics.OF_INTERVALS, "power_finite", "power_super")
        return metrics.OF_INTERVALS

    def _offered(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: np.nan * found if name in self.not_offered else found for name, found in values.items()}

    @cached_property
    def values(self) -> dict[str, Floats]:
        """For each metric that is a mean, a value for each replication."""
        return self._offered(per_sample(self.rows) if self.redraws > 1 else self._first_assignments)

    @cached_property
    def figures(self) -> dict[str, Measurement]:
        """Every metric, with its Monte Carlo error. The user's own come last."""
        derived = self._offered(metrics.derived(self.values, self.rows, self.truth.value, self.level))
        ours = metrics.summarize(self.values | derived, self.truth, self.null)
        return ours | self.cell.own[self.term] if self.cell.own else ours

    def over_all_assignments(self, rate: str) -> Floats:
        """A rate in each sample, with a failed assignment counted as 0."""
        if self.redraws > 1:
            return self.rows[f"sum_{rate}"] / self.redraws
        return np.nan_to_num(self.values[rate])

    def frame(self) -> pd.DataFrame:
        """A row for each replication. An extra whose name is taken gets the name that it is stored under."""
        columns = {**self.labels, "rep": np.arange(self.cell.reps), **self.rows, "truth_super": self.truth.value}
        for name, values in self.extras.items():
            columns[EXTRA + name if name in columns or name in INTERVAL_ENDS else name] = values
        return pd.DataFrame(columns)

    def frame_for_metrics(self) -> pd.DataFrame:
        """What a `Metric` is given."""
        frame = self.frame()
        for target, interval in metrics.intervals(self.rows, self.level).items():
            frame[f"low_{target}"] = interval.low
            frame[f"high_{target}"] = interval.high
        return frame[frame["estimate"].notna()].reset_index(drop=True)
