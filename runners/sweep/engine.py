"""Running a study into a result folder, picking up whatever is already there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import joblib

from runners.files.documents import Document
from runners.installation import versions
from runners.results import file_names
from runners.results.manifest import CellRecord, Manifest
from runners.results.own_metrics import built_metrics, own_figure, try_metrics, with_own_metrics
from runners.results.store import Store, temporary_store
from runners.results.study import StudyResults
from runners.sweep.backends import Dask, Joblib
from runners.sweep.plan import Entry, plan, settings
from runners.sweep.rehearsal import Rehearsal, Truths
from runners.sweep.resuming import earlier_run, set_aside_damaged_manifest
from runners.sweep.scheduler import Scheduler, ShowProgress
from runners.sweep.study import Precision, Study
from runners.threads import one_thread
from simstudy.errors import check_choice, check_count
from simstudy.heard import LISTENER
from simstudy.measurement import UNKNOWN
from simstudy.metrics import NAMES
from simstudy.redraws.redrawn import draws_batches, fits_batches
from simstudy.redraws.totals import MAX_REDRAWS, simulate_cells

MAX_REPS = 10_000_000
# Where a precision target is tested. These are fixed, so that a resumed run stops where a fresh one would.
FIRST_CHECK = 200
GROWTH = 1.25
TRIAL_REPS = 8
BYTES_PER_ROW = 45
BYTES_PER_ROW_WITH_TOTALS = 150
WORTH_WORKERS = 4.0  # Seconds of work below which starting workers costs more than it saves.


class Request(NamedTuple):
    """A study, and how to run it. `config` and `config_dir` are kept with the results, for `replay`."""

    study: Study
    reps: int
    seed: int
    jobs: int
    theory: bool = False
    precision: Precision | None = None
    backend: Dask | None = None
    config: Document | None = None
    config_dir: str | None = None
    redraws: int = 1


class Cost(NamedTuple):
    """What remains to be done, and the number of workers to do it with."""

    seconds: float
    disk_bytes: int
    workers: int


class Sweep:
    """Making one checks everything and tries each new cell. Nothing is written until `run`."""

    def __init__(
        self, request: Request, store: Store, say: Callable[[str], None], truths: Truths | None = None
    ) -> None:
        """`truths` keeps true values from one sweep to the next."""
        check_count("reps", request.reps, 1, MAX_REPS)
        check_count("redraws", request.redraws, 1, MAX_REDRAWS)
        check_count("seed", request.seed, 0, 2**63 - 1)
        if request.jobs != -1:
            check_count("jobs (-1 for every core)", request.jobs, 1, 1024)
        self.request = request._replace(reps=int(request.reps), seed=int(request.seed), redraws=int(request.redraws))
        self.store = store
        self.say = say
        self.metrics = built_metrics(request.study.metrics)
        if request.precision is not None:
            check_choice("precision.metric", request.precision.metric, [*NAMES, *self.metrics])
        rehearsal = Rehearsal(self.request.seed, request.study.level, say, {} if truths is None else truths)
        with one_thread():
            entries = plan(request.study, self.request.redraws)
            old = earlier_run(store, request.study, self.request.seed, [entry.cell.key for entry in entries])
            with LISTENER.listening():  # The run will count these warnings.
                self.cells = self._rehearse(rehearsal, entries, old.cells if old else [])
        if old is not None:
            self._say_what_changed(old)
        if self.request.redraws > 1:
            self._say_what_loops(entries)
        terms = {cell.key: cell.facts.terms for cell in self.cells}
        entries = [_with_truth(entry, record) for entry, record in zip(entries, self.cells, strict=True)]
        self.scheduler = Scheduler(entries, terms, store, self.request.seed)
        if self.metrics:
            self._try_metrics(entries)

    def _try_metrics(self, entries: Sequence[Entry]) -> None:
        """On a few replications of the first comparison, so that a mistake in one shows before the run."""
        manifest = self._manifest(old=None)
        cells = [replace(cell, reps=TRIAL_REPS) for cell in manifest.comparisons[0]]
        wanted = wanted_reps(cells)
        chosen = list({entry.cell.key: entry.cell for entry in entries if entry.cell.key in wanted}.values())
        terms = {cell.key: self.scheduler.terms[cell.key] for cell in chosen}
        with one_thread():
            block = simulate_cells(chosen, list(map(len, terms.values())), self.request.seed, range(TRIAL_REPS))
        store = temporary_store()
        store.add(terms, self.request.seed, range(TRIAL_REPS), block)
        try_metrics(StudyResults(replace(manifest, cells=cells), store), self.metrics)

    def _rehearse(
        self, rehearsal: Rehearsal, entries: Sequence[Entry], old_cells: Sequence[CellRecord]
    ) -> list[CellRecord]:
        facts = {cell.key: cell.facts for cell in old_cells}
        new = sorted((entry for entry in entries if entry.cell.key not in facts), key=lambda entry: entry.batch)
        for entry in new:  # Samples first: they need no compiled code, so their mistakes show at once.
            rehearsal.sample(entry)
        for entry in new:
            if entry.cell.key not in facts:
                facts[entry.cell.key] = rehearsal.facts(entry)

        cells = []
        for entry in entries:
            own_facts = facts[entry.cell.key]
            theory = rehearsal.theory(entry, own_facts.terms, self.request.theory)
            cells.append(CellRecord(entry.labels, entry.cell.key, self.request.reps, own_facts, theory))
        return cells

    def _say_what_changed(self, old: Manifest) -> None:
        redraws = self.request.redraws
        old_keys = {repr(cell.labels): cell.key for cell in old.cells}
        stale = sum(old_keys.get(repr(cell.labels), cell.key) != cell.key for cell in self.cells)
        if old.redraws != redraws:
            self.say(f"The last run here had redraws={old.redraws}. Its replications are kept, but cannot be used.")
        elif redraws > 1 and (old.level, old.null) != (self.request.study.level, self.request.study.null):
            self.say("With redraws, totals are stored at one level and null. So the change needs new replications.")
        elif stale:
            self.say(f"The code or data of {stale} cell(s) changed, so they are recomputed.")

    def _say_what_loops(self, entries: Sequence[Entry]) -> None:
        looped = []
        for entry in entries:
            cell = entry.cell
            if not draws_batches(cell.design.component):
                looped.append(str(entry.labels["design"]))
            if not fits_batches(cell.estimator.component, cell.estimand.component):
                looped.append(f"{entry.labels['estimator']} for {entry.labels['estimand']}")
        if looped:
            self.say(
                f"These are called {self.request.redraws} times for each sample, in a plain loop: "
                f"{', '.join(dict.fromkeys(looped))}. If that is too slow, lower redraws."
            )

    def cost(self) -> Cost:
        """Of running every replication that the store lacks, as far as it has been scanned."""
        with one_thread():
            jobs = self.scheduler.missing(wanted_reps(self.cells))
        seconds = sum(job.seconds for job in jobs)
        workers = self.request.jobs
        if workers == -1:
            workers = joblib.cpu_count() if seconds > WORTH_WORKERS else 1
        bytes_per_row = BYTES_PER_ROW if self.request.redraws == 1 else BYTES_PER_ROW_WITH_TOTALS
        return Cost(seconds, disk_bytes=bytes_per_row * sum(job.rows for job in jobs), workers=workers)

    def run(self, show: ShowProgress) -> Manifest:
        """The caller holds the store's lock."""
        request = self.request
        keys = [cell.key for cell in self.cells]
        old = earlier_run(self.store, request.study, request.seed, keys)  # Again, now that the lock is held.
        if old is None and (kept := set_aside_damaged_manifest(self.store)):
            self.say(f"The folder's list of cells was damaged, so it is rebuilt. The damaged file is kept as {kept}.")
        manifest = self._manifest(old)
        for path in self.store.scan(request.seed, verify=True):
            self.say(f"{path} is damaged, so it is ignored and its replications are recomputed.")
        workers = self.cost().workers
        reps = request.reps
        growing = []
        if request.precision is not None:
            reps = min(FIRST_CHECK, request.reps)
            growing = manifest.comparisons
        backend = request.backend or Joblib()
        with one_thread(), backend.start(workers) as runner:
            while True:
                growing = [[replace(cell, reps=reps) for cell in cells] for cells in growing]
                manifest = _with_cells(manifest, growing)
                self.store.save_manifest(manifest)
                self.scheduler.complete(wanted_reps(manifest.cells), runner, workers, show)
                growing = [cells for cells in growing if self._needs_more(manifest, cells)]
                if not growing:
                    break
                reps = min(math.ceil(reps * GROWTH), request.reps)
        if self.metrics:
            manifest = with_own_metrics(StudyResults(manifest, self.store), self.metrics, strict=False)
            self.store.save_manifest(manifest)
        return manifest

    def _manifest(self, old: Manifest | None) -> Manifest:
        """It remembers the settings and outputs of earlier runs here, since their files remain."""
        study = self.request.study
        components = settings(study)
        outputs = set(file_names.optional(study.axes, study.table.published))
        if old is not None:
            components = {section: old.settings[section] | now for section, now in components.items()}
            outputs |= set(old.outputs)
        return Manifest(
            name=study.name,
            seed=self.request.seed,
            level=study.level,
            table=study.table,
            settings=components,
            outputs=sorted(outputs),
            versions=versions(),
            cells=self.cells,
            captions={str(label): text for label, text in study.captions.items()},
            config=self.request.config,
            config_dir=self.request.config_dir,
            redraws=self.request.redraws,
            null=float(study.null),
        )

    def _needs_more(self, manifest: Manifest, cells: Sequence[CellRecord]) -> bool:
        precision = self.request.precision
        assert precision is not None
        precise = True
        for results in StudyResults(manifest, self.store).series(cells):
            if precision.metric in self.metrics:
                value, mcse = own_figure(results, precision.metric, self.metrics[precision.metric], strict=False)
            else:
                value, mcse = results.figures.get(precision.metric, UNKNOWN)
            if math.isnan(value) and (precision.metric in self.metrics or results.cell.facts.point_only):
                continue  # It does not apply to this estimator.
            allowed = precision.target * abs(value) if precision.relative else precision.target
            precise = precise and mcse <= allowed
        if precise:
            return False
        if cells[0].reps < self.request.reps:
            return True
        self.say(f"Some comparisons reached the cap of {self.request.reps:,} replications before the precision target.")
        return False


def _with_truth(entry: Entry, record: CellRecord) -> Entry:
    return replace(entry, cell=replace(entry.cell, truth_super=tuple(record.facts.truth)))


def wanted_reps(cells: Sequence[CellRecord]) -> dict[str, int]:
    """For each key, the most replications that any cell with that key needs."""
    wanted: dict[str, int] = {}
    for cell in cells:
        wanted[cell.key] = max(cell.reps, wanted.get(cell.key, 0))
    return wanted


def _with_cells(manifest: Manifest, comparisons: Sequence[Sequence[CellRecord]]) -> Manifest:
    """With these cells in place of those that have their labels."""
    changed = {repr(cell.labels): cell for cells in comparisons for cell in cells}
    return replace(manifest, cells=[changed.get(repr(cell.labels), cell) for cell in manifest.cells])
