"""Running a study into a result folder, picking up whatever is already there."""

import dataclasses
import math
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import joblib

from runners import console
from runners.files import PathLike, versions
from runners.output import names
from runners.sweep import spec
from runners.sweep.backends import Dask, Joblib
from runners.sweep.plan import Entry, plan, settings
from runners.sweep.result import Result
from runners.sweep.scheduler import Scheduler
from runners.sweep.store import MANIFEST, Store
from runners.sweep.study import Precision, Study
from runners.sweep.trial import Trial
from runners.sweep.worker import one_thread
from simstudy.errors import InputError, check_choice, check_count
from simstudy.replication import Outcome, Replication

MAX_REPS = 10_000_000
FIRST_CHECK, GROWTH = 200, 1.25  # Where a precision target is tested. Fixed, so that resuming stops alike.
BYTES_PER_ROW = 45
WORTH_WORKERS = 4.0  # Seconds of work below which starting workers costs more than it saves.


def run(
    study: Study,
    reps: int = 2000,
    seed: int = 0,
    jobs: int = 1,
    out: PathLike | None = None,
    *,
    precision: Precision | None = None,
    backend: Dask | None = None,
    theory: bool = False,
    verbose: bool = False,
) -> Result:
    """Run `reps` replications of every cell. With `out`, they are stored there and a rerun resumes."""
    folder = Path(out) if out is not None else Path(tempfile.mkdtemp(prefix="simstudy-"))
    sweep = Sweep(study, reps, seed, jobs, folder, verbose)
    if out is None:
        sweep.store.temporary = True
        weakref.finalize(sweep.store, shutil.rmtree, folder, ignore_errors=True)
    sweep.prepare(theory)
    with sweep.store.locked():
        return sweep.run(precision, backend)


def replay(study: Study, rep: int, seed: int = 0, **labels: Any) -> Outcome:
    """Rerun one replication of the one cell with these labels, here, letting any error through."""
    check_count("rep", rep, 0)
    entries = select(plan(study), labels)
    if len(entries) != 1:
        raise InputError(f"These labels fit {len(entries)} cells. Give more, such as: {entries[0]}.")
    with one_thread():
        return Replication(seed, rep).outcome(entries[0].cell)


def select(entries: Sequence[Entry], labels: Mapping[str, Any]) -> list[Entry]:
    for name, value in labels.items():
        check_choice("label", name, entries[0].labels)
        check_choice(name, str(value), dict.fromkeys(str(entry.labels[name]) for entry in entries))
        entries = [entry for entry in entries if str(entry.labels[name]) == str(value)]
    return list(entries)


