"""Reading what a user's component returned, and saying what was expected if it cannot be read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.data import Sample
from simstudy.errors import InputError, unknown
from simstudy.protocols import Estimate, Interval

KEYS = ("estimate", "se", "freedom", "low", "high", "p_value", "extras")
IN_A_TUPLE = KEYS[:3]
_ANY_ESTIMATE = "an estimate, (estimate, se), (estimate, se, freedom), a dict with 'estimate', or a simstudy.Estimate"


class WrongReturn(InputError):
    """A component of this `role` gave something that a study cannot use."""

    def __init__(self, role: str, expected: str, got: object, why: object = "") -> None:
        self.role = role
        self.complaint = f"must return {expected}. It gave {_sketch(got)}. {why}".strip()
        super().__init__(f"The {role} {self.complaint}")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),)


class PointEstimate(Estimate):
    """From an estimator that offered no standard error. Both are NaN."""


def _sketch(value: Any) -> str:
    if isinstance(value, Sample):
        return f"a Sample of {len(value)} units"
    if isinstance(value, Assignment):
        return f"an Assignment of {len(value.treatment)} units"
    if isinstance(value, tuple):
        return f"a tuple of {len(value)}"
    if getattr(value, "ndim", 0) > 0:
        return f"{type(value).__name__} of shape {np.shape(value)}"
    return "None" if value is None else f"a value of type {type(value).__name__}"


def numbers(role: str, name: str, value: Any, count: int | None) -> Floats:
    """A vector of `count` numbers, or of any number of them."""
    expected = f"{name} as {count} number(s)" if count else f"{name} as numbers"
    try:
        array = np.array(value, float, ndmin=1)
    except (TypeError, ValueError):
        raise WrongReturn(role, expected, value) from None
    if value is None or isinstance(value, str) or array.ndim > 1 or count not in (None, len(array)):
        raise WrongReturn(role, f"{expected}, one for each term of the estimand", value)
    return array


def read_estimate(returned: Any, terms: int, level: float, caveat: str) -> Estimate:
    """An interval that comes with no level is taken to have this `level`."""
    if isinstance(returned, Estimate):
        return _checked(returned, terms)
    given = _by_key(returned)
    error = given.get("se", np.full(terms, np.nan))
    interval = None
    if "low" in given:
        interval = Interval(given["low"], given["high"], level)
    kind = Estimate if "se" in given else PointEstimate
    estimate = kind(
        estimate=given["estimate"],
        se_finite=error,
        se_super=error,
        caveat=caveat,
        freedom=given.get("freedom"),
        own_interval=interval,
        p_value=given.get("p_value"),
        extras=given.get("extras"),
    )
    return _checked(estimate, terms)


def _by_key(returned: Any) -> Mapping[str, Any]:
    if isinstance(returned, tuple) and len(returned) in (2, 3):
        return dict(zip(IN_A_TUPLE, returned, strict=False))
    if isinstance(returned, list | int | float | np.number) or hasattr(returned, "__array__"):
        return {"estimate": returned}
    if not isinstance(returned, Mapping):
        raise WrongReturn("estimator", _ANY_ESTIMATE, returned)
    for key in returned:
        if key not in KEYS:
            why = f"{unknown('key', key, KEYS)} Numbers of your own go in a dict under 'extras'."
            raise WrongReturn("estimator", _ANY_ESTIMATE, returned, why)
    if "estimate" not in returned or ("low" in returned) != ("high" in returned):
        raise WrongReturn("estimator", "a dict with 'estimate', and with both or neither of 'low' and 'high'", returned)
    return returned


def _checked(given: Estimate, terms: int) -> Estimate:
    """With an array of the right shape in each field."""

    def by_term(name: str, value: Any) -> Floats:
        return numbers("estimator", name, value, terms)

    def shared_or_by_term(name: str, value: Any) -> Floats:
        if np.isscalar(value):
            return numbers("estimator", name, value, 1).repeat(terms)
        return by_term(name, value)

    estimate = by_term("the estimate", given.estimate)
    interval = given.own_interval
    if interval is not None:
        interval = Interval(by_term("low", interval.low), by_term("high", interval.high), interval.level)
        if (interval.low > interval.high).any():
            raise WrongReturn("estimator", "an interval with low at most high", interval)
    p_value = None
    if given.p_value is not None:
        p_value = by_term("p_value", given.p_value)
        if ((p_value < 0) | (p_value > 1 + 1e-9)).any():
            raise WrongReturn("estimator", "a p_value from 0 to 1", given.p_value)
    extras = None
    if given.extras is not None:
        if not isinstance(given.extras, Mapping) or not all(isinstance(name, str) for name in given.extras):
            raise WrongReturn("estimator", "its extras as a dict from names to numbers", given.extras)
        extras = {name: shared_or_by_term(f"the extra {name!r}", value) for name, value in given.extras.items()}
    kind = PointEstimate if isinstance(given, PointEstimate) else Estimate
    return kind(
        estimate=estimate,
        se_finite=by_term("the standard error", given.se_finite),
        se_super=by_term("the standard error", given.se_super),
        caveat=given.caveat,
        freedom=None if given.freedom is None else shared_or_by_term("the degrees of freedom", given.freedom),
        own_interval=interval,
        warning=given.warning,
        notes=given.notes,
        p_value=p_value,
        extras=extras,
    )
