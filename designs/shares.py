"""The treated share, as people write it."""

import re
from fractions import Fraction
from typing import NamedTuple

from simstudy.errors import InputError, proportion

LARGEST_SIMPLE_DENOMINATOR = 12


class Share(NamedTuple):
    """A treated share l/k, and a notice if it is not exactly what was written."""

    fraction: Fraction
    notes: tuple[str, ...] = ()


def read_share(value: object) -> Share:
    """A share written as 0.3, "3/10" or "30%". A rounded decimal such as 0.333 is read as a simple fraction."""
    share = proportion("The treated share", value)
    if share == 1:
        raise InputError("The treated share must be below 1, or there is no control arm.")
    text = str(value).strip()
    places = _decimal_places(text)
    if places >= 3:
        simple = share.limit_denominator(LARGEST_SIMPLE_DENOMINATOR)
        last_place = Fraction(1, 10 ** min(places, 12))  # Later digits are a float's own rounding.
        if 0 < simple < 1 and 0 < abs(share - simple) < last_place:
            return Share(fraction=simple, notes=(f"The treated share {text} was read as {simple}.",))
    return Share(fraction=share)


def _decimal_places(text: str) -> int:
    decimals = re.search(r"\.(\d+)", text)
    places = len(decimals[1]) if decimals else 0
    if text.endswith("%"):
        places += 2
    return places
