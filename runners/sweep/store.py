"""A result folder: `study.json`, and every replication in immutable Parquet chunks.

A chunk holds some cells for a range of replications, and says which in its footer. Nothing else records
progress, so nothing can fall out of step with the files.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from runners.files import read_versioned, replacing, to_json, write_text
from simstudy.arrays import Bools, Floats
from simstudy.errors import InputError
from simstudy.replication import ALL_FIELDS, OPTIONAL_FIELDS, Block

VERSION = 1
CHUNK_VERSION = 2  # Only a chunk with optional fields needs it. Any other is written as version 1.
MANIFEST = "study.json"
Terms = Mapping[str, Sequence[str]]  # From a cell's key to the names of its terms.


class Chunk(NamedTuple):
    path: Path
    reps: range
    first_row: int  # Of one cell, counting a row for each term.


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.temporary = False  # Whether the folder is deleted with this object.
        self.chunks: dict[str, list[Chunk]] = defaultdict(list)
        self.damaged: list[Path] = []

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

    def manifest(self) -> dict[str, Any]:
        return read_versioned(self.folder / MANIFEST, "result folder", VERSION, ("name", "seed", "settings", "cells"))

    def save_manifest(self, manifest: Mapping[str, Any]) -> None:
        head = to_json({"format": "simstudy result folder", "version": VERSION, **manifest, "cells": []}, 1)
        cells = ",\n  ".join(map(to_json, manifest["cells"]))
        write_text(self.folder / MANIFEST, head.replace('\n "cells": []', f'\n "cells": [\n  {cells}\n ]') + "\n")

    def scan(self, seed: int, verify: bool = False) -> None:
        """Index the chunks. With `verify`, also read them through, so that a damaged one is recomputed."""
        self.chunks.clear()
        self.damaged.clear()
        for path in sorted(self.folder.glob("replications/[!.]*.parquet")):
            try:
                with pq.ParquetFile(path, page_checksum_verification=True) as file:
                    footer = json.loads(file.schema_arrow.metadata[b"simstudy"])
                    if verify:
                        file.read(use_threads=False)
            except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
                self.damaged.append(path)
                continue
            if footer["version"] > CHUNK_VERSION:
                raise InputError(f"{path} has format version {footer['version']}. Upgrade simstudy to read it.")
            if footer["seed"] == seed:
                self._index(path, footer)

    def _index(self, path: Path, footer: Mapping[str, Any]) -> None:
        row, reps = 0, range(*footer["reps"])
        for key, terms in footer["cells"].items():
            self.chunks[key].append(Chunk(path, reps, row))
            row += terms

    def done(self, key: str, reps: int) -> Bools:
        mask = np.zeros(reps, bool)
        for chunk in self.chunks[key]:
            mask[chunk.reps.start : chunk.reps.stop] = True
        return mask

    def add(self, terms: Terms, seed: int, reps: range, block: Block) -> None:
        rows = [(key, term) for key, names in terms.items() for term in names]
        row_of = np.repeat(np.arange(len(rows), dtype=np.int32), len(reps))
        columns = {
            "cell": pa.array([key for key, _ in rows]).take(row_of),
            "term": pa.array([term for _, term in rows]).take(row_of),
            "seed": np.full(len(row_of), seed),
            "rep": np.tile(np.arange(reps.start, reps.stop), len(rows)),
        }
        for name, values in zip(ALL_FIELDS, block.values, strict=True):
            if name not in OPTIONAL_FIELDS or not np.isnan(values).all():
                columns[name] = values.ravel()
        failure_of = np.full(len(row_of), len(block.failures))
        for number, (row, place, *_) in enumerate(block.failures):
            failure_of[row * len(reps) + place] = number
        for name, part in (("error", 2), ("traceback", 3)):
            columns[name] = pa.array([*(failure[part] for failure in block.failures), None], pa.string()).take(
                failure_of
            )
        cells = {key: len(names) for key, names in terms.items()}
        version = CHUNK_VERSION if columns.keys() & OPTIONAL_FIELDS else 1
        footer = {"version": version, "seed": seed, "reps": [reps.start, reps.stop], "cells": cells}
        path = self.folder / "replications" / f"{reps.start:08d}-{uuid.uuid4().hex[:12]}.parquet"
        with replacing(path) as scratch:
            table = pa.table(columns, metadata={"simstudy": json.dumps(footer)})
            pq.write_table(table, scratch, use_dictionary=["cell", "term", "seed", "rep"], write_page_checksum=True)
        self._index(path, footer)

    def _slices(self, terms: Terms, reps: int, columns: Sequence[str]) -> Iterator[tuple[str, int, slice, Any]]:
        """For each cell, term and chunk: which replications it holds, and their values by column."""
        by_file = defaultdict(list)
        for key in terms:
            for chunk in self.chunks[key]:
                if chunk.reps.start < reps:
                    by_file[chunk.path].append((key, chunk))
        for path, found in by_file.items():
            try:
                with pq.ParquetFile(path, page_checksum_verification=True) as file:
                    table = file.read(list(columns), use_threads=False)
            except (pa.ArrowException, OSError):
                raise InputError(f"{path} is damaged. Rerun the study to recompute it.") from None
            absent = np.full(len(table), np.nan)  # For an optional field, which version 1 never has.
            values = np.array([table[name].to_numpy() if name in table.column_names else absent for name in columns])
            for key, chunk in found:
                span = slice(chunk.reps.start, min(chunk.reps.stop, reps))
                for term in range(len(terms[key])):
                    start = (chunk.first_row + term) * len(chunk.reps)
                    yield key, term, span, values[:, start : start + span.stop - span.start]

    def read(
        self, terms: Terms, reps: int, columns: Sequence[str] = ALL_FIELDS, kind: type = float
    ) -> dict[str, Floats]:
        """For each cell, a (term, column, replication) array of the first `reps` replications."""
        result: dict[str, Floats] = {
            key: np.empty((len(names), len(columns), reps), kind) for key, names in terms.items()
        }
        for key in terms:
            if not self.done(key, reps).all():
                raise InputError(f"{self.folder} lacks some replications. Rerun the study to complete it.")
        for key, term, span, values in self._slices(terms, reps, columns):
            result[key][term, :, span] = values
        return result
