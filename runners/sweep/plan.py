"""From a study to its cells."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from runners.components import spec
from runners.components.adapting import adapt
from runners.components.fingerprint import digest, fingerprint, package_digest
from runners.files.documents import Document
from runners.results.manifest import ROLES, Label, Labels
from runners.sweep.grid import Point, count_points, points_of
from runners.sweep.study import Study
from simstudy.errors import InputError, check_choice, unknown
from simstudy.replication import Cell, Part

MAX_CELLS = 20_000

LATER_PARAMETERS = ("distance", "caliper", "together", "apart", "effort", "arms", "shares")


@dataclass(frozen=True)
class Entry:
    """A cell under its labels. A cell that an axis does not affect appears once for each value of the axis."""

    labels: Labels
    cell: Cell
    batch: str  # Cells of a batch run together, to share samples and matchings.

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.labels.items())


class _Link(NamedTuple):
    """An axis, and a parameter of a component that it sets."""

    axis: str
    path: spec.ParameterPath


def settings(study: Study) -> Document:
    return {f"{role}s": spec.describe(study.components(role)) for role in ROLES}


def plan(study: Study, redraws: int = 1) -> list[Entry]:
    size = count_points(study.grid) * math.prod(len(study.components(role)) for role in ROLES)
    if size > MAX_CELLS:
        raise InputError(f"This grid has {size:,} cells, and the limit is {MAX_CELLS:,}. Split the study.")
    refuse_idle_axes(study)
    parts = _Parts(study)
    points = points_of(study.grid)
    for role in reversed(ROLES):  # DGPs can be slow to build, so mistakes in the rest are found first.
        for label, point in itertools.product(study.components(role), points):
            parts.at(role, label, point)

    sample_axes = ["n", *sorted({link.axis for label in study.dgps for link in parts.links["dgp", label]})]
    combinations = itertools.product(study.dgps, points, study.designs, study.estimands, study.estimators)
    entries = []
    for dgp, point, design, estimand, estimator in combinations:
        chosen = {
            "dgp": parts.at("dgp", dgp, point),
            "design": parts.at("design", design, point),
            "estimand": parts.at("estimand", estimand, point),
            "estimator": parts.at("estimator", estimator, point),
        }
        key = digest(package_digest(), point["n"], *(part.key for part in chosen.values()))
        if redraws > 1:  # Totals, unlike single estimates, cannot be read at another level or null.
            key = digest(key, redraws, study.level, float(study.null))
        labels = {
            "dgp": str(dgp),
            **{axis: axis_label(value) for axis, value in point.items()},
            "design": str(design),
            "estimand": str(estimand),
            "estimator": str(estimator),
        }
        batch = repr([point[axis] for axis in sample_axes])
        cell = Cell(
            key=key, n=point["n"], **chosen, redraws=redraws, level=study.level, null=study.null, truth_super=()
        )
        entries.append(Entry(labels, cell, batch))
    return entries


def select(entries: Sequence[Entry], labels: Mapping[str, object]) -> list[Entry]:
    """The entries that have these labels, which are compared as text."""
    for name, value in labels.items():
        check_choice("label", name, entries[0].labels)
        check_choice(name, str(value), dict.fromkeys(str(entry.labels[name]) for entry in entries))
        entries = [entry for entry in entries if str(entry.labels[name]) == str(value)]
    return list(entries)


def axis_label(value: Any) -> Label:
    if isinstance(value, str | int | float):
        return value
    return json.dumps(spec.describe(value))


class _Parts:
    """Builds each component once for each combination of the axis values that reach it."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.links = _links(study)
        self.built: dict[str, Part] = {}

    def at(self, role: str, label: str, point: Point) -> Part:
        changes = [(link.path, point[link.axis]) for link in self.links[role, label]]
        name = repr((role, label, changes))
        if name not in self.built:
            self.built[name] = _make_part(role, label, self.study.components(role)[label], changes)
        return self.built[name]


def _links(study: Study) -> dict[tuple[str, str], list[_Link]]:
    """For each role and label, the parameters that axes set."""
    axes = [axis for axis in study.axes if axis != "n"]
    links = {}
    for role in ROLES:
        for label, component in study.components(role).items():
            own = []
            for axis, path in itertools.product(axes, spec.parameter_paths(component)):
                full_name = ".".join(("", f"{role}s", str(label), *path))
                if full_name.endswith(f".{axis}"):
                    own.append(_Link(axis, path))
            links[role, label] = own
    return links


def idle_axes(study: Study) -> list[str]:
    """Those that set no parameter."""
    linked = {link.axis for own in _links(study).values() for link in own}
    return [axis for axis in study.axes if axis != "n" and axis not in linked]


def refuse_idle_axes(study: Study) -> None:
    for axis in idle_axes(study):
        suggestions = {"n"}
        for role in ROLES:
            for label, component in study.components(role).items():
                for path in spec.parameter_paths(component):
                    suggestions |= {path[-1], ".".join((str(label), *path))}
        raise unknown("grid axis", axis, sorted(suggestions))


def _make_part(role: str, label: str, value: Any, changes: list[tuple[spec.ParameterPath, Any]]) -> Part:
    try:
        for path, setting in changes:
            value = spec.with_parameter(value, path, setting)
        code = fingerprint(value)
        described = json.dumps(spec.describe(value))
        component = spec.build(value)
    except InputError as error:
        raise InputError(f"{role}s.{label}: {error}") from error
    identity = described
    if role == "design":  # It names the design's random stream, which must not depend on how it was written down.
        identity = json.dumps(_as_first_released(spec.describe(component)))
    adapted = adapt(role, f"{role}s.{label}", component)
    return Part(adapted.component, digest(described, code), identity, adapted.takes_rng)


def _as_first_released(described: Any) -> Any:
    """Without the parameters that our designs gained later, so that a seed gives the draws that it always gave."""
    if not isinstance(described, dict):
        return described
    later = LATER_PARAMETERS if described.get("_target_") in ("Grouping", "Recommended") else ()
    return {name: _as_first_released(value) for name, value in described.items() if name not in later}
