"""One replication of many cells, with everything that they share computed once."""

import copy
import math
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, floats
from simstudy.assignment import Assignment
from simstudy.data import Covariates, Observed, Sample
from simstudy.errors import EstimationError, InputError
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.memory import Once, sealed
from simstudy.protocols import Estimate, StagedDesign
from simstudy.regression import PairedT, Student
from simstudy.robust.estimator import Robust
from simstudy.robust.randomization import Randomization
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
    """One combination of a study. Cells with one `key` give the same results."""

    key: str
    n: int
    dgp: Part
    design: Part
    estimand: Part
    estimator: Part
    redraws: int = 1  # Assignments for each sample. With more than one, metrics are totalled at once, and need these:
    level: float = 0.95
    truth_super: tuple[float, ...] = ()  # For each term.


class Outcome(NamedTuple):
    """What one replication of one cell of a study gave. `replay` returns it.

    Parameters
    ----------
    estimate : Estimate
        What the estimator returned.
    truth : ndarray
        The finite-population value of each term: the true value for the units of this replication.
    assignment : Assignment
        What the design returned.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"plain": simstudy.Stratified()}, {"n": [40]})
    >>> outcome = simstudy.replay(study, rep=3, estimator="adjusted")
    >>> int(outcome.assignment.treatment.sum()), outcome.truth.shape
    (20, (1,))
    """

    estimate: Estimate
    truth: Floats
    assignment: Assignment


class Replication:
    """Random numbers depend on the seed, the index, n and a design's own settings, and on nothing else.

    Every DGP gets the same stream, so models that differ only in their outcomes share their covariates,
    and with them their matchings and assignments. Sharing changes no result.
    """

    def __init__(self, seed: int, index: int) -> None:
        self.seed = seed
        self.index = index
        self._once = Once()
        self._distinct_covariates: list[Covariates] = []

    def _rng(self, *purpose: object) -> np.random.Generator:
        return stream(self.seed, self.index, *purpose)

    def sample(self, cell: Cell) -> Sample:
        def draw() -> Sample:
            sample = cell.dgp.component.sample(cell.n, self._rng("sample", cell.n))
            if not isinstance(sample, Sample) or len(sample) != cell.n:
                raise InputError(f"A DGP must return a simstudy.Sample of the {cell.n} units asked for.")
            sealed(sample.covariates)
            return sample

        return self._once.get(("sample", cell.dgp.key, cell.n), draw)

    def _view(self, covariates: Covariates, user: Any) -> tuple[Any, ...]:
        """A key that is equal for covariates that `user`, a design or a grouping, cannot tell apart."""

        def first_equal() -> int:
            for place, other in enumerate(self._distinct_covariates):
                same_names = other.names == covariates.names and other.sets == covariates.sets
                if same_names and np.array_equal(other.values, covariates.values):
                    return place
            self._distinct_covariates.append(covariates)
            return len(self._distinct_covariates) - 1

        view: list[object] = [self._once.get(("covariates", id(covariates)), first_equal)]
        for kind in getattr(user, "uses_prior", ("importance", "slopes")):
            view.append(np.asarray(getattr(covariates, kind), float).tobytes())
        return tuple(view)

    def groups(self, cell: Cell) -> Any:
        """Those of a `StagedDesign`."""
        grouping = cell.design.component.grouping
        covariates = self.sample(cell).covariates
        name = repr(grouping)
        key = ("groups", name, self._view(covariates, grouping))
        return self._once.get(key, lambda: grouping.form(covariates, self._rng("groups", cell.n, name)))

    def design_key(self, cell: Cell) -> tuple[Any, ...]:
        """Cells with equal keys get the same assignments."""

        def find() -> tuple[Any, ...]:
            return cell.design.key, self._view(self.sample(cell).covariates, cell.design.component)

        return self._once.get(("design key", cell.dgp.key, cell.n, cell.design.key), find)

    def design_rng(self, cell: Cell) -> np.random.Generator:
        return self._rng("design", cell.n, cell.design.identity)

    def assign(self, cell: Cell, rng: np.random.Generator) -> Assignment:
        """A new assignment, from the generator as it now stands."""
        design = cell.design.component
        covariates = self.sample(cell).covariates
        if getattr(type(design), "assign", None) is StagedDesign.assign:
            assignment = design.draw(covariates, self.groups(cell), rng)
        else:
            assignment = design.assign(copy.deepcopy(covariates), rng)  # It may alter what it is given.
        if not isinstance(assignment, Assignment) or len(assignment.treatment) != cell.n:
            raise InputError(f"A design must return a simstudy.Assignment of all {cell.n} units.")
        return sealed(assignment)

    def assignment(self, cell: Cell) -> Assignment:
        key = ("assignment", self.design_key(cell))
        return self._once.get(key, lambda: self.assign(cell, self.design_rng(cell)))

    def truth(self, cell: Cell, share: float) -> Floats:
        """In the finite population."""
        key = ("truth", cell.dgp.key, cell.n, cell.estimand.key, share)
        return self._once.get(key, lambda: cell.estimand.component.value(self.sample(cell), share))

    def fit(self, cell: Cell, data: Observed, assignment: Assignment) -> Outcome:
        estimand = cell.estimand.component
        estimator = cell.estimator.component
        truth = self.truth(cell, assignment.share)
        if type(estimator) in OURS:
            return Outcome(estimator.fit(data, assignment, estimand), truth, assignment)
        own_data, own_assignment = copy.deepcopy((data, assignment))  # It may alter what it is given.
        estimate = estimator.fit(own_data, own_assignment, estimand)
        return Outcome(_checked(estimate, truth), truth, assignment)

    def outcome(self, cell: Cell) -> Outcome:
        def observe() -> tuple[Observed, Assignment]:
            assignment = self.assignment(cell)
            return sealed(self.sample(cell).observe(assignment.treatment, assignment.share)), assignment

        data, assignment = self._once.get(("observed", cell.dgp.key, cell.n, cell.design.key), observe)
        return self.fit(cell, data, assignment)


