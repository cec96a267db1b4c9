"""The baseline: a study's figures as versioned JSON, one line for each."""

import json
import math
from pathlib import Path
from typing import Any

from runners.files import read_versioned, versions, write_text
from runners.sweep.result import Result, Series
from simstudy.errors import InputError

KIND, VERSION = "baseline", 1
RATIOS = ("mse_finite", "mse_super", "width_finite", "width_super", "match_cost")
RATES = ("cover_finite", "cover_super", "failure_rate")


def cell_name(series: Series) -> str:
    return " ".join(f"{name}={value}" for name, value in series.labels.items())


def figures(series: Series) -> dict[str, list[float]]:
    """Each metric's value, Monte Carlo error and number of replications."""
    reps = series.cell["reps"]
    return {
        metric: [
            *(float(f"{x:.7g}") for x in series.figures[metric]),
            reps - series.failures * (metric != "failure_rate"),
        ]
        for metric in (*RATIOS, *RATES)
        if metric in series.figures
    }


def settings(result: Result) -> dict[str, Any]:
    grid = {axis: result.names(axis) for axis in result.axes}
    return {**result.manifest["settings"], "grid": grid, "level": result.manifest["level"]}


def write(path: Path, result: Result, speed: dict[str, float]) -> None:
    cells = {cell_name(series): figures(series) for series in result.every_series()}
    for name, found in cells.items():
        if bad := [metric for metric, numbers in found.items() if not all(map(math.isfinite, numbers))]:
            raise InputError(
                f"{bad[0]} is not a number for {name}, so no baseline was written. Run the study to see why."
            )
    head = {
        "format": f"simstudy {KIND}",
        "version": VERSION,
        "study": result.manifest["name"],
        "seed": result.manifest["seed"],
    }
    head |= {
        "versions": versions(),
        "speed": {name: round(ratio, 3) for name, ratio in speed.items()},
        "settings": settings(result),
    }
    blocks = [
        f"  {json.dumps(name)}: {{\n"
        + ",\n".join(f'   "{metric}": {numbers}' for metric, numbers in found.items())
        + "\n  }"
        for name, found in cells.items()
    ]
    write_text(path, json.dumps(head, indent=1)[:-2] + ',\n "cells": {\n' + ",\n".join(blocks) + "\n }\n}\n")


def read(path: Path) -> dict[str, Any]:
    document = read_versioned(path, KIND, VERSION, ("study", "settings", "speed", "cells"))
    try:
        sound = bool(document["cells"]) and all(ratio > 0 for ratio in document["speed"].values())
        for found in document["cells"].values():
            sound &= {*RATIOS[:-1], *RATES} <= found.keys() <= {*RATIOS, *RATES}
            for metric, (value, mcse, reps) in found.items():
                sound &= 0 <= value <= (1 if metric in RATES else 1e300) and 0 <= mcse < math.inf and reps >= 1
    except (AttributeError, TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(f"The baseline {path} is damaged. Restore it, or write it again with study=NAME update=true.")
    return document
