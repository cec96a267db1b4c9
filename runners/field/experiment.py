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
from simstudy.arrays import Floats, Ints, codes
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import standardize
from simstudy.values import unguarded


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
            place = np.array([index.pop(unguarded(name), -1) for name in record.units])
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
        return cls(units, place, record.treatment, record.cells, record.psi, record.strata, record)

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

    def comparable(self, seen: Ints) -> Ints:
        """Leave out one-armed groups where merging them would bias the estimate.

        That is so if nothing says which group is nearest, unless the design treats the arms symmetrically.
        """
        groups = self.groups[seen]
        treated, sizes = np.bincount(groups, self.treatment[seen]), np.bincount(groups)
        mixed = ((treated > 0) & (treated < sizes))[groups]
        symmetric = (np.abs(2 * np.bincount(self.groups, self.treatment) - np.bincount(self.groups)) <= 1).all()
        if not mixed.any():
            raise InputError("No group has both arms. If whole groups were assigned, name them with --cluster.")
        if self.psi.size or symmetric or mixed.all():
            return seen
        self.units.reader.notes.append(
            f"{(~mixed).sum()} unit(s) in groups with one arm only were left out: with no matching covariates "
            "there is no nearest group to merge them with."
        )
        return seen[mixed]

    def drawer(self, seen: Ints, criterion: Any = None) -> Drawer:
        """Redraws from the design, given each group's number treated, acceptance rule included."""
        if self.record is None:
            groups = codes(2 * self.groups + np.isin(np.arange(len(self.groups)), seen))
            design, h = Stratified(), Covariates(np.empty((len(groups), 0)))
        else:
            groups, h = self.record.groups, Covariates(self.record.h)
            design = Stratified(Grouping(share=self.record.settings["treated"]), self.record.criterion(criterion))
        counts = np.bincount(groups, self.treatment).astype(np.int64)
        return design.prepare(h, Layout(groups, counts, design.share))[0]
