"""Reading the key=value words of a command line, in Hydra's grammar."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from simstudy.errors import InputError

MAX_RUNS = 1000
PATH_KEYS = ("out", "data", "hydra.run.dir", "hydra.sweep.dir")


class Run(NamedTuple):
    """One run of a --multirun, and a name for its folder."""

    overrides: list[str]
    subfolder: str = ""


def parse(overrides: Sequence[str]) -> list[Override]:
    parser = OverridesParser.create()
    parsed = []
    for text in overrides:
        try:
            parsed += parser.parse_overrides([text])
        except HydraException:
            raise InputError(f"Cannot read {text!r}. Write key=value or key=[a,b], and quote odd characters.") from None
    return parsed


def multirun(overrides: Sequence[str]) -> list[Run]:
    """A run for each combination of the swept values."""
    alternatives = []
    swept = []
    for place, (text, override) in enumerate(zip(overrides, parse(overrides), strict=True)):
        if not override.is_sweep_override():
            alternatives.append([text])
            continue
        if not override.is_discrete_sweep():
            raise InputError(f"{text} has no list of values. Write them out, or use range().")
        values = [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
        alternatives.append(values or [text])
        swept.append(place)
    runs = []
    for chosen in itertools.islice(itertools.product(*alternatives), MAX_RUNS + 1):
        name = ",".join(chosen[place] for place in swept)
        runs.append(Run(list(chosen), subfolder=re.sub(r"[^\w.,=+-]", "_", name)))
    if len(runs) > MAX_RUNS or len({run.subfolder for run in runs}) < len(runs):
        raise InputError(f"--multirun takes at most {MAX_RUNS:,} runs, all different. Use grid axes for larger sweeps.")
    return runs


def quote_paths(overrides: Sequence[str], commas_sweep: bool = False) -> list[str]:
    """Paths may hold characters that Hydra's grammar reserves."""
    result = []
    for text in overrides:
        key, _, value = text.partition("=")
        is_path = key in PATH_KEYS and value not in ("", "null")
        is_quoted = re.fullmatch(r"""['"].*['"]""", value)
        is_sweep = commas_sweep and "," in text
        if is_path and not is_quoted and not is_sweep:
            text = f"{key}={quoted(os.path.expanduser(value))}"
        result.append(text)
    return result


def quoted(text: str) -> str:
    """Hydra takes a backslash as it is, except in a run of them before a quote."""
    text = re.sub(r"(\\+)(?='|$)", r"\1\1", text)
    return "'" + text.replace("'", "\\'") + "'"
