"""A result folder: `study.json`, and every replication in chunks.

Each chunk says what it holds. Nothing else records progress, so nothing can fall out of step with the files.
"""

import shutil
import tempfile
import uuid
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from runners.files.documents import Unreadable, read_versioned, to_json
from runners.files.safely import write_text
from runners.results import chunks
from runners.results.chunks import Footer, Terms
from runners.results.manifest import Manifest
from simstudy.arrays import Bools, Floats
from simstudy.blocks import ALL_FIELDS, Block
from simstudy.errors import InputError

KIND = "result folder"
VERSION = 2  # A run that fits version 1 is written as that.
MANIFEST = "study.json"


class Location(NamedTuple):
    """Where some replications of one cell are."""

    path: Path
    reps: range
    terms_before: int  # Those of the cells that come earlier in the chunk.
    remarks: Sequence[str]  # As in `Footer`.


class Store:
    def __init__(self, folder: Path, temporary: bool = False) -> None:
        self.folder = folder
        self.temporary = temporary  # Whether the folder is deleted with this object.
        self.locations: dict[str, list[Location]] = defaultdict(list)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Held while writing. The system releases the lock if the process dies."""
        lock = FileLock(self.folder / ".lock", timeout=0)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"Another run is using {self.folder}. Wait for it, or choose another out=.") from None
        except OSError as error:
            raise InputError(f"Cannot use {self.folder} for results: {error.strerror}. Choose another out=.") from None
        try:
            for leftover in self.folder.glob("replications/.*.partial.*"):
                leftover.unlink()
            yield
        finally:
            lock.release()

    def manifest(self) -> Manifest:
        path = self.folder / MANIFEST
        try:
            document = read_versioned(path, KIND, VERSION, ("name", "seed", "settings", "cells"))
        except Unreadable as error:
            raise Unreadable(f"{error} Or rerun the study there, which rebuilds it from the replications.") from None
        try:
            return Manifest.from_document(document)
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"The {KIND} {path} is damaged ({error!r}). Restore it from a copy.") from None

    def save_manifest(self, manifest: Manifest) -> None:
        """With one line for each cell, which keeps the file short and its changes readable."""
        version = 1 if manifest.fits_first_format else VERSION
        head = to_json({"format": f"simstudy {KIND}", "version": version, **manifest.provenance()}, indent=1)
        cells = ",\n  ".join(to_json(cell.to_document()) for cell in manifest.cells)
        write_text(self.folder / MANIFEST, head.removesuffix("\n}") + f',\n "cells": [\n  {cells}\n ]\n}}\n')

    def scan(self, seed: int, verify: bool = False) -> list[Path]:
        """Index the chunks of this seed, and return the damaged ones. With `verify`, each is read through."""
        self.locations.clear()
        damaged = []
        for path in sorted(self.folder.glob("replications/[!.]*.parquet")):
            footer = chunks.read_footer(path, verify)
            if footer is None:
                damaged.append(path)
            elif footer.seed == seed:
                self._index(path, footer)
        return damaged

    def _index(self, path: Path, footer: Footer) -> None:
        terms_before = 0
        for key, terms in footer.cells.items():
            self.locations[key].append(Location(path, footer.reps, terms_before, footer.remarks))
            terms_before += terms

    def done(self, key: str, reps: int) -> Bools:
        """Which of a cell's first `reps` replications are stored."""
        stored = np.zeros(reps, bool)
        for location in self.locations[key]:
            stored[location.reps.start : location.reps.stop] = True
        return stored

    def remarks(self, keys: Iterable[str]) -> list[str]:
        """The columns of extras and of warnings that these cells may have values in."""
        return sorted({name for key in keys for location in self.locations[key] for name in location.remarks})

    def add(self, terms: Terms, seed: int, reps: range, block: Block) -> None:
        path = self.folder / "replications" / f"{reps.start:08d}-{uuid.uuid4().hex[:12]}.parquet"
        self._index(path, chunks.write(path, terms, seed, reps, block))

    def read(
        self, terms: Terms, reps: int, columns: Sequence[str] = ALL_FIELDS, dtype: type = float
    ) -> dict[str, Floats]:
        """For each cell, a (term, column, replication) array of the first `reps` replications."""
        arrays: dict[str, Floats] = {}
        by_file = defaultdict(list)
        for key, names in terms.items():
            if not self.done(key, reps).all():
                raise InputError(f"{self.folder} lacks some replications. Rerun the study to complete it.")
            arrays[key] = np.empty((len(names), len(columns), reps), dtype)
            for location in self.locations[key]:
                if location.reps.start < reps:
                    by_file[location.path].append((key, location))
        for path, found in by_file.items():
            values = chunks.read_columns(path, columns)
            for key, location in found:
                _copy_cell(values, location, arrays[key])
        return arrays


def temporary_store() -> Store:
    store = Store(Path(tempfile.mkdtemp(prefix="simstudy-")), temporary=True)
    weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
    return store


def _copy_cell(values: np.ndarray, location: Location, destination: Floats) -> None:
    """A chunk may hold more replications than are wanted."""
    terms, _, wanted = destination.shape
    start = location.reps.start
    count = min(location.reps.stop, wanted) - start
    for term in range(terms):
        first_row = (location.terms_before + term) * len(location.reps)
        destination[term, :, start : start + count] = values[:, first_row : first_row + count]
