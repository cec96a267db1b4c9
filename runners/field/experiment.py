"""A finished experiment, lined up with its design: from a record, or from columns of the file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designs.attrition import comparable, in_two_armed_group, seems_to_treat_half
from designs.draws import Layout
from designs.merging import from_groups
from runners.field import joining
from runners.field.units import Units
from runners.results.record import Record
from simstudy.arrays import Floats, Ints, codes
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.errors import InputError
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
        options = record.options
        joining.keep_assigned(reader, record)
        units = Units.read(reader, None if options.cluster else options.id, options.cluster)
        place = joining.places(units, record)
        if reader.places("treatment"):
            _refuse_if_different("treatment", units.mean(reader.binary("treatment")), record.treatment, place)
        if units.names is None:  # The groups are then the only sign that the rows are still in order.
            _refuse_if_different("group", units.mean(reader.numbers("group")), record.groups + 1, place)
        return cls(
            units=units,
            place=place,
            treatment=record.treatment,
            groups=codes(np.asarray(record.assignment().groups)),
            psi=record.psi,
            strata=record.strata,
            record=record,
        )

    @classmethod
    def elsewhere(
        cls, reader: FrameReader, treatment: str, group: Names, match_on: Names, cluster: Names, control: object
    ) -> "Experiment":
        """For an experiment that `assign` did not assign."""
        joining.keep_treated_and_control(reader, treatment, cluster, control)
        units = Units.read(reader, None, cluster)
        arm = reader.treatment(treatment, control)
        if not name_list(group):
            reader.notes.append("No groups were given, so the experiment is analyzed as completely randomized.")
        return cls(
            units=units,
            place=np.arange(len(units)),
            treatment=units.shared(arm.astype(np.int64), "Treatment"),
            groups=units.shared(reader.levels(group), "The group"),
            psi=standardize(units.covariates(match_on).values),
        )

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
        """Leave out one-armed groups where merging them would bias the estimate."""
        treatment = self.treatment[seen]
        groups = self.groups[seen]
        if not in_two_armed_group(treatment, groups).any():
            raise InputError("No group has both arms. If whole groups were assigned, name them with --cluster.")
        matched_within = self.strata[seen] if self.strata is not None and self.psi.size else None
        kept = comparable(treatment, groups, self._treats_half(), matched_within)
        if not kept.all():
            self.units.reader.notes.append(
                f"{(~kept).sum()} unit(s) in groups with one arm only were left out: merging them with another "
                "group could bias the estimate."
            )
        return seen[kept]

    def _treats_half(self) -> bool:
        if self.record is None:
            return seems_to_treat_half(self.treatment, self.groups)
        return self.record.options.treated == "1/2"

    def redrawable(self, assignment: Assignment, seen: Ints, criterion: Any) -> Assignment:
        """With redraws from the design, given each group's number treated, acceptance rule included."""
        if self.record is None:
            return assignment
        groups = self.record.groups
        counts = np.bincount(groups, self.treatment).astype(np.int64)
        redraw = self.record.redraw(Layout(groups, counts, self.record.assignment().share), criterion)
        return replace(assignment, drawn_in=groups[seen], redraw=redraw.among(seen))


def _refuse_if_different(name: str, in_file: Floats, recorded: Ints, place: Ints) -> None:
    """An empty cell is no difference."""
    present = place >= 0
    wrong = np.count_nonzero(np.abs(in_file[place[present]] - recorded[present]) > 0)
    if wrong:
        raise InputError(
            f"The file's {name} differs from the record for {wrong} unit(s). Check the design and the row "
            "order. If it is the treatment received, rename it and pass it as --takeup."
        )
