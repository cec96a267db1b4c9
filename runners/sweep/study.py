"""What to simulate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from runners.results.manifest import ROLES, Table
from simstudy.errors import InputError, check_choice, check_count, check_number
from simstudy.estimands import ATE
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.metrics import TARGETS

MAX_UNITS = 1_000_000
RESULT_COLUMNS = ("term", "metric", "value", "mcse", "reps", "rep", "failures", "note", "theory", "estimate", "draws")


@dataclass(frozen=True)
class Precision:
    """A rule for `run` to stop as soon as the results are precise enough.

    The cells that share a DGP and a point of the grid stop together, once each has reached the target. It is first
    tested at 200 replications, and then each time that they have grown by a quarter. `reps` is the cap.

    Parameters
    ----------
    target : float
        The largest Monte Carlo standard error to accept.
    metric : str
        Whose error that is: "bias", "mse", "rmse", "cover" or "width", followed by "_finite" or "_super".
    relative : bool
        Whether `target` is a share of the metric's value.

    Raises
    ------
    InputError
        If the target is not positive, or the metric is unknown.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [40]})
    >>> result = simstudy.run(study, reps=5000, precision=simstudy.Precision(0.15))
    >>> int(result.summary["reps"].max())
    200
    """

    target: float
    metric: str = "mse_super"
    relative: bool = True

    def __post_init__(self) -> None:
        check_number("precision.target", self.target, 1e-12)
        known = [f"{kind}_{target}" for kind in ("bias", "mse", "rmse", "cover", "width") for target in TARGETS]
        check_choice("precision.metric", self.metric, known)


@dataclass(frozen=True)
class Study:
    """What to simulate: every DGP, design, estimand and estimator, at every point of a grid.

    Each combination is a cell. In one replication of a cell, the DGP (data-generating process) draws a sample, the
    design assigns treatment, and the estimator estimates the estimand. Pass the study to `run`.

    Parameters
    ----------
    dgps : dict
        From a label to a `DGP` such as `Dominant()`, or to a function of `(n, rng)` that returns a `Sample`,
        or the covariates and both potential outcomes as `(x, y0, y1)`.
    designs : dict
        From a label to a `Design` such as `Stratified()`, or to a function of `(covariates, rng)` that returns an
        `Assignment` or a vector of 0s and 1s.
    grid : dict
        From an axis to its values. The axis "n" is the sample size, and is required. Any other axis sets each
        parameter whose dotted path ends in its name, such as "dim" or "SR.criterion.acceptance_rate".
    estimands : dict
        From a label to an `Estimand`, the quantity to estimate. By default, the average treatment effect.
    estimators : dict
        From a label to an `Estimator`, or to a function of `(data, assignment, estimand)` that returns an estimate
        and its standard error. By default, the paper's `Unadjusted()` and `Adjusted()`.
    name : str
        The title of the tables and figures.
    level : float
        The confidence level of the intervals.
    table : Table
        How the main table is laid out.
    captions : dict
        From a label to the words that figures and reports show for it. A label without one is shown with spaces
        for its underscores.

    Raises
    ------
    InputError
        If a part is missing, or `table` names a design or an estimator that the study lacks.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study(
    ...     dgps={"dominant": simstudy.Dominant()},
    ...     designs={"complete": simstudy.Stratified(), "pairs": simstudy.Stratified(simstudy.Grouping("key"))},
    ...     grid={"n": [100, 200], "dim": [5]},
    ... )
    >>> list(study.estimators)
    ['unadjusted', 'adjusted']
    """

    dgps: Mapping[str, Any]
    designs: Mapping[str, Any]
    grid: Mapping[str, Sequence[Any]]
    estimands: Mapping[str, Any] = field(default_factory=lambda: {"ate": ATE()})
    estimators: Mapping[str, Any] = field(default_factory=lambda: {"unadjusted": Unadjusted(), "adjusted": Adjusted()})
    name: str = "study"
    level: float = 0.95
    table: Table = field(default_factory=Table)
    captions: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role in ROLES:
            if not isinstance(self.components(role), Mapping) or not self.components(role):
                raise InputError(f"A study needs {role}s: at least one, each under a name.")
        if not isinstance(self.grid, Mapping) or "n" not in self.grid:
            raise InputError("A study's grid needs the sample sizes, such as grid.n=[300,600].")
        grid = {axis: _axis_values(axis, values) for axis, values in self.grid.items()}
        object.__setattr__(self, "grid", grid)
        for n in grid["n"]:
            check_count("n", n, 4, MAX_UNITS)
        check_number("level", self.level, 0.5, 0.9999)
        if not isinstance(self.captions, Mapping) or not all(isinstance(text, str) for text in self.captions.values()):
            raise InputError("captions must lead from labels to text, such as {C: Complete randomization}.")
        for name in (self.table.reference_estimator, self.table.intervals):
            if name is not None:
                check_choice("estimator", name, self.estimators)
        if self.table.reference_design is not None:
            check_choice("design", self.table.reference_design, self.designs)

    def components(self, role: str) -> Mapping[str, Any]:
        """The study's components of one kind.

        Parameters
        ----------
        role : {"dgp", "design", "estimand", "estimator"}
            The kind.

        Returns
        -------
        dict
            From each label to its component.
        """
        return getattr(self, f"{role}s")


def _axis_values(axis: str, values: Any) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    listed = list(values) if isinstance(values, list | tuple | range) else [values]
    if not listed or len(set(map(repr, listed))) < len(listed):
        raise InputError(f"grid.{axis} needs at least one value, and none twice; got {listed}.")
    if axis in ROLES or axis in RESULT_COLUMNS:
        raise InputError(f"The axis name {axis!r} is also a column of the results. Qualify it, as in NAME.{axis}.")
    return listed
