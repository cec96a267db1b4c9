"""The arms of a trial: their names, their shares, and the contrasts between them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.errors import InputError, check_choice, check_count, listed

MOST_ARMS = 16
TWO_ARMS = np.array([-1.0, 1.0])  # The contrast of treated and control.


@dataclass(frozen=True)
class Arms:
    """Each full group has `counts` units in the arms. The first arm is the control."""

    names: tuple[str, ...]
    counts: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def shares(self) -> Floats:
        return np.array(self.counts) / sum(self.counts)

    @property
    def treated(self) -> Fraction:
        """The share that is in any arm but the control."""
        return 1 - Fraction(self.counts[0], sum(self.counts))

    @property
    def factors(self) -> tuple[str, ...]:
        """Empty unless the names are those of a factorial design."""
        factors = tuple(self.names[2**j] for j in range(len(self).bit_length() - 1))
        return factors if len(factors) > 1 and self.names == _factorial_names(factors) else ()

    def has_factor(self) -> Ints:
        """By arm and factor, 1 or 0."""
        return np.arange(len(self))[:, None] >> np.arange(len(self.factors)) & 1


ArmsLike = str | Sequence[str] | Mapping[str, int] | Arms


def _factorial_names(factors: Sequence[str]) -> tuple[str, ...]:
    """Factor j is given in the arms whose number has bit j set."""
    given = ([name for j, name in enumerate(factors) if arm >> j & 1] for arm in range(2 ** len(factors)))
    return tuple("+".join(names) or "control" for names in given)


def factorial(factors: Sequence[str]) -> Arms:
    if not 2 <= len(factors) <= math.log2(MOST_ARMS):
        raise InputError(f"A factorial design has 2 to 4 factors, each given or not; got {len(factors)}.")
    return read_arms(list(_factorial_names([str(name).strip() for name in factors])))


def read_arms(given: Any) -> Arms:
    """From "control:2,cash:1", a mapping, a list of names for equal arms, or factors as in "cash*training"."""
    if isinstance(given, Arms):
        return given
    if isinstance(given, str) and "*" in given and "," not in given:
        return factorial(given.split("*"))
    if isinstance(given, str):
        pairs = [_name_and_count(part) for part in given.split(",")]
    elif isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, Sequence):
        pairs = [(name, 1) for name in given]
    else:
        raise InputError(f"arms must name each arm, as in 'control:2,cash:1,training:1'; got {given!r}.")
    names = tuple(str(name).strip() for name, _ in pairs)
    if not 2 <= len(names) <= MOST_ARMS:
        raise InputError(f"A trial needs 2 to {MOST_ARMS} arms by name, such as control:2,cash:1; got {given!r}.")
    folded = [" ".join(name.split()).casefold() for name in names]
    if "" in folded or len(set(folded)) < len(names):
        raise InputError(f"Each arm needs a label of its own, whatever the case; got {listed(names, MOST_ARMS)}.")
    for name, (_, count) in zip(names, pairs, strict=True):
        check_count(f"The count of the arm {name!r}", count, 1, 10**9)
    counts = [int(count) for _, count in pairs]
    return Arms(names, tuple(count // math.gcd(*counts) for count in counts))


def _name_and_count(text: str) -> tuple[str, Any]:
    name, colon, count = text.rpartition(":")
    if not colon:
        return text, 1
    return name, int(count) if count.strip().isdecimal() else count


def by_arm(groups: Ints, treatment: Ints, arms: int) -> Ints:
    """How many units each group has in each arm."""
    return np.bincount(groups * arms + treatment, minlength=(groups.max() + 1) * arms).reshape(-1, arms)


def against_control(arms: Arms) -> dict[str, Floats]:
    identity = np.eye(len(arms))
    return {f"{arms.names[arm]} - {arms.names[0]}": identity[arm] - identity[0] for arm in range(1, len(arms))}


def factorial_effects(arms: Arms) -> dict[str, Floats]:
    """A main effect is averaged over the other factors. An interaction is a difference of such differences."""
    signs = 2.0 * arms.has_factor() - 1
    count = len(arms.factors)
    effects = {}
    for size in range(1, count + 1):
        for chosen in itertools.combinations(range(count), size):
            name = " x ".join(arms.factors[j] for j in chosen)
            effects[name] = signs[:, chosen].prod(axis=1) / 2 ** (count - size)
    return effects


def read_contrasts(arms: Arms, given: Any) -> dict[str, Floats]:
    """By name, each contrast's weight on each arm.

    `given` lists names such as "cash - training", or maps a name to weights by arm. By default there are a factorial
    design's effects, or else each arm against the control.
    """
    if not given:
        return factorial_effects(arms) if arms.factors else against_control(arms)
    if isinstance(given, Mapping):
        return {str(name): _weights(arms, str(name), weights) for name, weights in given.items()}
    identity = np.eye(len(arms))
    known = factorial_effects(arms)
    for one, other in itertools.permutations(range(len(arms)), 2):
        known[f"{arms.names[one]} - {arms.names[other]}"] = identity[one] - identity[other]
    by_spelling = {name.replace(" ", "").casefold(): name for name in known}
    contrasts = {}
    for text in [given] if isinstance(given, str) else given:
        name = by_spelling.get(str(text).replace(" ", "").casefold(), text)
        if name not in known and "=" in str(text):
            name, weights = str(text).split("=", 1)
            contrasts[name.strip()] = _weights(arms, name, dict(_name_and_weight(part) for part in weights.split(",")))
            continue
        check_choice("contrast", name, known)
        contrasts[name] = known[name]
    return contrasts


def _name_and_weight(text: str) -> tuple[str, str]:
    name, _, weight = text.rpartition(":")
    return name.strip(), weight


def _weights(arms: Arms, name: str, given: Any) -> Floats:
    advice = f"The contrast {name!r} needs weights by arm that add up to 0, such as cash:0.5,training:0.5,control:-1."
    if not isinstance(given, Mapping):
        raise InputError(advice)
    weights = np.zeros(len(arms))
    for arm, weight in given.items():
        check_choice("arm", str(arm), arms.names)
        try:
            weights[arms.names.index(str(arm))] = float(Fraction(str(weight).strip()))
        except (ValueError, ZeroDivisionError):
            raise InputError(advice) from None
    if not weights.any() or abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise InputError(advice)
    return weights
