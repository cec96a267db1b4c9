"""The exceptions, and the checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral, Real
from typing import Any


class SimstudyError(Exception):
    """Root of every error that simstudy raises on purpose."""


class InputError(SimstudyError, ValueError):
    """A setting or a file cannot be used. The message gives the cause and the remedy."""


class DesignError(SimstudyError):
    """A design found no assignment for these covariates."""


class EstimationError(SimstudyError):
    """An estimate does not exist for these data."""


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """An error for a name that does not exist, with the closest ones that do."""
    choices = [str(choice) for choice in known]
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=3, cutoff=0.6)
    if close:
        hint = "Did you mean " + " or ".join(repr(folded[match]) for match in close) + "?"
    elif choices:
        hint = "Choose from: " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else ".")
    else:
        hint = "There are none to choose from."
    return InputError(f"Unknown {kind} {str(name)!r}. {hint}")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    known = list(choices)
    if value not in known:
        raise unknown(name, value, known)


def check_count(name: str, value: Any, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"from {low} to {int(high):,}"
        raise InputError(f"{name} must be a whole number, {span}; got {value!r}.")


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or not low <= value <= high:
        raise InputError(f"{name} must be a finite number in [{low:g}, {high:g}]; got {value!r}.")


def check_level(level: Any) -> None:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


def proportion(name: str, value: object) -> Fraction:
    """A number in (0, 1] written as 0.3, '3/10' or '30%'."""
    text = str(value).strip()
    try:
        number = Fraction(text[:-1].strip()) / 100 if text.endswith("%") else Fraction(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{name} must look like 0.3, 3/10 or 30%; got {value!r}.") from None
    if not 0 < number <= 1:
        raise InputError(f"{name} must be above 0 and at most 1; got {value!r}.")
    return number
