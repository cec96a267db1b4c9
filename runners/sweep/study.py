"""What to simulate, and how to tabulate it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simstudy import ATE, Adjusted, InputError, Unadjusted
from simstudy.errors import check_choice, check_count, check_number
from simstudy.metrics import TARGETS

ROLES = ("dgp", "design", "estimand", "estimator")
MAX_UNITS = 1_000_000
PUBLISHED = ("efficiency", "criteria", "opportunity_knocks")


@dataclass(frozen=True)
class Table:
    """The wide table: each estimator's `error` about `target`, then the intervals of the estimator `intervals`.

    Errors and widths are relative to `reference_design` and `reference_estimator`, by default the first.
    """

    error: str = "mse"
    target: str = "super"
    reference_design: str | None = None
    reference_estimator: str | None = None
    intervals: str | None = None
    keys: Sequence[str] = ()  # Label columns to show even if they take one value.
    design_column: str = "design"
    published: str | None = None

    def __post_init__(self) -> None:
        check_choice("table.error", self.error, ("mse", "rmse"))
        check_choice("table.target", self.target, TARGETS)
        if self.published is not None:
            check_choice("table.published", self.published, PUBLISHED)


@dataclass(frozen=True)
class Precision:
    """Stop a comparison once every cell's `metric` has a Monte Carlo error of at most `target`."""

    target: float
    metric: str = "mse_super"
    relative: bool = True

    def __post_init__(self) -> None:
        check_number("precision.target", self.target, 1e-12)
        known = [f"{kind}_{target}" for kind in ("bias", "mse", "rmse", "cover", "width") for target in TARGETS]
        check_choice("precision.metric", self.metric, known)


@dataclass(frozen=True)
class Study:
    """Every DGP, design, estimand and estimator, at every point of the grid.

    The axis `n` is the sample size. Any other axis sets each parameter whose dotted path ends in its
    name, such as "dim" or "SR.criterion.acceptance_rate".
    """

    dgps: Mapping[str, Any]
    designs: Mapping[str, Any]
    grid: Mapping[str, Sequence[Any]]
    estimands: Mapping[str, Any] = field(default_factory=lambda: {"ate": ATE()})
    estimators: Mapping[str, Any] = field(default_factory=lambda: {"unadjusted": Unadjusted(), "adjusted": Adjusted()})
    name: str = "study"
    level: float = 0.95
    table: Table = field(default_factory=Table)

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
        for name in (self.table.reference_estimator, self.table.intervals):
            if name is not None:
                check_choice("estimator", name, self.estimators)
        if self.table.reference_design is not None:
            check_choice("design", self.table.reference_design, self.designs)

    def components(self, role: str) -> Mapping[str, Any]:
        return getattr(self, f"{role}s")


def _axis_values(axis: str, values: Any) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    listed = list(values) if isinstance(values, list | tuple | range) else [values]
    if not listed or len(set(map(repr, listed))) < len(listed):
        raise InputError(f"grid.{axis} needs at least one value, and none twice; got {listed}.")
    if axis in (
        *ROLES,
        "term",
        "metric",
        "value",
        "mcse",
        "reps",
        "rep",
        "failures",
        "note",
        "theory",
        "estimate",
        "draws",
    ):
        raise InputError(f"The axis name {axis!r} is also a column of the results. Qualify it, as in NAME.{axis}.")
    return listed
