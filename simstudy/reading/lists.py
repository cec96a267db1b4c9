"""Answers to a question with several choices, such as 1,3, which look like numbers with a decimal comma."""

import re
from collections.abc import Iterable

from simstudy.values import MISSING

MOST_CHOICES = 20
_LIST = re.compile(r"[1-9]\d?(,[1-9]\d?)*")


def _lists(texts: Iterable[str]) -> list[list[int]]:
    """The cells with several choices. Empty if any cell could not be a choice or a list of different ones."""
    choices: set[int] = set()
    lists = []
    for text in texts:
        if text in MISSING or text == "0":
            continue
        if not _LIST.fullmatch(text):
            return []
        chosen = [int(part) for part in text.split(",")]
        choices.update(chosen)
        if len(set(chosen)) < len(chosen) or len(choices) > MOST_CHOICES:
            return []
        if len(chosen) > 1:
            lists.append(chosen)
    return lists


def may_be_lists(texts: Iterable[str]) -> bool:
    return bool(_lists(texts))


def likely_lists(texts: Iterable[str]) -> bool:
    """Survey tools write the choices in order, and decimals seldom all rise so. Halves, such as 2,5, do not count."""
    lists = _lists(texts)
    return len({chosen[-1] for chosen in lists}) > 1 and all(chosen == sorted(chosen) for chosen in lists)
