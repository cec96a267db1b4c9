"""One replication of many cells, with everything that they share computed once."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.data import Covariates, Sample
from simstudy.errors import EstimationError, InputError
from simstudy.protocols import Estimate, StagedDesign
from simstudy.seeds import stream

FIELDS = ("estimate", "se_finite", "se_super", "truth_finite", "draws", "failed_fits", "match_cost")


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
                assignment = design.assign(covariates, rng)
            else:
                name = repr(design.grouping)
                groups = self._once(
                    ("groups", name, *self._view(covariates, design.grouping)),
                    lambda: design.grouping.form(covariates, self._rng("groups", cell.n, name)),
                )
                assignment = design.draw(covariates, groups, rng)
            if not isinstance(assignment, Assignment) or len(assignment.treatment) != cell.n:
                raise InputError(f"A design must return a simstudy.Assignment of all {cell.n} units.")
            return assignment

        return self._once(("assignment", cell.design.key, *self._view(covariates, design)), assign)

    def outcome(self, cell: Cell) -> Outcome:
        sample, estimand = self.sample(cell), cell.estimand.component

        def observe() -> tuple[Assignment, Any]:
            assignment = self.assignment(cell)
            return assignment, sample.observe(assignment.treatment, assignment.share)

        assignment, data = self._once(("observed", id(sample), cell.design.key), observe)
        truth = self._once(
            ("truth", id(sample), cell.estimand.key, assignment.share), lambda: estimand.value(sample, assignment.share)
        )
        estimate = cell.estimator.component.fit(data, assignment, estimand)
        if not isinstance(estimate, Estimate) or not (
            np.size(estimate.estimate) == np.size(estimate.se_finite) == np.size(estimate.se_super) == len(truth)
        ):
            raise InputError(f"An estimator must return a simstudy.Estimate with {len(truth)} value(s) in each field.")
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
    starts = np.cumsum([0, *terms]).tolist()
    values = np.full((len(indices), starts[-1], len(FIELDS)), np.nan)
    failures = []
    for place, index in enumerate(indices):
        replication = Replication(seed, index)
        for cell, low, high in zip(cells, starts, starts[1:], strict=False):
            try:
                values[place, low:high] = list(_rows(replication.outcome(cell)))
            except Exception as error:
                report = (f"{type(error).__name__}: {error}", traceback.format_exc())
                failures += [(row, place, *report) for row in range(low, high)]
    return Block(np.ascontiguousarray(values.T), failures)


def _rows(outcome: Outcome) -> Iterator[tuple[float, ...]]:
    result, truth, assignment = outcome
    columns = (np.ravel(column).tolist() for column in (result.estimate, result.se_finite, result.se_super, truth))
    for row in zip(*columns, strict=True):
        if not abs(row[0] - row[3]) < np.inf:
            raise EstimationError("The estimate or its true value is not finite.")
        yield *row, assignment.draws, assignment.failed_fits, assignment.match_cost
