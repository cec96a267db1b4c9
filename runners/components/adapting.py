"""From what a user gave for a role to an object with that role's method."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from simstudy.errors import InputError
from simstudy.functions import FunctionDesign, FunctionDGP, FunctionEstimator
from simstudy.given_estimands import ConstantEstimand, FunctionEstimand


class _Role(NamedTuple):
    method: str  # By which an object is known to fill it.
    arguments: tuple[str, ...]  # Those that a function is called with.
    adapter: Callable[[Any], Any]


ROLES = {
    "dgp": _Role("sample", ("n", "rng"), FunctionDGP),
    "design": _Role("assign", ("covariates", "rng"), FunctionDesign),
    "estimand": _Role("arm_influence", ("sample",), FunctionEstimand),
    "estimator": _Role("fit", ("data", "assignment", "estimand"), FunctionEstimator),
}


class Adapted(NamedTuple):
    component: Any
    takes_rng: bool = False


def adapt(role: str, name: str, given: Any) -> Adapted:
    """`name` says in messages which component this is."""
    method, arguments, adapter = ROLES[role]
    if inspect.isclass(given):
        raise InputError(f"{name} is a class. Pass an instance: {given.__name__}(...).")
    if role == "estimand" and isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        return Adapted(ConstantEstimand(float(given)))
    if role == "estimand" and hasattr(given, method):
        return Adapted(given)
    if hasattr(given, method):
        component = given
        called = getattr(given, method)
    elif callable(given):
        component = adapter(given)
        called = given
    else:
        raise InputError(
            f"{name} must be a function, or have a _target_ with a {method}() method; see docs/extending.md."
        )

    try:
        signature = inspect.signature(called)
    except (TypeError, ValueError):
        return Adapted(component)
    has_its_own = isinstance(called, partial) and called.keywords.get("rng") is not None
    takes_rng = role == "estimator" and "rng" in signature.parameters and not has_its_own
    keywords = {"rng": None} if takes_rng else {}
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        expected = ", ".join((*arguments, *keywords))
        raise InputError(f"{name} must take ({expected}), with a default for anything else: {error}.") from None
    return Adapted(component, takes_rng)
