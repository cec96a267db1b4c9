"""Components as a target with parameters, whether they came from a config or from Python."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from simstudy.errors import InputError, SimstudyError, unknown

Path = tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Spec:
    """A call still to be made. A function that lacks required arguments is itself the component."""

    target: Callable[..., Any]
    arguments: Mapping[str, Any]


def _signature(target: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(target).parameters
    except (TypeError, ValueError):
        return {}


def _defaults(target: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(target):
        return {f.name: f.default for f in dataclasses.fields(target) if f.default is not dataclasses.MISSING}
    return {name: p.default for name, p in _signature(target).items() if p.default is not p.empty}


def is_data(value: Any) -> bool:
    return isinstance(value, np.ndarray) or type(value).__name__ in ("DataFrame", "Series")


def open_up(value: Any) -> tuple[Any, dict[str, Any]] | None:
    """The class or function behind a component, and its parameters. None for a plain value."""
    if isinstance(value, Spec):
        return value.target, {**_defaults(value.target), **value.arguments}
    if isinstance(value, partial):
        return value.func, {**_defaults(value.func), **dict(enumerate(value.args)), **value.keywords}  # type: ignore
    if inspect.ismethod(value):
        return value.__func__, {"self": value.__self__}
    if inspect.isclass(value) or inspect.isroutine(value):
        return value, _defaults(value) if inspect.isfunction(value) else {}
    if hasattr(value, "py_func"):  # A jitted function.
        return open_up(value.py_func)
    if dataclasses.is_dataclass(value):
        return type(value), {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    if hasattr(value, "__dict__") and not is_data(value) and not inspect.ismodule(value):
        return type(value), {name: item for name, item in vars(value).items() if not name.startswith("_")}
    return None


def describe(value: Any, depth: int = 0) -> Any:
    """Settings as JSON values. Code and data are left to `fingerprint`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and (value.is_integer() or not np.isfinite(value)):
        return int(value) if value.is_integer() else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if is_data(value) or depth > 8:
        return "<data>"
    if isinstance(value, list | tuple | range):
        return [describe(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth + 1) for key, item in value.items()}
    opened = open_up(value)
    if opened is None:
        return str(value).split(" at 0x")[0]
    return {"_target_": opened[0].__name__, **describe(dict(sorted(opened[1].items(), key=str)), depth)}


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """Where two descriptions differ, as lines such as 'designs.SR.share: 1/2 -> 1/3'."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{path}: {old} -> {new}"]
    pairs = ((key, old.get(key, "(absent)"), new.get(key, "(absent)")) for key in {**old, **new})
    return [line for key, a, b in pairs for line in differences(a, b, f"{path}.{key}".lstrip("."))]


def parameter_paths(value: Any, depth: int = 0) -> list[Path]:
    opened = open_up(value) if depth < 5 else None
    found: list[Path] = []
    for name, item in opened[1].items() if opened else ():
        found += [(str(name), *rest) for rest in [(), *parameter_paths(item, depth + 1)]]
    return found


def with_parameter(value: Any, path: Path, setting: Any) -> Any:
    """A copy of a component with one parameter changed."""
    opened = open_up(value)
    if not path or opened is None:
        return setting
    target, parameters = opened
    change = {path[0]: with_parameter(parameters[path[0]], path[1:], setting)}
    if isinstance(value, Spec):
        return Spec(target, {**value.arguments, **change})
    if isinstance(value, partial) or inspect.isfunction(value):
        return partial(value, **change)
    if dataclasses.is_dataclass(value):
        return dataclasses.replace(value, **change)  # type: ignore
    accepted = [name for name, p in _signature(target).items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if path[0] not in accepted or not set(accepted) <= set(parameters):
        raise InputError(f"To sweep {path[0]!r}, {target.__name__} must keep each argument under its own name.")
    return target(**{name: parameters[name] for name in accepted} | change)


def build(value: Any) -> Any:
    """Make the calls that a spec stands for."""
    if isinstance(value, list):
        return [build(item) for item in value]
    if not isinstance(value, Spec):
        return value
    target, signature = value.target, _signature(value.target)
    if not any(p.kind is p.VAR_KEYWORD for p in signature.values()):
        for name in value.arguments.keys() - signature.keys():
            raise unknown(f"{target.__name__} parameter", name, signature)
    arguments = {name: build(item) for name, item in value.arguments.items()}
    needed = [
        n for n, p in signature.items() if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    if not inspect.isclass(target) and not set(needed) <= set(arguments):
        return partial(target, **arguments)
    try:
        return target(**arguments)
    except SimstudyError:
        raise
    except Exception as error:
        raise InputError(f"{target.__name__} could not be set up: {type(error).__name__}: {error}") from error
