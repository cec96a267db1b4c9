"""A finished experiment, lined up with its design: from a record, or from columns of the file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designs import from_groups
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
        cells = codes(np.asarray(record.assignment().groups))
        return cls(units, place, record.treatment, cells, record.psi, record.strata, record)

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

    def column(self, by_unit: Floats) -> Floats:
        """From the order of the file's units to that of the assignment. NaN where the file lacks a unit."""
        return np.append(by_unit, np.nan)[self.place]

    def covariates(self, names: Names, seen: Ints) -> Covariates:
        found = self.units.covariates(names)
        return replace(found, values=found.values[self.place[seen]])

    def assignment(self, seen: Ints, h: Covariates) -> Assignment:
        """For the units `seen`, adjusting for `h`. Without attrition, the recorded groups stand."""
        if self.record is not None and len(seen) == len(self.treatment):
            return replace(self.record.assignment(), h=h.values, h_names=h.names)
        strata = None if self.strata is None else self.strata[seen]
        thinned = from_groups(self.treatment[seen], self.groups[seen], psi=self.psi[seen], h=h.values, strata=strata)
        return replace(thinned, h_names=h.names)

    def comparable(self, seen: Ints) -> Ints:
        """Leave out one-armed groups where merging them would bias the estimate.

        Unless half are treated, such groups mostly hold the larger arm. Merging is then safe only with a
        neighbour that the design itself matched them close to, in their own stratum.
        """
        groups = self.groups[seen]
        treated, sizes = np.bincount(groups, self.treatment[seen]), np.bincount(groups)
        kept = ((treated > 0) & (treated < sizes))[groups]
        if not kept.any():
            raise InputError("No group has both arms. If whole groups were assigned, name them with --cluster.")
        if self._treats_half():
            return seen
        if self.strata is not None and self.psi.size:
            strata = self.strata[seen]
            kept = (np.bincount(strata, kept) > 0)[strata]
        if not kept.all():
            self.units.reader.notes.append(
                f"{(~kept).sum()} unit(s) in groups with one arm only were left out: merging them with another "
                "group could bias the estimate."
            )
        return seen[kept]

    def _treats_half(self) -> bool:
        """Without a record: every group is split evenly, and the odd units fall to either arm as if by chance."""
        if self.record is not None:
            return self.record.settings["treated"] == "1/2"
        excess = 2 * np.bincount(self.groups, self.treatment) - np.bincount(self.groups)
        return bool(np.abs(excess).max() <= 1 and abs(excess.sum()) <= 3 * np.count_nonzero(excess) ** 0.5)

    def redrawable(self, assignment: Assignment, seen: Ints, criterion: Any) -> Assignment:
        """With redraws from the design, given each group's number treated, acceptance rule included."""
        if self.record is None:
            return assignment
        groups = self.record.groups
        counts = np.bincount(groups, self.treatment).astype(np.int64)
        redraw = self.record.redraw(Layout(groups, counts, self.record.assignment().share), criterion)
        return replace(assignment, drawn_in=groups[seen], redraw=lambda rng: redraw(rng)[seen])
