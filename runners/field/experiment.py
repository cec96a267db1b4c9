"""A finished experiment, lined up with its design: from a record, or from columns of the file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designs import Grouping, Stratified, from_groups
from designs.criteria.base import Drawer
from designs.draws import Layout
from runners.field.record import Record
from runners.field.units import Units, listed
from simstudy import Assignment, Covariates, InputError
from simstudy.arrays import Floats, Ints
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import standardize


@dataclass(frozen=True, eq=False)
class Experiment:
    """Arrays have a row for each unit assigned. `place` is each one's index in `units`, or -1 if the file lacks it."""

    units: Units
    place: Ints
    treatment: Ints
    groups: Ints
    psi: Floats
    strata: Ints | None = None
    record: Record | None = None

    @classmethod
    def recorded(cls, reader: FrameReader, record: Record) -> "Experiment":
        cluster, n = record.settings["cluster"], len(record.treatment)
        units = Units.read(reader, None if cluster else record.settings["id"], cluster)
        place = np.arange(n)
        if record.units is not None and units.names is not None:
            index = {name: i for i, name in enumerate(units.names)}
            place = np.array([index.pop(name, -1) for name in record.units])
            if index:
                raise InputError(
                    f"These were never assigned: {listed(index)}. Check the design, and that no ID lost digits."
                )
        elif len(units) != n or not all(reader.places(name) for name in ("treatment", "group")):
            raise InputError(
                f"The assignment has no IDs, so the file needs its {n} rows in order, with treatment and group."
            )
        here = place >= 0
        for name, expected in [
            ("treatment", record.treatment),
            *[("group", record.groups + 1)] * (units.names is None),
        ]:
            if reader.places(name):
                found = units.mean(reader.binary(name) if name == "treatment" else reader.numbers(name))[place[here]]
                if wrong := int((np.abs(found - expected[here]) > 0).sum()):
                    raise InputError(
                        f"The file's {name} differs from the record for {wrong} unit(s). Check the design and the row "
                        "order. If it is the treatment received, rename it and pass it as --takeup."
                    )
        return cls(units, place, record.treatment, record.groups, record.psi, record.strata, record)

    @classmethod
    def elsewhere(
        cls, reader: FrameReader, treatment: str, group: Names, match_on: Names, cluster: str | None
    ) -> "Experiment":
        units, arm = Units.read(reader, None, cluster), reader.binary(treatment)
        if np.isnan(arm).any():
            raise InputError(
                f"Column {treatment!r} is empty in data row(s) {listed(np.flatnonzero(np.isnan(arm)) + 1)}. Fill it in."
            )
        if not name_list(group):
            reader.notes.append("No groups were given, so the experiment is analyzed as completely randomized.")
        treated, groups = (
            units.shared(arm.astype(np.int64), "Treatment"),
            units.shared(reader.levels(group), "The group"),
        )
        return cls(units, np.arange(len(units)), treated, groups, standardize(units.covariates(match_on).values))

    def column(self, by_row: Floats) -> Floats:
        return np.append(self.units.mean(by_row), np.nan)[self.place]

    def covariates(self, names: Names, seen: Ints) -> Covariates:
        found = self.units.covariates(names)
        return replace(found, values=found.values[self.place[seen]])

    def assignment(self, treatment: Ints, seen: Ints, h: Floats) -> Assignment:
        """For the units `seen`. Without attrition, the recorded strata stand."""
        if self.record is not None and len(seen) == len(treatment):
            return Assignment(treatment, float(treatment.mean()), self.record.cells, self.record.merged_strata, h)
        strata = None if self.strata is None else self.strata[seen]
        return from_groups(treatment[seen], self.groups[seen], psi=self.psi[seen], h=h, strata=strata)

    def drawer(self, criterion: Any = None) -> Drawer:
        """Redraws from the design, given each group's number treated, acceptance rule included."""
        counts = np.bincount(self.groups, self.treatment).astype(np.int64)
        if self.record is None:
            design, h = Stratified(), Covariates(np.empty((len(self.groups), 0)))
            share = float(self.treatment.mean())
        else:
            design = Stratified(Grouping(share=self.record.settings["treated"]), self.record.criterion(criterion))
            h, share = Covariates(self.record.h), design.share
        return design.prepare(h, Layout(self.groups, counts, share))[0]
