"""Sweeps, reports and real experiments. Names load on first use, so that the command starts quickly."""

from importlib import import_module
from typing import Any

_HOMES = {
    "Dask": "sweep.backends",
    "Precision": "sweep.study",
    "Study": "sweep.study",
    "Table": "sweep.study",
    "advise": "field.advice",
    "analyze": "field.analysis",
    "assign": "field.assigning",
    "imputed_population": "populations",
    "load": "sweep.result",
    "read_table": "field.reader",
    "replay": "sweep.engine",
    "run": "sweep.engine",
    "verify": "field.verification",
}
__all__ = [
    "Dask",
    "Precision",
    "Study",
    "Table",
    "advise",
    "analyze",
    "assign",
    "imputed_population",
    "load",
    "read_table",
    "replay",
    "run",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'runners' has no attribute {name!r}")
    return getattr(import_module(f"runners.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
