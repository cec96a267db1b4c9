"""How often each cell gave each kind of warning."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from runners.results.chunks import WARNINGS
from runners.results.manifest import CellRecord, Manifest
from runners.results.store import Store
from simstudy.measurement import mean

COLUMNS = ("kind", "count", "rate", "mcse", "rep")


def count_warnings(manifest: Manifest, store: Store) -> pd.DataFrame:
    rows: list[list[object]] = []
    for cells in manifest.comparisons:
        if WARNINGS in store.remarks(cell.key for cell in cells):
            rows += _rows_of(cells, store)
    return pd.DataFrame(rows, columns=[*manifest.cells[0].labels, *COLUMNS])


def _rows_of(cells: Sequence[CellRecord], store: Store) -> Iterator[list[object]]:
    stored = store.read({cell.key: cell.facts.terms for cell in cells}, cells[0].reps, [WARNINGS], object)
    for cell in cells:
        reps_by_kind = defaultdict(list)
        for rep, text in enumerate(stored[cell.key][0, 0]):
            if isinstance(text, str):
                for kind in text.split("\n"):
                    reps_by_kind[kind].append(rep)
        for kind, reps in sorted(reps_by_kind.items()):
            rate = mean(np.bincount(reps, minlength=cell.reps).astype(float))
            yield [*cell.labels.values(), kind, len(reps), rate.value, rate.mcse, reps[0]]
