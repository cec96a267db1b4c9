"""The replications of one term of one cell, and the metrics that they give."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runners.results.manifest import CellRecord, Labels
from simstudy import metrics
from simstudy.arrays import Floats
from simstudy.metrics import Measurement


@dataclass(frozen=True)
class TermResults:
    """`rows` has, for each stored field such as "estimate", a value for each replication."""

    cell: CellRecord
    term: int
    rows: Mapping[str, Floats]
    level: float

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
        return int(np.isnan(self.rows["estimate"]).sum())

    @property
    def theory(self) -> Mapping[str, Measurement]:
        return self.cell.theory[self.term]

    @cached_property
    def values(self) -> dict[str, Floats]:
        """For each metric, a value for each replication."""
        return metrics.per_replication(self.rows, self.truth.value, self.level)

    @cached_property
    def figures(self) -> dict[str, Measurement]:
        """Each metric, over all replications."""
        return metrics.summarize(self.values, self.truth.mcse)
