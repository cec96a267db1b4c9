"""The exceptions, and the checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

MOST_CHOICES_LISTED = 20


class SimstudyError(Exception):
    """The root of every error that simstudy raises on purpose. Catch it to catch them all.

    Examples
    --------
    >>> import simstudy
    >>> try:
    ...     simstudy.Assignment([0, 1, 2])
    ... except simstudy.SimstudyError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(SimstudyError, ValueError):
    """A setting or a file cannot be used. The message gives the cause and the remedy.

    It is also a `ValueError`.

    Examples
    --------
    >>> import simstudy
    >>> covariates = simstudy.Covariates([30, 40], names=("age",))
    >>> try:
    ...     covariates.select("aeg")
    ... except simstudy.InputError as error:
    ...     print(error)
    Unknown covariate 'aeg'. Did you mean 'age'?
    """


class DesignError(SimstudyError):
    """A design found no assignment for these covariates, as when no draw meets its balance criterion.

    Examples
    --------
    No split of these four units gives the arms nearly equal means:

    >>> import numpy as np
    >>> import simstudy
    >>> design = simstudy.Stratified(criterion=simstudy.Mahalanobis(threshold=0.01, max_draws=100))
    >>> try:
    ...     design.assign(simstudy.Covariates([0, 0, 0, 1]), np.random.default_rng(0))
    ... except simstudy.DesignError:
    ...     print("No draw was accepted.")
    No draw was accepted.
    """


class EstimationError(SimstudyError):
    """An estimate does not exist for these data. A study counts that as a failed replication, and goes on.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.Assignment([1, 1, 0, 0])
    >>> ages = simstudy.Covariates([30, 40, 50, 60])
    >>> data = simstudy.Observed(ages, assignment.treatment, np.array([5.0, 7, 1, 2]), 0.5, takeup=np.zeros(4))
    >>> try:
    ...     simstudy.Unadjusted().fit(data, assignment, simstudy.LATE())
    ... except simstudy.EstimationError as error:
    ...     print(error)
    There are no compliers: assignment does not change take-up.
    """


class MachineFault(SimstudyError):
    """Memory, a disk or an installation failed. That says nothing of a method, so it is never stored as its failure."""


def stop_at_machine_fault(error: BaseException) -> None:
    """Call this before counting an error as a method's failure. A library may have raised its own error from one."""
    if isinstance(error, MachineFault):
        raise error
    for suspect in (error, error.__cause__):
        if isinstance(suspect, MemoryError):
            remedy = "Lower jobs= or n, or free some memory"
        elif isinstance(suspect, OSError | ImportError):
            remedy = "Put that right"
        else:
            continue
        raise MachineFault(
            f"The machine failed, and not the method ({type(suspect).__name__}: {suspect}). "
            f"It is not counted as a failed replication. {remedy}, and rerun to resume."
        ) from error


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """An error for a name that does not exist, with the closest ones that do."""
    choices = [str(choice) for choice in known]
    by_folded_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), by_folded_case, n=3, cutoff=0.6)
    if close:
        suggestions = " or ".join(repr(by_folded_case[match]) for match in close)
        hint = f"Did you mean {suggestions}?"
    elif len(choices) > MOST_CHOICES_LISTED:
        hint = f"Choose from: {', '.join(choices[:MOST_CHOICES_LISTED])}, ..."
    elif choices:
        hint = f"Choose from: {', '.join(choices)}."
    else:
        hint = "There are none to choose from."
    return InputError(f"Unknown {kind} {str(name)!r}. {hint}")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    known = list(choices)
    if value not in known:
        raise unknown(name, value, known)


def check_count(name: str, value: Any, low: int, high: float = math.inf) -> None:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"from {low} to {int(high):,}"
        raise InputError(f"{name} must be a whole number, {span}; got {value!r}.")


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    is_finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_finite or not low <= value <= high:
        raise InputError(f"{name} must be a finite number in [{low:g}, {high:g}]; got {value!r}.")


def check_level(level: Any) -> None:
    is_number = isinstance(level, Real) and not isinstance(level, bool)
    if not is_number or not 0 < float(level) < 1:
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


def listed(names: Iterable[object], most: int = 8) -> str:
    items = [repr(str(name)) for name in names]
    text = ", ".join(items[:most])
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text
