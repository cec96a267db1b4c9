"""Imputed populations, fitted once and kept on disk by content and settings."""

from typing import Any

import joblib

import dgps
from dgps.stand_in import stand_in_experiment
from runners.field.reader import read_table
from runners.files import PathLike, versions
from runners.sweep.fingerprint import package_digest
from simstudy.jit import cache_folder


def imputed_population(data: PathLike | None, decimal: str | None = None, **settings: Any) -> dgps.Population:
    """`dgps.impute` on a file, or on a synthetic stand-in for Opportunity Knocks if `data` is None."""
    frame = stand_in_experiment() if data is None else read_table(data, decimal=decimal)
    content = (frame.attrs.get("sha256"), decimal, package_digest(), versions())
    memory = joblib.Memory(cache_folder(), verbose=0)
    return memory.cache(_fit, ignore=["frame"])(frame, content, settings)


def _fit(frame: Any, _content: object, settings: dict[str, Any]) -> dgps.Population:
    return dgps.impute(frame, **settings)