class Sweep:
    def __init__(self, study: Study, reps: int, seed: int, jobs: int, folder: Path, verbose: bool) -> None:
        check_count("reps", reps, 1, MAX_REPS)
        check_count("seed", seed, 0, 2**63 - 1)
        if jobs != -1:
            check_count("jobs (-1 for every core)", jobs, 1, 1024)
        self.study, self.reps, self.seed, self.jobs, self.verbose = study, int(reps), int(seed), jobs, verbose
        self.store, self.outputs = Store(folder), names.optional(study.grid, study.table.published)
        self.say: Callable[[str], None] = cache(console.notice) if verbose else lambda text: None

    def _previous(self) -> dict[str, Any]:
        """The folder's manifest, if it is this study's. Anything else is refused."""
        folder = self.store.folder
        if not (folder / MANIFEST).exists():
            if clash := [name for name in (*names.ALWAYS, *self.outputs) if (folder / name).exists()]:
                raise InputError(f"{folder} already has a {clash[0]} that is not from simstudy. Choose another out=.")
            return {"settings": {}, "cells": []}
        old = self.store.manifest()
        changes = spec.differences(
            {"name": old["name"], "seed": old["seed"]}, {"name": self.study.name, "seed": self.seed}
        )
        for role, now in settings(self.study).items():
            for label in now.keys() & old["settings"][role].keys():
                changes += spec.differences(old["settings"][role][label], now[label], f"{role}.{label}")
        if changes:
            listed = "\n  ".join(changes[:10])
            raise InputError(f"{folder} holds another study. It differs in:\n  {listed}\nChoose another out=.")
        return old

    def prepare(self, theory: bool = False) -> None:
        """Check everything and fix each cell's facts. Nothing is written."""
        old = self._previous()
        with one_thread():
            self.entries = plan(self.study)
            facts = {cell["key"]: cell["facts"] for cell in old["cells"]}
            trial = Trial(self.seed, self.study.level, self.say)
            new = sorted((e for e in self.entries if e.cell.key not in facts), key=lambda entry: entry.batch)
            for entry in new:  # Samples first: they need no compiled code, so their mistakes show at once.
                trial.sample(entry)
            for entry in new:
                facts[entry.cell.key] = facts.get(entry.cell.key) or trial.facts(entry)
            self.cells = [
                {
                    "labels": entry.labels,
                    "key": entry.cell.key,
                    "reps": self.reps,
                    "facts": facts[entry.cell.key],
                    "theory": trial.theory(entry, facts[entry.cell.key]["terms"], theory),
                }
                for entry in self.entries
            ]
        old_keys = {repr(cell["labels"]): cell["key"] for cell in old["cells"]}
        if stale := sum(old_keys.get(repr(cell["labels"]), cell["key"]) != cell["key"] for cell in self.cells):
            self.say(f"The code or data of {stale} cell(s) changed, so they are recomputed.")
        terms = {cell["key"]: cell["facts"]["terms"] for cell in self.cells}
        self.scheduler = Scheduler(self.entries, terms, self.store, self.seed)

    def _wanted(self) -> dict[str, int]:
        return {cell["key"]: cell["reps"] for cell in sorted(self.cells, key=lambda cell: cell["reps"])}

    def cost(self) -> tuple[float, float, int]:
        """The seconds of work and the bytes of disk that remain, and the number of workers to use."""
        with one_thread():
            jobs = self.scheduler.missing(self._wanted())
        seconds = sum(job.seconds for job in jobs)
        rows = sum(len(job.reps) * len(self.scheduler.terms[cell.key]) for job in jobs for cell in job.cells)
        automatic = joblib.cpu_count() if seconds > WORTH_WORKERS else 1
        return seconds, rows * BYTES_PER_ROW, automatic if self.jobs == -1 else self.jobs

    def run(self, precision: Precision | None = None, backend: Dask | None = None, **provenance: Any) -> Result:
        """The caller holds the store's lock."""
        old = self._previous()
        known = old["settings"]
        manifest = {
            "name": self.study.name,
            "seed": self.seed,
            "level": self.study.level,
            "table": dataclasses.asdict(self.study.table),
            "settings": {role: known.get(role, {}) | now for role, now in settings(self.study).items()},
            "outputs": sorted({*old.get("outputs", ()), *self.outputs}),
            "versions": versions(),
            **provenance,
            "cells": self.cells,
        }
        self.store.scan(self.seed, verify=True)
        for path in self.store.damaged:
            self.say(f"{path} is damaged, so it is ignored and its replications are recomputed.")
        workers = self.cost()[2]
        result = Result(manifest, self.store)
        growing = list(result.comparisons) if precision else []
        for cell in self.cells if precision else ():
            cell["reps"] = min(FIRST_CHECK, self.reps)
        with ExitStack() as stack:
            stack.enter_context(one_thread())
            runner = stack.enter_context((backend or Joblib()).start(workers))
            show = stack.enter_context(console.progress(self.study.name, self.verbose))
            while True:
                self.store.save_manifest(manifest)
                self.scheduler.complete(self._wanted(), runner, workers, show)
                growing = [cells for cells in growing if precision and self._needs_more(result, cells, precision)]
                if not growing:
                    return result
                for cell in (cell for cells in growing for cell in cells):
                    cell["reps"] = min(math.ceil(cell["reps"] * GROWTH), self.reps)

    def _needs_more(self, result: Result, cells: list[dict[str, Any]], precision: Precision) -> bool:
        figures = [series.figures[precision.metric] for series in result.series(cells)]
        if all(f.mcse <= precision.target * (abs(f.value) if precision.relative else 1) for f in figures):
            return False
        if cells[0]["reps"] == self.reps:
            self.say(f"Some comparisons reached the cap of {self.reps:,} replications before the precision target.")
        return cells[0]["reps"] < self.reps
