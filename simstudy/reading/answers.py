"""Telling answers from what stands for no answer: codes such as -999, words such as "Don't know", and errors."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.arrays import Floats
from simstudy.reading.codebook import Variable
from simstudy.reading.dates import is_date

MissingCodes = str | float | Sequence[Any] | Mapping[str, Any] | None

_SURELY = re.compile(
    r"(i )?(do(es)? ?n[o']?t|did ?n[o']?t|can ?n?[o']?t) (know|remember|recall|say|answer|respond)"
    r"|(i )?(prefers?|would rather|rather|do(es)? ?n[o']?t (want|wish)) (not )?(to )?(say|answer|respond|disclose)"
    r"|(refus(ed?|es)|declined?) to (say|answer|respond|state)"
    r"|no (answer|data)|dk|dnk|n/?a|ns/n[rc]|niu|not (applicable|asked|answered|stated|ascertained|in universe)"
    r"|inapplicable|does ?n[o']?t apply|(system |user )?missing( value| data)?|(valid|legitimate|logical) skip"
    r"|no sabe|no responde|no contesta|no aplica|ne sai[st] pas|sans r\u00e9ponse|n\u00e3o sabe"
    r"|weiss nicht|keine angabe"
)
# These can also be answers: a person may refuse an offer, or show no response to a drug.
_PERHAPS = re.compile(
    r"refus(ed?|al)|declined|unknown|unsure|skip(ped)?|blank|rf|no (response|reply|information)|non-? ?response"
    r"|not (known|sure|available|reported|recorded)"
)
_USUAL_CODES = [
    int(first * (length - 1) + last) for length in range(2, 9) for first, last in ("77", "88", "97", "98", "99")
]
_USUAL_CODES += [-code for code in (7, 8, 9, 66, 96, 666, *_USUAL_CODES)]


def _wording(text: str) -> list[str]:
    """The text, and the parts of one such as "-99. Don't know / refused"."""
    text = values.fold(text).replace("\u2019", "'").replace("\u00b4", "'")
    text = re.sub(r"^\W*\d+\W+|\s*\(.*\)$|[.!]$", "", text).strip("[]() ")
    return [text, *re.split(r"\s*(?:[/,;]| or )\s*", text)[:1]]


def surely_no_answer(text: str) -> bool:
    return any(_SURELY.fullmatch(part) for part in _wording(text))


def perhaps_no_answer(text: str) -> bool:
    return any(_SURELY.fullmatch(part) or _PERHAPS.fullmatch(part) for part in _wording(text))


def no_answer_codes(labels: Mapping[Any, str], column: pd.Series) -> list[Any]:
    """The codes whose labels say that there is no answer, unless the other labels show that they are answers."""
    doubtful = [code for code, label in labels.items() if perhaps_no_answer(label)]
    if not doubtful:
        return []
    answers = {code: values.fold(label) for code, label in labels.items() if code not in doubtful}
    is_one_of_two = len({*answers, *column.dropna().unique()} - set(doubtful)) < 2

    def is_an_answer(code: Any) -> bool:
        if not isinstance(code, str) and (code < 0 or code in _USUAL_CODES):
            return False
        if is_one_of_two:  # Such as "Knows" and "Does not know".
            return True
        if surely_no_answer(labels[code]):
            return False
        is_between = bool(answers) and min(answers) < code < max(answers)
        last_word = values.fold(labels[code]).split()[-1]
        return code == 0 or is_between or any(label.endswith(last_word) for label in answers.values())

    return [code for code in doubtful if not is_an_answer(code)]


class NamedCode(NamedTuple):
    """A code that the user says is missing. Without a `column`, it is so in every column."""

    column: str | None
    code: str


def named_codes(missing: MissingCodes) -> list[NamedCode]:
    """From "-999,-888", "age=98,99", a list of such, or a mapping from columns to codes."""
    if missing is None:
        return []
    if isinstance(missing, Mapping):
        return [NamedCode(str(name), found.code) for name, codes in missing.items() for found in named_codes(codes)]
    named = []
    for item in missing if pd.api.types.is_list_like(missing) else [missing]:  # type: ignore[union-attr]
        if isinstance(item, NamedCode):
            named.append(item)
            continue
        column = None
        for part in values.cell_text(item).split(","):
            if "=" in part:
                column, part = map(str.strip, part.rsplit("=", 1))
            if part.strip():
                named.append(NamedCode(column, part.strip()))
    return named


def non_answers(column: pd.Series, variable: Variable, named: list[str], decimal: str, is_category: bool) -> np.ndarray:
    """Which cells stand for a missing value, besides those that `values.MISSING` spells."""
    codes = [*variable.no_answer, *named]
    parsed = (values.parse_number(code, ".") for code in codes)
    numeric_codes = [number for number in parsed if number is not None]
    if column.dtype == np.float32:
        return np.isin(column, np.array(numeric_codes, np.float32))
    if pd.api.types.is_numeric_dtype(column):
        return np.isin(column.to_numpy(float, na_value=np.nan), numeric_codes)
    plain = values.plain_numbers(column)
    if plain is not None:
        return np.isin(plain, numeric_codes)

    index, texts = values.distinct(column, values.fold)
    gone = {text for text in texts if values.STATA_GAP.fullmatch(text) or values.SHEET_ERROR.fullmatch(text)}
    gone |= {values.fold(code) for code in named}
    gone |= {values.fold(variable.labels[code]) for code in codes if code in variable.labels}
    if not variable.by_label:
        gone |= {values.fold(code) for code in variable.no_answer}
        if numeric_codes:
            gone |= {text for text in texts if values.parse_number(text, decimal) in numeric_codes}
        if not is_category:
            gone |= _words_among_quantities(set(texts) - gone - values.MISSING)
    return np.array([text in gone and text not in values.MISSING for text in texts], bool)[index]


def _words_among_quantities(texts: set[str]) -> set[str]:
    """Words for no answer among numbers, dates, or yes and no. Among other words, they are a category like the rest."""
    others = set()
    words = set()
    for text in texts:
        if text[-1].isdigit():
            others.add(text)
        elif perhaps_no_answer(text):
            words.add(text)
        elif text in values.YES_NO or is_quantity(text):
            others.add(text)
        else:
            return set()
    if not words or len(others) < 2:
        return set()
    if others <= values.YES_NO.keys():
        return set(filter(surely_no_answer, words))
    return words if all(map(is_quantity, others)) else set()


def is_quantity(text: str) -> bool:
    """Whether a folded cell is a number or a date."""
    return any(values.parse_number(text, mark) is not None for mark in ".,") or is_date(text)


def likely_codes(numbers: Floats, variable: Variable) -> list[int]:
    """Numbers such as -999 or 99 that stand apart from the rest of their column, and have no label to explain them."""
    is_usual = pd.Series(numbers).isin(_USUAL_CODES).to_numpy()
    if not is_usual.any():
        return []
    rest = numbers[~is_usual & ~np.isnan(numbers)]
    if not len(rest):
        return []
    low = rest.min()
    high = rest.max()
    most_repeats = np.unique(rest, return_counts=True)[1].max()
    likely = []
    for code, count in zip(*np.unique(numbers[is_usual].astype(int), return_counts=True), strict=True):
        only_negative = code < 0 <= low
        far_out = max(code - high, low - code) > (high - low) / 2 and len(rest) >= 10
        heaped = abs(code) > 100 and count >= 3 * most_repeats
        if (only_negative or far_out or heaped) and str(code) not in variable.labels:
            likely.append(int(code))
    return likely
