"""From a study to its cells."""

import inspect
import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

from runners.sweep import spec
from runners.sweep.fingerprint import digest, fingerprint, package_digest
from runners.sweep.study import ROLES, Study
from simstudy.errors import InputError, unknown
from simstudy.functions import FunctionDesign, FunctionDGP, FunctionEstimator
from simstudy.replication import Cell, Part

MAX_CELLS = 20_000
METHODS = {"dgp": "sample", "design": "assign", "estimand": "arm_influence", "estimator": "fit"}
ADAPTERS = {"dgp": FunctionDGP, "design": FunctionDesign, "estimator": FunctionEstimator}


@dataclass(frozen=True)
class Entry:
    """A cell under its labels. A cell that an axis does not affect appears once for each value of the axis."""

    labels: dict[str, Any]
    cell: Cell
    batch: str  # Cells of a batch run together, to share samples and matchings.

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.labels.items())


def settings(study: Study) -> dict[str, Any]:
    return {f"{role}s": spec.describe(study.components(role)) for role in ROLES}


def plan(study: Study) -> list[Entry]:
    size = math.prod(map(len, [*study.grid.values(), *map(study.components, ROLES)]))
    if size > MAX_CELLS:
        raise InputError(f"This grid has {size:,} cells, and the limit is {MAX_CELLS:,}. Split the study.")
    reach = _axis_reach(study)
    points = [dict(zip(study.grid, values, strict=True)) for values in itertools.product(*study.grid.values())]
    parts: dict[str, Part] = {}

    def part(role: str, label: str, point: dict[str, Any]) -> Part:
        changes = [(path, point[axis]) for axis, path in reach[role, label]]
        name = repr((role, label, changes))
        if name not in parts:
            parts[name] = _make_part(role, label, study.components(role)[label], changes)
        return parts[name]

    for role in reversed(ROLES):  # DGPs can be slow to build, so mistakes in the rest are found first.
        for label, point in itertools.product(study.components(role), points):
            part(role, label, point)
    sample_axes = ["n", *sorted({axis for label in study.dgps for axis, _ in reach["dgp", label]})]
    entries = []
    for dgp, point, *rest in itertools.product(study.dgps, points, *map(study.components, ROLES[1:])):
        chosen = [part(role, label, point) for role, label in zip(ROLES, (dgp, *rest), strict=True)]
        key = digest(package_digest(), point["n"], *(one.key for one in chosen))
        axes = {axis: _axis_label(value) for axis, value in point.items()}
        labels = {"dgp": str(dgp), **axes, **dict(zip(ROLES[1:], map(str, rest), strict=True))}
        entries.append(Entry(labels, Cell(key, point["n"], *chosen), repr([point[axis] for axis in sample_axes])))
    return entries


def _axis_label(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else json.dumps(spec.describe(value))


def _axis_reach(study: Study) -> dict[tuple[str, str], list[tuple[str, spec.Path]]]:
    """For each component, the axes that set one of its parameters, and the path to it."""
    axes = [axis for axis in study.grid if axis != "n"]
    reach, known = {}, {"n"}
    for role in ROLES:
        for label, component in study.components(role).items():
            paths = {".".join(("", f"{role}s", str(label), *path)): path for path in spec.parameter_paths(component)}
            reach[role, label] = [(a, path) for a in axes for name, path in paths.items() if name.endswith(f".{a}")]
            known |= {name for path in paths.values() for name in (path[-1], ".".join((str(label), *path)))}
    for axis in set(axes) - {axis for found in reach.values() for axis, _ in found}:
        raise unknown("grid axis", axis, sorted(known))
    return reach


def _make_part(role: str, label: str, value: Any, changes: list[tuple[spec.Path, Any]]) -> Part:
    try:
        for path, setting in changes:
            value = spec.with_parameter(value, path, setting)
        code = fingerprint(value)
        described = json.dumps(spec.describe(value))
        component = spec.build(value)
    except InputError as error:
        raise InputError(f"{role}s.{label}: {error}") from error
    identity = json.dumps(spec.describe(component)) if role == "design" else described
    if inspect.isclass(component):
        raise InputError(f"{role}s.{label} is a class. Pass an instance: {component.__name__}(...).")
    if not hasattr(component, METHODS[role]):
        if not callable(component) or role not in ADAPTERS:
            raise InputError(
                f"{role}s.{label} must have a _target_ with a {METHODS[role]}() method; see docs/extending.md."
            )
        component = ADAPTERS[role](component)
    return Part(component, digest(described, code), identity)
