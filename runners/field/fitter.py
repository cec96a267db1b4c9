"""Calling the estimators on one trial, and laying out what they return."""

import pandas as pd

from simstudy.arm_effects import ArmEffects
from simstudy.assignment import Assignment
from simstudy.data import Observed
from simstudy.errors import InputError
from simstudy.estimands import LATE, LinearEstimand
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.metrics import TARGETS
from simstudy.protocols import Estimand, Estimate, Estimator
from simstudy.robust.estimator import NO_INSTRUMENT, Robust
from simstudy.robust.randomization import Randomization
from simstudy.weighted import Weighted

SIZE = " size"  # The covariate that holds the weights. No column can have this name, since names are trimmed.


class Fitter:
    """Fits estimands to one trial, and keeps what the estimators have to say."""

    def __init__(
        self, data: Observed, assignment: Assignment, weighted: bool, large_sample: bool, level: float
    ) -> None:
        self.data = data
        self.assignment = assignment
        self.weighted = weighted
        self.level = level
        self.adjusted: Estimator = Adjusted() if large_sample else Robust()
        self.unadjusted: Estimator = Unadjusted() if large_sample else Robust(adjust=False)
        self.notes: list[str] = []

    def target(self, estimand: LinearEstimand | ArmEffects) -> Estimand:
        return Weighted(SIZE, estimand) if self.weighted else estimand

    def table(self, estimand: LinearEstimand | ArmEffects) -> pd.DataFrame:
        adjusted = self.adjusted.fit(self.data, self.assignment, self.target(estimand))
        unadjusted = self.unadjusted.fit(self.data, self.assignment, self.target(estimand))
        self.notes += adjusted.notes
        self.warn(adjusted.warning)
        columns: dict[str, object] = {
            "term": estimand.terms(self.data.covariates),
            "estimate": adjusted.estimate,
            "unadjusted": unadjusted.estimate,
            "se_finite": adjusted.se_finite,
            "se_super": adjusted.se_super,
        }
        columns |= self._intervals(adjusted, "") | self._intervals(unadjusted, "unadjusted_")
        return pd.DataFrame(columns).assign(n=len(self.data.outcome))

    def _intervals(self, fit: Estimate, prefix: str) -> dict[str, object]:
        columns: dict[str, object] = {f"{prefix}critical_value": fit.critical_value(self.level)}
        for target in TARGETS:
            columns[f"{prefix}se_{target}"] = getattr(fit, f"se_{target}")
            low, high = fit.interval(target, self.level)
            columns[f"{prefix}low_{target}"] = low
            columns[f"{prefix}high_{target}"] = high
        return columns

    def warn(self, warning: str | None) -> None:
        self.notes += [f"Warning: {line}" for line in (warning or "").splitlines()]

    def check_first_stage(self) -> None:
        first_stage = Robust().first_stage(self.data, self.assignment, self.target(LATE()))
        if first_stage.strength < NO_INSTRUMENT:
            raise InputError(
                f"{first_stage}: too weak an instrument for a LATE. Leave out --takeup for the intention-to-treat "
                "effect."
            )
        self.warn(first_stage.warning)

    def add_test(
        self, table: pd.DataFrame, estimand: LinearEstimand, method: Randomization, redrawable: Assignment
    ) -> pd.DataFrame:
        found = method.test(self.data, redrawable, self.target(estimand))
        if not estimand.among_compliers:  # No effect on anybody is one hypothesis, so it is reported once.
            table = table.assign(p_value=found.p_value, p_value_mcse=found.p_value_mcse)
        return table.assign(low_randomization=found.low, high_randomization=found.high)
