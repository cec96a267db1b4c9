"""What the regression gate found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

KINDS = ("validity", "regression", "speed")


class Finding(NamedTuple):
    """One test. `detectable` is the smallest change that it would have been likely to find."""

    kind: str
    cell: str
    metric: str
    passed: bool
    detail: str
    detectable: float = math.nan


@dataclass(frozen=True)
class Verdict:
    study: str
    findings: Sequence[Finding]
    changes: Sequence[str]  # Settings that differ from the baseline's.
    speed_fails: bool  # Otherwise a slowdown is a warning.

    def fails(self, finding: Finding) -> bool:
        return not finding.passed and (finding.kind != "speed" or self.speed_fails)

    @property
    def passed(self) -> bool:
        return not any(map(self.fails, self.findings))

    def of_kind(self, kind: str) -> list[Finding]:
        return [finding for finding in self.findings if finding.kind == kind]


def family(metric: str) -> str:
    """A metric's name without its target."""
    return metric.removesuffix("_finite").removesuffix("_super")
