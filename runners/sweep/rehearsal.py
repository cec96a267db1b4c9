"""Trying new cells once before a sweep: this finds bad settings, compiles the kernels, and fixes true values."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from designs.criteria.base import Thresholded
from designs.design import Stratified
from dgps.fixed import Fixed
from runners.results.manifest import Facts
from runners.sweep.plan import Entry
from simstudy.data import Sample
from simstudy.errors import InputError, SimstudyError, stop_at_machine_fault
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.given_estimands import terms_of
from simstudy.measurement import Measurement
from simstudy.predictions import predicted_metrics
from simstudy.replication import Cell, Outcome, Replication
from simstudy.returns import PointEstimate, WrongReturn
from simstudy.robust.randomization import Randomization
from simstudy.theory import Asymptotics, asymptotics, closed_form
from simstudy.truth import Truth, superpopulation_value

ATTEMPTS = 5
MAX_SAMPLE_VALUES = 10**8
Truths = dict[tuple[str, str, float], Truth]  # By DGP, estimand and treated share.
T = TypeVar("T")


class Rehearsal:
    """Only an `InputError` stops the study. Any other error is left to be counted as a failed replication."""

    def __init__(self, seed: int, level: float, say: Callable[[str], None], truths: Truths) -> None:
        self.seed = seed
        self.level = level
        self.say = say
        self.batch: str | None = None
        self.replications: list[Replication] = []  # Of that batch alone, so that its samples are let go.
        self.truths = truths
        self.theories: dict[tuple[str, str, str], dict[str, Asymptotics] | None] = {}

    def _first_success(self, entry: Entry, step: Callable[[Replication, Cell], T]) -> T | Exception:
        """The result, or else the last error."""
        if entry.batch != self.batch:
            self.batch = entry.batch
            self.replications = [Replication(self.seed, index) for index in range(ATTEMPTS)]
        for replication in self.replications:
            try:
                return step(replication, entry.cell)
            except WrongReturn as error:
                culprit = f"The {error.role} {entry.labels[error.role]!r}"
                raise InputError(f"{culprit} {error.complaint} This was at {entry}.") from error
            except InputError as error:
                raise InputError(f"{entry}: {error}") from error
            except Exception as error:
                stop_at_machine_fault(error)
                last = error
        return last

    def sample(self, entry: Entry) -> Sample:
        n = entry.cell.n
        dim = getattr(entry.cell.dgp.component, "dim", 1)
        if isinstance(dim, int) and (dim >= n or dim * n > MAX_SAMPLE_VALUES):
            raise InputError(f"{entry}: dim must be below n, and n times dim at most 100 million.")
        sample = self._first_success(entry, Replication.sample)
        if isinstance(sample, Exception):
            raise InputError(f"{entry}: the DGP failed {ATTEMPTS} times: {type(sample).__name__}: {sample}") from sample
        return sample

    def facts(self, entry: Entry) -> Facts:
        cell = entry.cell
        sample = self.sample(entry)
        estimator = cell.estimator.component
        if isinstance(estimator, Randomization):
            self._check_level(entry, estimator.level)
        terms = self._first_success(entry, _terms)
        if isinstance(terms, Exception):
            why = f"{type(terms).__name__}: {terms}"
            raise InputError(f"{entry}: the estimand failed {ATTEMPTS} times: {why}") from terms

        point_only = False
        share = 0.5
        caveat = ""
        notes = list(getattr(cell.dgp.component, "notes", ()))
        outcome = self._first_success(entry, Replication.outcome)
        if isinstance(outcome, Outcome):
            share = outcome.assignment.share
            caveat = outcome.estimate.caveat
            interval = outcome.estimate.own_interval
            if interval is not None:
                self._check_level(entry, interval.level)
            point_only = interval is None and isinstance(outcome.estimate, PointEstimate)
            notes += [f"{entry.labels['design']}: {note}" for note in outcome.assignment.notes]
        truth = self._truth(entry, share, len(terms))
        for note in notes:
            self.say(note)
        return Facts(
            terms=terms,
            truth=truth.value.tolist(),
            truth_mcse=truth.mcse.tolist(),
            caveat=caveat,
            acceptance_rate=_nominal_rate(cell.design.component, sample),
            synthetic=bool(getattr(cell.dgp.component, "synthetic", False)),
            point_only=point_only,
        )

    def _check_level(self, entry: Entry, level: float) -> None:
        if level != self.level:
            raise InputError(f"{entry}: the study's level is {self.level}, so give the estimator level={self.level}.")

    def _truth(self, entry: Entry, share: float, terms: int) -> Truth:
        cell = entry.cell
        if isinstance(cell.dgp.component, Fixed):  # Its units at this n are the whole population.
            value = cell.estimand.component.value(self.sample(entry), share)
            return Truth(value, np.zeros_like(value))
        key = (cell.dgp.key, cell.estimand.key, share)
        if key not in self.truths:
            try:
                self.truths[key] = superpopulation_value(cell.dgp.component, cell.estimand.component, share)
            except Exception as error:
                stop_at_machine_fault(error)
                self.say(f"{entry.labels['dgp']} has no superpopulation value ({error}). Give it true_value().")
                self.truths[key] = Truth(np.full(terms, np.nan), np.full(terms, np.nan))
        if len(self.truths[key].value) != terms:
            raise InputError(f"{entry}: true_value() must return {terms} value(s), one for each term.")
        return self.truths[key]

    def theory(self, entry: Entry, terms: Sequence[str], numerical: bool) -> list[dict[str, Measurement]]:
        """For each term, the metrics that the limit theory predicts at this n."""
        estimator = entry.cell.estimator.component
        limits = None
        if estimator in (Unadjusted(), Adjusted()) and hasattr(entry.cell.design.component, "limit"):
            limits = self._limits(entry, numerical)
        if not limits:
            return [{} for _ in terms]
        adjusted = isinstance(estimator, Adjusted)
        return [predicted_metrics(limits[term], adjusted, entry.cell.n, self.level) for term in terms]

    def _limits(self, entry: Entry, numerical: bool) -> dict[str, Asymptotics] | None:
        cell = entry.cell
        key = (cell.dgp.key, cell.design.key, cell.estimand.key)
        if key not in self.theories:
            method = asymptotics if numerical else closed_form
            try:
                self.theories[key] = method(cell.dgp.component, cell.design.component, cell.estimand.component)
            except (SimstudyError, AttributeError) as error:
                self.theories[key] = None
                if numerical:
                    self.say(f"No theory for {entry.labels['design']} under {entry.labels['dgp']}: {error}")
        return self.theories[key]


def _terms(replication: Replication, cell: Cell) -> list[str]:
    return terms_of(cell.estimand.component, replication.sample(cell))


def _nominal_rate(design: Any, sample: Sample) -> float | None:
    """The acceptance rate that a design aims for, if it rerandomizes and was given one."""
    if not isinstance(design, Stratified) or not isinstance(design.criterion, Thresholded):
        return None
    if design.criterion.threshold is not None or not sample.covariates.expand(design.balance):
        return None
    return design.criterion.rate
