"""Digests of the code and data behind a component, so that stored results are never reused after a change."""

import hashlib
import inspect
import os
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import joblib

from runners.components.source import code_reached
from runners.components.spec import MAX_DEPTH, is_data, open_up
from runners.installation import LIBRARY_PACKAGES, is_ours
from simstudy.siblings import ROOT

AFFECT_REPLICATIONS = (*LIBRARY_PACKAGES, "conf/gallery", "runners/files")  # The last turns a file into a population.


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def package_digest() -> str:
    """Of every file of ours that can change a replication."""
    files = [path for folder in AFFECT_REPLICATIONS for path in sorted((ROOT / folder).rglob("*.py"))]
    return digest(*(path.read_text(encoding="utf-8") for path in files))


def fingerprint(value: Any, depth: int = 0) -> object:
    """What `spec.describe` leaves out: source code, arrays, private state, and the content of named files."""
    if isinstance(value, str | os.PathLike):
        return _file_digest(value)
    if is_data(value):
        return joblib.hash(value)
    if depth > MAX_DEPTH:
        return digest(cloudpickle.dumps(value))
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [fingerprint(item, depth + 1) for item in value]
    opened = open_up(value)
    if opened is None:
        return None
    target, parameters = opened
    definitions = target.__mro__[:-1] if inspect.isclass(target) else [target]
    parts = [_code(definition) for definition in definitions]
    if type(value) is target and not _is_ours(target) and not hasattr(value, "__dataclass_fields__"):
        private_state = {name: item for name, item in vars(value).items() if name.startswith("_")}
        parts.append(digest(cloudpickle.dumps(private_state)))
    return parts, [fingerprint(parameters[name], depth + 1) for name in sorted(parameters, key=str)]


def _file_digest(name: str | os.PathLike[str]) -> str | None:
    path = os.path.expanduser(name)
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _module_name(target: Any) -> str:
    return str(getattr(target, "__module__", ""))


def _is_ours(target: Any) -> bool:
    return is_ours(sys.modules.get(_module_name(target)))


def _code(target: Any) -> str:
    """A digest of a user's definition and of the code that it reaches. Empty for ours and for Python's."""
    module = _module_name(target)
    is_pythons = module.split(".")[0] in sys.stdlib_module_names - {"__main__"}
    if is_pythons or _is_ours(target):
        return ""
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    if path.suffix == ".py" and path.is_file() and "<" not in target.__qualname__:
        reached = code_reached(path, target.__qualname__.split(".")[0])
        if reached:
            return digest(*reached)
    return digest(cloudpickle.dumps(target))  # A closure, a lambda or a notebook cell.
