"""Applying a user's metrics to stored replications."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from runners.components import spec
from runners.results.manifest import ROLES, Figures, Manifest
from runners.results.performance import KINDS
from runners.results.study import StudyResults
from runners.results.terms import TermResults
from simstudy.errors import InputError, stop_at_machine_fault
from simstudy.heard import LISTENER
from simstudy.measurement import UNKNOWN, Measurement
from simstudy.metrics import NAMES
from simstudy.own_metrics import Metric, measure
from simstudy.returns import WrongReturn

_MISTAKES = (WrongReturn, AttributeError, KeyError, NameError, TypeError)  # More replications would not mend these.


def check_metric_names(metrics: object, taken: Iterable[str]) -> None:
    if not isinstance(metrics, Mapping):
        raise InputError("metrics must lead from names to functions, such as {'absolute_error': my_function}.")
    reserved = {*NAMES, *KINDS, *ROLES, "term", "failures", *taken}
    for name in metrics:
        if not isinstance(name, str) or not name or name in reserved or name.endswith("_mcse"):
            raise InputError(f"A metric cannot be named {name!r}, since the results use that name. Choose another.")


def built_metrics(metrics: Mapping[str, Any]) -> dict[str, Metric]:
    built = {name: spec.build(metric) for name, metric in metrics.items()}
    for name, metric in built.items():
        if not callable(metric) or isinstance(metric, type):
            raise InputError(f"metrics.{name} must be a function of a DataFrame of replications; see docs/metrics.md.")
    return built


def _failure(name: str, results: TermResults, error: Exception) -> str:
    where = ", ".join(f"{label}={value}" for label, value in results.labels.items())
    if isinstance(error, WrongReturn):
        return f"The metric {name!r} {error.complaint} This was at {where}."
    return f"The metric {name!r} failed at {where}: {type(error).__name__}: {error}"


def try_metrics(few: StudyResults, metrics: Mapping[str, Metric]) -> None:
    """Refuse a metric that is plainly mistaken."""
    for results in few.every_series():
        for name, metric in metrics.items():
            try:
                with LISTENER.listening():
                    measure(metric, results.frame_for_metrics(), resamples=0)
            except _MISTAKES as error:
                raise InputError(_failure(name, results, error)) from error
            except Exception:  # It may need more replications than these.
                continue


def own_figure(results: TermResults, name: str, metric: Metric, strict: bool) -> Measurement:
    """Unless `strict`, a failure gives a warning and NaN, so that it does not cost a finished run."""
    try:
        return measure(metric, results.frame_for_metrics())
    except Exception as error:
        stop_at_machine_fault(error)
        if strict:
            raise InputError(_failure(name, results, error)) from error
        warnings.warn(_failure(name, results, error), stacklevel=1)
        return UNKNOWN


def with_own_metrics(result: StudyResults, metrics: Mapping[str, Metric], strict: bool) -> Manifest:
    """The result's manifest, with these metrics' figures added, or in place of those with their names."""
    figures: dict[str, list[Figures]] = {}  # By the cell's labels, and then by term.
    for results in result.every_series():
        earlier = results.cell.own[results.term] if results.cell.own else {}
        new = {name: own_figure(results, name, metric, strict) for name, metric in metrics.items()}
        figures.setdefault(repr(results.cell.labels), []).append(earlier | new)
    cells = [replace(cell, own=figures[repr(cell.labels)]) for cell in result.cells]
    names = list(dict.fromkeys([*result.manifest.own_metrics, *metrics]))
    return replace(result.manifest, cells=cells, own_metrics=names)
