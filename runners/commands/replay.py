"""The command replay."""

import math
import traceback
from argparse import Namespace
from pathlib import Path

import numpy as np

from runners.api.studies import Result, load
from runners.config.study import study_from
from runners.output import console
from runners.sweep.plan import plan, select
from runners.threads import one_thread
from simstudy.errors import InputError, check_count
from simstudy.redraws.redrawn import replay_redraw
from simstudy.replication import Outcome, Replication


def main(args: Namespace) -> int:
    """Exit 1 if the replication fails again."""
    result = load(args.folder)
    manifest = result.manifest
    if manifest.config is None:
        raise InputError(f"{args.folder} was run from Python. Use simstudy.replay(study, rep, seed, ...) there.")
    if not all("=" in text for text in args.labels):
        raise InputError("Choose the replication with rep=N, and cells with labels such as design=SR.")
    labels = dict(text.split("=", 1) for text in args.labels)
    if "rep" not in labels:
        labels = _first_failure(result, labels) | labels
    rep = _number("rep", labels.pop("rep"), math.inf)
    redraw = _number("redraw", labels.pop("redraw", "0"), manifest.redraws - 1)
    which = f"rep={rep}" if manifest.redraws == 1 else f"rep={rep}, redraw={redraw}"

    config_dir = args.config_dir
    if config_dir is None and manifest.config_dir:
        config_dir = Path(manifest.config_dir)
    entries = select(plan(study_from(manifest.config, config_dir), manifest.redraws), labels)
    if {entry.cell.key for entry in entries} - {cell.key for cell in result.cells}:
        console.notice("The code or data changed since the run. The random numbers are the same.")
    replication = Replication(manifest.seed, rep)
    status = 0
    for entry in entries:
        print(f"{entry}, seed={manifest.seed}, {which}")
        try:
            with one_thread():
                outcome = replay_redraw(replication, entry.cell, redraw)
        except Exception:
            print(traceback.format_exc())
            status = 1
        else:
            _print_outcome(outcome)
    return status


def _number(name: str, text: str, most: float) -> int:
    check_count(name, int(text) if text.isdecimal() else text, 0, most)
    return int(text)


def _first_failure(result: Result, labels: dict[str, str]) -> dict[str, str]:
    """The labels and the number of the first failed replication that has these labels."""
    failures = result.failures
    for name, value in labels.items():
        if name in failures:
            failures = failures[failures[name].astype(str) == value]
    if failures.empty:
        raise InputError("No replication failed there. Choose one with rep=N.")
    names = [name for name in (*result.cells[0].labels, "rep", "redraw") if name in failures]
    return {name: str(failures.iloc[0][name]) for name in names}


def _print_outcome(outcome: Outcome) -> None:
    fit, truth, _ = outcome
    fields = {"estimate": fit.estimate, "se_finite": fit.se_finite, "se_super": fit.se_super, "truth_finite": truth}
    print("".join(f"  {name}={np.ravel(values).tolist()}" for name, values in fields.items()))
