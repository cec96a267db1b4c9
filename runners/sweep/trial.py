"""Trying new cells once before a sweep: this finds bad settings, compiles the kernels, and fixes true values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from designs import Stratified
from designs.criteria.base import Thresholded
from runners.sweep.plan import Entry
from simstudy import Adjusted, InputError, Randomization, Sample, SimstudyError, Unadjusted
from simstudy.replication import Cell, Outcome, Replication
from simstudy.theory import Asymptotics, asymptotics, closed_form
from simstudy.truth import Truth, superpopulation_value

ATTEMPTS = 5


def _nominal_rate(design: Any, sample: Sample) -> float | None:
    if not isinstance(design, Stratified) or not isinstance(design.criterion, Thresholded):
        return None
    return (
        design.criterion.rate
        if design.criterion.threshold is None and sample.covariates.expand(design.balance)
        else None
    )


class Trial:
    """Only an `InputError` stops the study. Any other error is left to be counted as a failed replication."""

    def __init__(self, seed: int, level: float, say: Callable[[str], None]) -> None:
        self.seed, self.level, self.say = seed, level, say
        self.batch, self.replications = "", [Replication(seed, 0)]
        self.truths: dict[tuple[str, str, float], Truth] = {}
        self.theories: dict[tuple[str, str, str], dict[str, Asymptotics] | None] = {}

    def _first_success(self, entry: Entry, step: Callable[[Replication, Cell], Any]) -> Any:
        """The result, or else the last error."""
        if entry.batch != self.batch:
            self.batch, self.replications = entry.batch, [Replication(self.seed, i) for i in range(ATTEMPTS)]
        for replication in self.replications:
            try:
                return step(replication, entry.cell)
            except InputError as error:
                raise InputError(f"{entry}: {error}") from error
            except Exception as error:
                last = error
        return last

    def sample(self, entry: Entry) -> Sample:
        dim = getattr(entry.cell.dgp.component, "dim", 1)
        if isinstance(dim, int) and (dim >= entry.cell.n or dim * entry.cell.n > 10**8):
            raise InputError(f"{entry}: dim must be below n, and n times dim at most 100 million.")
        sample = self._first_success(entry, Replication.sample)
        if isinstance(sample, Exception):
            raise InputError(f"{entry}: the DGP failed {ATTEMPTS} times: {type(sample).__name__}: {sample}") from sample
        return sample

    def facts(self, entry: Entry) -> dict[str, Any]:
        """What the results need to know about a cell besides its replications."""
        cell, sample = entry.cell, self.sample(entry)
        estimator = cell.estimator.component
        if isinstance(estimator, Randomization) and estimator.level != self.level:
            raise InputError(f"{entry}: the study's level is {self.level}, so give the estimator level={self.level}.")
        outcome = self._first_success(entry, Replication.outcome)
        worked = isinstance(outcome, Outcome)
        terms = list(cell.estimand.component.terms(sample.covariates))
        truth = self._truth(entry, outcome.assignment.share if worked else 0.5, len(terms))
        for note in getattr(cell.dgp.component, "notes", ()):
            self.say(note)
        for note in outcome.assignment.notes if worked else ():
            self.say(f"{entry.labels['design']}: {note}")
        return {
            "terms": terms,
            "truth": truth.value.tolist(),
            "truth_mcse": truth.mcse.tolist(),
            "caveat": outcome.estimate.caveat if worked else "",
            "acceptance_rate": _nominal_rate(cell.design.component, sample),
            "synthetic": bool(getattr(cell.dgp.component, "synthetic", False)),
        }

    def _truth(self, entry: Entry, share: float, terms: int) -> Truth:
        cell = entry.cell
        key = (cell.dgp.key, cell.estimand.key, share)
        if key not in self.truths:
            try:
                self.truths[key] = superpopulation_value(cell.dgp.component, cell.estimand.component, share)
            except Exception as error:
                self.say(f"{entry.labels['dgp']} has no superpopulation value ({error}). Give it true_value().")
                self.truths[key] = Truth(np.full(terms, np.nan), np.full(terms, np.nan))
        if len(self.truths[key].value) != terms:
            raise InputError(f"{entry}: true_value() must return {terms} value(s), one for each term.")
        return self.truths[key]

    def theory(self, entry: Entry, terms: Sequence[str], numerical: bool) -> list[dict[str, list[float]]]:
        """For each term, the limit theory's value and error for the metrics that it predicts at this n."""
        cell = entry.cell
        key = (cell.dgp.key, cell.design.key, cell.estimand.key)
        if cell.estimator.component not in (Unadjusted(), Adjusted()) or not hasattr(cell.design.component, "limit"):
            return [{} for _ in terms]
        if key not in self.theories:
            try:
                method = asymptotics if numerical else closed_form
                self.theories[key] = method(cell.dgp.component, cell.design.component, cell.estimand.component)
            except (SimstudyError, AttributeError) as error:
                self.theories[key] = None
                if numerical:
                    self.say(f"No theory for {entry.labels['design']} under {entry.labels['dgp']}: {error}")
        found = self.theories[key]
        adjusted = isinstance(cell.estimator.component, Adjusted)
        return [self._predict(found[term], adjusted, cell.n) if found else {} for term in terms]

    def _predict(self, limit: Asymptotics, adjusted: bool, n: int) -> dict[str, list[float]]:
        own, sampling = (
            limit.mcse["adjusted_variance" if adjusted else "assignment_variance"],
            limit.mcse["sampling_variance"],
        )
        errors = {"finite": own, "super": own + sampling}  # A sum bounds the error however the two are correlated.
        result = {f"mse_{t}": [limit.law(t, adjusted).variance / n, float(errors[t]) / n] for t in errors}
        if adjusted:
            bounds = {
                "finite": (limit.finite_bound, limit.mcse["finite_bound"]),
                "super": (limit.sampling_variance + limit.adjusted_variance, errors["super"]),
            }
            for target, (variance, error) in bounds.items():
                width = float(2 * ndtri((1 + self.level) / 2) * (variance / n) ** 0.5)
                result[f"width_{target}"] = [width, float(width * error / max(2 * variance, 1e-300))]
        return result
