"""The difference between every two designs, in each column of the main table."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from runners.results.manifest import Manifest
from runners.results.table import Entry, Row, rows_of
from runners.results.terms import TermResults
from simstudy.arrays import Floats
from simstudy.measurement import Measurement, paired_difference, relative_difference, rooted, tells_apart

COLUMNS = ("design", "against", "column", "difference", "mcse", "distinct")


def differences(manifest: Manifest, comparisons: Iterable[Iterable[TermResults]]) -> pd.DataFrame:
    """The setting's labels, and then COLUMNS. The difference is the design's figure less that of the one `against`."""
    found: list[list[object]] = []
    for comparison in comparisons:
        for first, second in itertools.combinations(rows_of(manifest, comparison), 2):
            if all(first.shown.labels[name] == second.shown.labels[name] for name in ("estimand", "term")):
                found += _compare(manifest, second, first)
    return pd.DataFrame(found, columns=[*manifest.setting_labels, *COLUMNS])


def _compare(manifest: Manifest, row: Row, against: Row) -> Iterator[list[object]]:
    labels = [row.shown.labels[name] for name in (*manifest.setting_labels, "design")]
    for column, entry in row.entries.items():
        other = against.entries[column]
        difference = _difference(entry, other)
        distinct = tells_apart(difference, samples=min(entry.results.samples, other.results.samples))
        yield [*labels, against.shown.labels["design"], column, difference.value, difference.mcse, distinct]


def _difference(entry: Entry, other: Entry) -> Measurement:
    def values(results: TermResults, metric: str) -> Floats:
        return rooted(results.values[metric]) if entry.rooted else results.values[metric]

    own = values(entry.results, entry.metric)
    others = values(other.results, other.metric)
    if np.isnan(own).all() or np.isnan(others).all():
        return Measurement(np.nan, np.nan)
    if entry.reference is None:
        return paired_difference(own, others)
    return relative_difference(own, others, unit=values(*entry.reference))