def _checked(estimate: Any, truth: Floats) -> Estimate:
    """What a user's estimator returned, with arrays of the right shape."""
    if isinstance(estimate, Estimate):
        checked = Estimate(
            estimate=floats(estimate.estimate),
            se_finite=floats(estimate.se_finite),
            se_super=floats(estimate.se_super),
            caveat=estimate.caveat,
            freedom=estimate.freedom,
            own_interval=estimate.own_interval,
            warning=estimate.warning,
            notes=estimate.notes,
        )
        if checked.estimate.shape == checked.se_finite.shape == checked.se_super.shape == truth.shape:
            return checked
    raise InputError(f"An estimator must return a simstudy.Estimate with {len(truth)} value(s) in each field.")


class Failure(NamedTuple):
    """Why a row of a block has no value in one replication, which is counted from the block's first."""

    row: int
    replication: int
    message: str
    traceback: str


class Block(NamedTuple):
    """`values` is (field, row, replication), with a row for each term of each cell. A failure leaves NaN."""

    values: Floats
    failures: list[Failure]
    fields: tuple[str, ...] = ALL_FIELDS


def simulate(cells: Sequence[Cell], terms: Sequence[int], seed: int, indices: range) -> Block:
    """Run replications of cells that have the given numbers of terms."""
    no_values = (math.nan,) * len(ALL_FIELDS)
    rows: list[tuple[float, ...]] = []
    failures = []
    for place, index in enumerate(indices):
        replication = Replication(seed, index)
        first_row = 0
        for cell, count in zip(cells, terms, strict=True):
            try:
                rows += rows_of(replication.outcome(cell), count)
            except Exception as error:
                message = f"{type(error).__name__}: {error}"
                origin = traceback.format_exc()
                for term in range(count):
                    rows.append(no_values)
                    failures.append(Failure(first_row + term, place, message, origin))
            first_row += count
    values = np.array(rows, float).reshape(len(indices), sum(terms), len(ALL_FIELDS))
    return Block(values.T, failures)


def rows_of(outcome: Outcome, terms: int) -> list[tuple[float, ...]]:
    """For each term, the values of `ALL_FIELDS`."""
    result, truths, assignment = outcome
    if len(truths) != terms:
        raise EstimationError(f"The estimand has {len(truths)} terms here, but {terms} in other replications.")
    rows: list[tuple[float, ...]] = []
    for term in range(terms):
        estimate = result.estimate.item(term)
        truth = truths.item(term)
        if not math.isfinite(estimate + truth):
            raise EstimationError("The estimate or its true value is not finite.")
        row = (
            estimate,
            result.se_finite.item(term),
            result.se_super.item(term),
            truth,
            assignment.draws,
            assignment.failed_fits,
            assignment.match_cost,
        )
        rows.append(row + _optional_fields(result, term))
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
