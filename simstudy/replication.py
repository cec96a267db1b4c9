"""One replication of many cells, with everything that they share computed once."""

import copy
import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, floats
from simstudy.assignment import Assignment
from simstudy.data import Covariates, Observed, Sample
from simstudy.errors import EstimationError, InputError
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.memory import sealed
from simstudy.protocols import Estimate, StagedDesign
from simstudy.regression import PairedT, Student
from simstudy.robust import Randomization, Robust
from simstudy.seeds import stream

FIELDS = ("estimate", "se_finite", "se_super", "truth_finite", "draws", "failed_fits", "match_cost")
OPTIONAL_FIELDS = ("freedom", "low", "high", "warned")  # NaN where the estimator gives none.
ALL_FIELDS = FIELDS + OPTIONAL_FIELDS
OURS = (Unadjusted, Adjusted, Robust, Randomization, PairedT, Student)  # They never alter what they are given.


class Part(NamedTuple):
    """A component. Parts with one `key` behave alike; `identity` names its settings, and so its random stream."""

    component: Any
    key: str
    identity: str


@dataclass(frozen=True, eq=False)
class Cell:
    key: str
    n: int
    dgp: Part
    design: Part
    estimand: Part
    estimator: Part


class Outcome(NamedTuple):
    estimate: Estimate
    truth: Floats
    assignment: Assignment


