"""One replication of many cells, with everything that they share computed once."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.data import Observed, Sample
from simstudy.errors import InputError
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.memory import Once, sealed
from simstudy.protocols import Estimate, StagedDesign
from simstudy.regression import PairedT, Student
from simstudy.returns import WrongReturn, numbers, read_estimate
from simstudy.robust.estimator import Robust
from simstudy.robust.randomization import Randomization
from simstudy.seeds import stream
from simstudy.source_columns import have_same_text

OURS = (Unadjusted, Adjusted, Robust, Randomization, PairedT, Student)  # They never alter what they are given.


class Part(NamedTuple):
    """A component. Parts with one `key` behave alike; `identity` names its settings, and so its random stream."""

    component: Any
    key: str
    identity: str
    takes_rng: bool = False  # For an estimator.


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
    null: float = 0.0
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
                raise WrongReturn("dgp", f"a simstudy.Sample of the {cell.n} units asked for", sample)
            sealed(sample.covariates)
            return sample

        return self._once.get(("sample", cell.dgp.key, cell.n), draw)

    def _view(self, covariates: Covariates, user: Any) -> tuple[Any, ...]:
        """A key that is equal for covariates that `user`, a design or a grouping, cannot tell apart."""

        def first_equal() -> int:
            for place, other in enumerate(self._distinct_covariates):
                same_names = other.names == covariates.names and other.sets == covariates.sets
                same_text = have_same_text(other.source, covariates.source)
                if same_names and same_text and np.array_equal(other.values, covariates.values):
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
        name = getattr(grouping, "_stream_name", None) or repr(grouping)
        settings = getattr(grouping, "_sharing_key", name)
        key = ("groups", settings, self._view(covariates, grouping))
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
            raise WrongReturn("design", f"a simstudy.Assignment of all {cell.n} units", assignment)
        return sealed(assignment)

    def assignment(self, cell: Cell) -> Assignment:
        key = ("assignment", self.design_key(cell))
        return self._once.get(key, lambda: self.assign(cell, self.design_rng(cell)))

    def truth(self, cell: Cell, share: float) -> Floats:
        """In the finite population."""

        def compute() -> Floats:
            value = cell.estimand.component.value(self.sample(cell), share)
            return numbers("estimand", "its true value", value, count=None)

        return self._once.get(("truth", cell.dgp.key, cell.n, cell.estimand.key, share), compute)

    def fit(self, cell: Cell, data: Observed, assignment: Assignment, redraw: int = 0) -> Outcome:
        estimand = cell.estimand.component
        estimator = cell.estimator.component
        truth = self.truth(cell, assignment.share)
        if type(estimator) in OURS:
            return Outcome(estimator.fit(data, assignment, estimand), truth, assignment)
        options = {}
        if cell.estimator.takes_rng:
            names = (cell.design.identity, cell.estimand.identity, cell.estimator.identity)
            options["rng"] = self._rng("estimator", cell.n, redraw, *names)
        own_data, own_assignment = copy.deepcopy((data, assignment))  # It may alter what it is given.
        returned = estimator.fit(own_data, own_assignment, estimand, **options)
        return Outcome(read_estimate(returned, len(truth), cell.level, assignment.caveat), truth, assignment)

    def outcome(self, cell: Cell) -> Outcome:
        def observe_once() -> tuple[Observed, Assignment]:
            assignment = self.assignment(cell)
            return observe(self.sample(cell), assignment), assignment

        data, assignment = self._once.get(("observed", cell.dgp.key, cell.n, cell.design.key), observe_once)
        return self.fit(cell, data, assignment)


def observe(sample: Sample, assignment: Assignment) -> Observed:
    if sample.further is not None or assignment.arm_count > 2:
        check_same_arms(sample, assignment)
    return sealed(sample.observe(assignment.treatment, assignment.share, assignment.probability))


def check_same_arms(sample: Sample, assignment: Assignment) -> None:
    if sample.arm_names != assignment.arm_names:
        model, design = (
            ", ".join(names or ("control", "treated")) for names in (sample.arm_names, assignment.arm_names)
        )
        raise InputError(f"The model has the arms {model}, but the design has {design}. Name them alike.")
