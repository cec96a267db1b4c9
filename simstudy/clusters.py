"""From units to the clusters that they were assigned in."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Ints, codes, matrix
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.errors import InputError
from simstudy.source_columns import SourceColumn

SIZE = "cluster size"


class Clusters:
    """They are numbered in the order of their labels."""

    def __init__(self, labels: Ints) -> None:
        self.of_unit = codes(labels)
        self.sizes = np.bincount(self.of_unit)
        self.members = np.empty(len(self.sizes), np.int64)  # One unit of each.
        self.members[self.of_unit] = np.arange(len(self.of_unit))

    def total(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.sizes), *values.shape[1:]))
        np.add.at(totals, self.of_unit, values)
        return totals

    def mean(self, values: Floats) -> Floats:
        """Of each column. One that a cluster's units share is left exactly as it is."""
        shared = values[self.members]
        return shared + self.total(values - shared[self.of_unit]) / self.sizes[:, None]

    def share(self, values: Any) -> bool:
        """Whether the units of each cluster all have the same values."""
        array = np.asarray(values)
        return np.array_equal(array, array[self.members][self.of_unit])

    def covariates(self, of_units: Covariates, size: Floats) -> Covariates:
        """The means, and a last column SIZE, which no set holds. Text stays if each cluster has one level."""
        sets = {name: of_units.expand(name) for name in ("all", "key", "rest")} | dict(of_units.sets)
        priors: dict[str, Any] = {}
        for kind, for_size in (("importance", 1.0), ("slopes", 0.0)):
            if getattr(of_units, kind) is not None:
                priors[kind] = np.append(getattr(of_units, kind), for_size)
        means = Covariates(np.column_stack([self.mean(of_units.values), size]), (*of_units.names, SIZE), sets, **priors)
        if of_units.source is None:
            return means
        return replace(means, source=self._source(of_units, means))

    def _source(self, of_units: Covariates, means: Covariates) -> tuple[SourceColumn, ...]:
        text = [column for column in of_units.source or () if column.levels is not None and self.share(column.values)]
        indicators = {name for column in text for name in column.as_numbers()}
        numbers = [SourceColumn(name, values) for name, values in zip(means.names, means.values.T, strict=True)]
        numbers = [column for column in numbers if column.name not in indicators]
        return (*(column.take(self.members) for column in text), *numbers)

    def assignment(self, of_units: Assignment) -> Assignment:
        for name in ("treatment", "groups", "merged_strata", "drawn_in", "probability"):
            if getattr(of_units, name) is not None and not self.share(getattr(of_units, name)):
                raise InputError(f"The units of a cluster must have the same {name}.")
        return replace(
            of_units.take(self.members),
            h=None if of_units.h is None else self.mean(matrix(of_units.h, "h")),
            psi=None if of_units.psi is None else self.mean(matrix(of_units.psi, "psi")),
            cluster=None,
            redraw=of_units.redraw,
            regroup=of_units.regroup,
        )