class Replication:
    """Random numbers depend on the seed, the index, n and a design's own settings, and on nothing else.

    Every DGP gets the same stream, so models that differ only in their outcomes share their covariates,
    and with them their matchings and assignments. Sharing changes no result.
    """

    def __init__(self, seed: int, index: int) -> None:
        self.seed, self.index = seed, index
        self._done: dict[tuple[Any, ...], Any] = {}
        self._seen: list[Covariates] = []

    def _once(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        if key not in self._done:
            try:
                self._done[key] = compute()
            except Exception as error:
                self._done[key] = _Failure(error, error.__traceback__)
        value = self._done[key]
        if isinstance(value, _Failure):
            raise value.error.with_traceback(value.origin)
        return value

    def _rng(self, *purpose: object) -> np.random.Generator:
        return stream(self.seed, self.index, *purpose)

    def sample(self, cell: Cell) -> Sample:
        def draw() -> Sample:
            sample = cell.dgp.component.sample(cell.n, self._rng("sample", cell.n))
            if not isinstance(sample, Sample) or len(sample) != cell.n:
                raise InputError(f"A DGP must return a simstudy.Sample of the {cell.n} units asked for.")
            sealed(sample.covariates)
            return sample

        return self._once(("sample", cell.dgp.key, cell.n), draw)

    def _view(self, covariates: Covariates, user: Any) -> tuple[Any, ...]:
        """Equal for covariates that `user` cannot tell apart."""

        def first_equal() -> int:
            for place, other in enumerate(self._seen):
                same_names = other.names == covariates.names and other.sets == covariates.sets
                if same_names and np.array_equal(other.values, covariates.values):
                    return place
            self._seen.append(covariates)
            return len(self._seen) - 1

        view = (self._once(("covariates", id(covariates)), first_equal),)
        uses = getattr(user, "uses_prior", ("importance", "slopes"))
        return view + tuple(np.asarray(getattr(covariates, kind), float).tobytes() for kind in uses)

    def assignment(self, cell: Cell) -> Assignment:
        design, covariates = cell.design.component, self.sample(cell).covariates

        def assign() -> Assignment:
            rng = self._rng("design", cell.n, cell.design.identity)
            if getattr(type(design), "assign", None) is not StagedDesign.assign:
                assignment = design.assign(copy.deepcopy(covariates), rng)  # It may alter what it is given.
            else:
                name = repr(design.grouping)
                groups = self._once(
                    ("groups", name, *self._view(covariates, design.grouping)),
                    lambda: design.grouping.form(covariates, self._rng("groups", cell.n, name)),
                )
                assignment = design.draw(covariates, groups, rng)
            if not isinstance(assignment, Assignment) or len(assignment.treatment) != cell.n:
                raise InputError(f"A design must return a simstudy.Assignment of all {cell.n} units.")
            return sealed(assignment)

        return self._once(("assignment", cell.design.key, *self._view(covariates, design)), assign)

    def outcome(self, cell: Cell) -> Outcome:
        estimand = cell.estimand.component

        def observe() -> tuple[Sample, Assignment, Observed]:
            sample, assignment = self.sample(cell), self.assignment(cell)
            return sample, assignment, sealed(sample.observe(assignment.treatment, assignment.share))

        sample, assignment, data = self._once(("observed", cell.dgp.key, cell.n, cell.design.key), observe)
        truth = self._once(
            ("truth", id(sample), cell.estimand.key, assignment.share), lambda: estimand.value(sample, assignment.share)
        )
        estimator = cell.estimator.component
        if type(estimator) in OURS:
            return Outcome(estimator.fit(data, assignment, estimand), truth, assignment)
        estimate = estimator.fit(*copy.deepcopy((data, assignment)), estimand)  # It may alter what it is given.
        fields = [floats(getattr(estimate, name, ())) for name in FIELDS[:3]]
        if not isinstance(estimate, Estimate) or any(field.shape != truth.shape for field in fields):
            raise InputError(f"An estimator must return a simstudy.Estimate with {len(truth)} value(s) in each field.")
        extras = estimate.caveat, estimate.freedom, estimate.own_interval, estimate.warning, estimate.notes
        estimate = Estimate(fields[0], fields[1], fields[2], *extras)
        return Outcome(estimate, truth, assignment)


class _Failure(NamedTuple):
    error: Exception
    origin: Any


class Block(NamedTuple):
    """`values` is (field, row, replication), with a row for each term of each cell. A failure leaves NaN."""

    values: Floats
    failures: list[tuple[int, int, str, str]]  # row, replication, message, traceback


def simulate(cells: Sequence[Cell], terms: Sequence[int], seed: int, indices: range) -> Block:
    """Run replications of cells that have the given numbers of terms."""
    rows: list[tuple[float, ...]] = []
    failures = []
    for place, index in enumerate(indices):
        replication, start = Replication(seed, index), 0
        for cell, count in zip(cells, terms, strict=True):
            try:
                rows += _rows(replication.outcome(cell), count)
            except Exception as error:
                rows += [(math.nan,) * len(ALL_FIELDS)] * count
                report = (f"{type(error).__name__}: {error}", traceback.format_exc())
                failures += [(start + term, place, *report) for term in range(count)]
            start += count
    return Block(np.array(rows, float).reshape(len(indices), sum(terms), len(ALL_FIELDS)).T, failures)


def _rows(outcome: Outcome, terms: int) -> list[tuple[float, ...]]:
    result, truth, assignment = outcome
    if len(truth) != terms:
        raise EstimationError(f"The estimand has {len(truth)} terms here, but {terms} in other replications.")
    rows: list[tuple[float, ...]] = []
    for term in range(terms):
        estimate, value = result.estimate.item(term), truth.item(term)
        if not math.isfinite(estimate + value):
            raise EstimationError("The estimate or its true value is not finite.")
        errors = result.se_finite.item(term), result.se_super.item(term)
        design = assignment.draws, assignment.failed_fits, assignment.match_cost
        rows.append((estimate, *errors, value, *design, *_optional_fields(result, term)))
    return rows


def _optional_fields(result: Estimate, term: int) -> tuple[float, float, float, float]:
    freedom = low = high = warned = math.nan
    if result.freedom is not None:
        freedom = floats(result.freedom).item(term)
    if result.own_interval is not None:
        low = floats(result.own_interval.low).item(term)
        high = floats(result.own_interval.high).item(term)
    if result.warning is not None:
        warned = float(bool(result.warning))
    return freedom, low, high, warned
