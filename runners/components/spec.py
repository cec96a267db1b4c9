"""Components as a target with parameters, whether they came from a config or from Python."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simstudy.errors import InputError, SimstudyError, unknown

ParameterPath = tuple[str, ...]  # Such as ("criterion", "acceptance_rate").
Arguments = dict[str, Any]  # By name. The names are the component's own, so no class can list them.
MAX_DEPTH = 8  # Anything nested more deeply counts as data.
MAX_PATH = 5


@dataclasses.dataclass(frozen=True)
class Spec:
    """A call still to be made. A function that lacks required arguments is itself the component."""

    target: Callable[..., Any]
    arguments: Mapping[str, Any]


class Opened(NamedTuple):
    """The class or function behind a component, and its parameters."""

    target: Any
    parameters: Arguments


def _signature(target: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(target).parameters
    except (TypeError, ValueError):
        return {}


def _named_parameters(target: Any) -> list[inspect.Parameter]:
    catch_alls = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    return [parameter for parameter in _signature(target).values() if parameter.kind not in catch_alls]


def _defaults(target: Any) -> Arguments:
    if dataclasses.is_dataclass(target):
        fields = dataclasses.fields(target)
        return {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}
    parameters = _named_parameters(target)
    return {parameter.name: parameter.default for parameter in parameters if parameter.default is not parameter.empty}


def is_data(value: Any) -> bool:
    return isinstance(value, np.ndarray) or type(value).__name__ in ("DataFrame", "Series")


def open_up(value: Any) -> Opened | None:
    """None for a plain value."""
    if isinstance(value, Spec):
        return Opened(value.target, {**_defaults(value.target), **value.arguments})
    if isinstance(value, partial):
        by_position: dict[Any, Any] = dict(enumerate(value.args))
        return Opened(value.func, {**_defaults(value.func), **by_position, **value.keywords})
    if inspect.ismethod(value):
        return Opened(value.__func__, {"self": value.__self__})
    if inspect.isfunction(value):
        return Opened(value, _defaults(value))
    if inspect.isclass(value) or inspect.isroutine(value):
        return Opened(value, {})
    if hasattr(value, "py_func"):  # A jitted function.
        return open_up(value.py_func)
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        return Opened(type(value), {name: getattr(value, name) for name in names})
    if hasattr(value, "__dict__") and not is_data(value) and not inspect.ismodule(value):
        return Opened(type(value), {name: item for name, item in vars(value).items() if not name.startswith("_")})
    return None


def describe(value: Any, depth: int = 0) -> Any:
    """Settings as JSON values. Code and data are left to `fingerprint`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if is_data(value) or depth > MAX_DEPTH:
        return "<data>"
    if isinstance(value, list | tuple | range):
        return [describe(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth + 1) for key, item in value.items()}
    opened = open_up(value)
    if opened is None:
        return str(value).split(" at 0x")[0]
    parameters = dict(sorted(opened.parameters.items(), key=str))
    return {"_target_": opened.target.__name__, **describe(parameters, depth)}


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """Where two descriptions differ, as lines such as 'designs.SR.share: 1/2 -> 1/3'."""
    if old == new:
        return []
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [f"{path}: {old} -> {new}"]
    lines = []
    for key in {**old, **new}:
        is_unset = new.get(key) is None or (key == "effort" and new[key] == 0)  # Before it existed, effort was 0.
        if old.get(key) is None and is_unset:  # A later release may add a parameter that is not set.
            continue
        lines += differences(old.get(key, "(absent)"), new.get(key, "(absent)"), f"{path}.{key}".lstrip("."))
    return lines


def parameter_paths(value: Any, depth: int = 0) -> list[ParameterPath]:
    """The way to each parameter of a component, and to each parameter of those."""
    opened = open_up(value)
    if opened is None or depth >= MAX_PATH:
        return []
    paths: list[ParameterPath] = []
    for name, item in opened.parameters.items():
        paths.append((str(name),))
        paths += [(str(name), *rest) for rest in parameter_paths(item, depth + 1)]
    return paths


def with_parameter(value: Any, path: ParameterPath, setting: Any) -> Any:
    """A copy of a component with one parameter changed."""
    opened = open_up(value)
    if not path or opened is None:
        return setting
    target, parameters = opened
    name = path[0]
    change = {name: with_parameter(parameters[name], path[1:], setting)}
    if isinstance(value, Spec):
        return Spec(target, {**value.arguments, **change})
    if isinstance(value, partial) or inspect.isfunction(value):
        return partial(value, **change)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(value, **change)
    accepted = [parameter.name for parameter in _named_parameters(target)]
    if name not in accepted or not set(accepted) <= set(parameters):
        raise InputError(f"To sweep {name!r}, {target.__name__} must keep each argument under its own name.")
    arguments = {accepted_name: parameters[accepted_name] for accepted_name in accepted}
    return target(**arguments | change)


def build(value: Any) -> Any:
    """Make the calls that a spec stands for."""
    if isinstance(value, list):
        return [build(item) for item in value]
    if not isinstance(value, Spec):
        return value
    target = value.target
    signature = _signature(target)
    takes_any_name = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.values())
    for name in value.arguments:
        if name not in signature and not takes_any_name:
            raise unknown(f"{target.__name__} parameter", name, signature)
    arguments = {name: build(item) for name, item in value.arguments.items()}
    required = {parameter.name for parameter in _named_parameters(target) if parameter.default is parameter.empty}
    if not inspect.isclass(target) and not required <= set(arguments):
        return partial(target, **arguments)
    try:
        return target(**arguments)
    except SimstudyError:
        raise
    except Exception as error:
        raise InputError(f"{target.__name__} could not be set up: {type(error).__name__}: {error}") from error
