"""What to simulate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from runners.results.manifest import ROLES, Table
from runners.results.own_metrics import check_metric_names
from runners.sweep.grid import blocks_of, checked_grid
from simstudy.errors import InputError, check_choice, check_number
from simstudy.estimands import ATE
from simstudy.estimators import Adjusted, Unadjusted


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
        Whose error that is: any metric of the summary, such as "power_super", or one of the study's own.
    relative : bool
        Whether `target` is a share of the metric's value.

    Raises
    ------
    InputError
        If the target is not positive. `run` refuses an unknown metric.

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


@dataclass(frozen=True)
class Study:
    """What to simulate: every DGP, design, estimand and estimator, at every point of a grid.

    Each combination is a cell. In one replication of a cell, the DGP (data-generating process) draws a sample, the
    design assigns treatment, and the estimator estimates the estimand. Pass the study to `run`.

    Parameters
    ----------
    dgps : dict
        From a label to a `DGP` such as `Dominant()`, or to a function of `(n, rng)` that returns a `Sample`,
        or the covariates and both potential outcomes as `(x, y0, y1)`. `x` may be a DataFrame.
    designs : dict
        From a label to a `Design` such as `Stratified()`, or to a function of `(covariates, rng)` that returns an
        `Assignment`, a vector of 0s and 1s, or `(treatment, probability)`.
    grid : dict, or list of dict
        From an axis to its values. The axis "n" is the sample size, and is required. Any other axis sets each
        parameter whose dotted path ends in its name, such as "dim" or "SR.criterion.acceptance_rate". The axes are
        crossed. To choose the combinations, give a list of such dicts, each with the same axes, or a DataFrame.
    estimands : dict
        From a label to an `Estimand`, the quantity to estimate. By default, the average treatment effect. For
        estimators of your own, it may be the true value as a number, or a function of the `Sample` that gives it.
    estimators : dict
        From a label to an `Estimator`, or to a function of `(data, assignment, estimand)` that returns an estimate,
        `(estimate, se)`, `(estimate, se, freedom)`, or a dict with "estimate" and any of "se", "freedom", "low",
        "high", "p_value" and "extras". One with a further parameter called `rng` gets its own seeded generator. By
        default, the paper's `Unadjusted()` and `Adjusted()`.
    name : str
        The title of the tables and figures.
    level : float
        The confidence level of the intervals.
    table : Table
        How the main table is laid out.
    captions : dict
        From a label to the words that figures and reports show for it. A label without one is shown with spaces
        for its underscores.
    metrics : dict
        From a name to a `Metric` of your own.
    null : float
        The value that an interval must exclude to count toward the power.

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
    grid: Any
    estimands: Mapping[str, Any] = field(default_factory=lambda: {"ate": ATE()})
    estimators: Mapping[str, Any] = field(default_factory=lambda: {"unadjusted": Unadjusted(), "adjusted": Adjusted()})
    name: str = "study"
    level: float = 0.95
    table: Table = field(default_factory=Table)
    captions: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, Any] = field(default_factory=dict)
    null: float = 0.0

    def __post_init__(self) -> None:
        for role in ROLES:
            if not isinstance(self.components(role), Mapping) or not self.components(role):
                raise InputError(f"A study needs {role}s: at least one, each under a name.")
        object.__setattr__(self, "grid", checked_grid(self.grid))
        check_metric_names(self.metrics, taken=self.axes)
        check_number("null", self.null)
        check_number("level", self.level, 0.5, 0.9999)
        if not isinstance(self.captions, Mapping) or not all(isinstance(text, str) for text in self.captions.values()):
            raise InputError("captions must lead from labels to text, such as {C: Complete randomization}.")
        for name in (self.table.reference_estimator, self.table.intervals):
            if name is not None:
                check_choice("estimator", name, self.estimators)
        if self.table.reference_design is not None:
            check_choice("design", self.table.reference_design, self.designs)

    @property
    def axes(self) -> list[str]:
        """The names of the grid's axes."""
        return list(blocks_of(self.grid)[0])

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
