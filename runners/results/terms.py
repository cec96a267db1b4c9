"""The replications of one term of one cell, and the metrics that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from runners.results.manifest import CellRecord, Labels
from simstudy import metrics
from simstudy.arrays import Floats
from simstudy.metrics import Measurement
from simstudy.redraws.totals import per_sample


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
        if self.redraws > 1:
            return int(self.rows[f"sum_{name}"].sum())
        return int(np.nansum(self._first_assignments[name]))

    @cached_property
    def _first_assignments(self) -> dict[str, Floats]:
        return metrics.per_assignment(self.rows, np.array(self.truth.value), self.level)

    def without_redraws(self) -> "TermResults":
        """What the same run would have given with one assignment for each sample."""
        return replace(self, redraws=1)

    @property
    def theory(self) -> Mapping[str, Measurement]:
        return self.cell.theory[self.term]

    @cached_property
    def values(self) -> dict[str, Floats]:
        """For each metric, a value for each replication."""
        if self.redraws > 1:
            return per_sample(self.rows)
        return metrics.in_use(self._first_assignments)

    @cached_property
    def figures(self) -> dict[str, Measurement]:
        """Each metric, over all replications."""
        return metrics.summarize(self.values, self.truth.mcse)
