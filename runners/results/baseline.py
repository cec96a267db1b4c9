"""The baseline: a study's metrics as versioned JSON, one line for each."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from runners.files.documents import Document, read_versioned
from runners.files.safely import write_text
from runners.installation import versions
from runners.results.manifest import Manifest
from runners.results.study import StudyResults
from runners.results.terms import TermResults
from simstudy.errors import InputError
from simstudy.significance import Tally

KIND = "baseline"
VERSION = 2
MEANS = ("mse_finite", "mse_super", "width_finite", "width_super", "match_cost")
RATES = ("cover_finite", "cover_super", "power_finite", "power_super", "failure_rate")
_REQUIRED = {"mse_finite", "failure_rate"}


@dataclass(frozen=True)
class Baseline:
    study: str
    settings: Document
    speed: Mapping[str, float]  # Each kernel's time, as a ratio to a calibration workload.
    cells: Mapping[str, Mapping[str, Tally]]  # By the cell's name, then by metric.

    @property
    def redraws(self) -> int:
        return self.settings.get("redraws", 1)


def cell_name(results: TermResults) -> str:
    return " ".join(f"{name}={value}" for name, value in results.labels.items())


def tallies(results: TermResults) -> dict[str, Tally]:
    """The metrics that a baseline keeps, rounded as it keeps them."""
    found = {}
    own = results.cell.own[results.term] if results.cell.own else {}
    for metric in (*MEANS, *RATES, *own):
        if metric not in results.figures:
            continue
        may_not_apply = metric in own or (results.cell.facts.point_only and metric not in _REQUIRED)
        if may_not_apply and math.isnan(results.figures[metric].value):
            continue
        reps = results.cell.reps if metric == "failure_rate" else results.samples
        value, mcse = results.figures[metric]
        found[metric] = Tally(float(f"{value:.7g}"), float(f"{mcse:.7g}"), reps)
    return found


def settings(manifest: Manifest) -> Document:
    grid = {axis: manifest.names(axis) for axis in manifest.axes}
    found = {**manifest.settings, "grid": grid, "level": manifest.level}
    if manifest.redraws > 1:
        found["redraws"] = manifest.redraws
    if manifest.null != 0:
        found["null"] = manifest.null
    if manifest.own_metrics:
        found["own_metrics"] = list(manifest.own_metrics)
    return found


def write(path: Path, result: StudyResults, speed: Mapping[str, float]) -> None:
    head = {
        "format": f"simstudy {KIND}",
        "version": VERSION,
        "study": result.manifest.name,
        "seed": result.manifest.seed,
        "versions": versions(),
        "speed": {name: round(ratio, 3) for name, ratio in speed.items()},
        "settings": settings(result.manifest),
    }
    cells = ",\n".join(map(_cell_lines, result.every_series()))
    write_text(path, json.dumps(head, indent=1).removesuffix("\n}") + f',\n "cells": {{\n{cells}\n }}\n}}\n')


def _cell_lines(results: TermResults) -> str:
    name = cell_name(results)
    lines = []
    for metric, tally in tallies(results).items():
        if not all(map(math.isfinite, tally)):
            raise InputError(
                f"{metric} is not a number for {name}, so no baseline was written. Run the study to see why."
            )
        lines.append(f'   "{metric}": {list(tally)}')
    return f"  {json.dumps(name)}: {{\n" + ",\n".join(lines) + "\n  }"


def read(path: Path) -> Baseline:
    document = read_versioned(path, KIND, VERSION, ("study", "settings", "speed", "cells"))
    try:
        cells = {}
        for name, metrics in document["cells"].items():
            cells[name] = {metric: Tally(*numbers) for metric, numbers in metrics.items()}
        baseline = Baseline(document["study"], document["settings"], document["speed"], cells)
        if _is_sound(baseline):
            return baseline
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"The baseline {path} is damaged. Restore it, or write it again with study=NAME update=true.")


def _is_sound(baseline: Baseline) -> bool:
    own = baseline.settings.get("own_metrics", [])
    for metrics in baseline.cells.values():
        if not _REQUIRED <= metrics.keys() <= {*MEANS, *RATES, *own}:
            return False
        for metric, tally in metrics.items():
            least = -1e300 if metric in own else 0
            most = 1 if metric in RATES else 1e300
            if not (least <= tally.value <= most and 0 <= tally.mcse < math.inf and tally.reps >= 1):
                return False
    if not isinstance(baseline.redraws, int) or baseline.redraws < 1:
        return False
    return bool(baseline.cells) and all(ratio > 0 for ratio in baseline.speed.values())
