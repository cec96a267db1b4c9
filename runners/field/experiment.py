"""A finished experiment, lined up with its design: from a record, or from columns of the file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designs.attrition import comparable, in_complete_group, seems_even
from designs.draws import Layout
from designs.merging import from_groups
from runners.field import joining
from runners.field.arm_columns import ArmOfRow, recorded_arm
from runners.field.units import Units
from runners.results.record import Record
from simstudy.arms import Arms, by_arm
from simstudy.arrays import Floats, Ints, codes
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.errors import InputError
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import standardize

LEAST_KEPT = 0.5  # With several arms, the share of the units that must be in groups that can be compared.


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
    arms: Arms | None = None  # None for a treated and a control arm.

    @property
    def arm_count(self) -> int:
        return 2 if self.arms is None else len(self.arms)

    @classmethod
    def recorded(cls, reader: FrameReader, record: Record) -> "Experiment":
        options = record.options
        joining.keep_assigned(reader, record)
        units = Units.read(reader, None if options.cluster else options.id, options.cluster)
        place = joining.places(units, record)
        if reader.places("treatment"):
            _refuse_if_different("treatment", units.mean(recorded_arm(reader, record)), record.treatment, place)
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
            arms=options.named_arms(),
        )

    @classmethod
    def elsewhere(
        cls, reader: FrameReader, of_row: ArmOfRow, name: str, group: Names, match_on: Names, cluster: Names
    ) -> "Experiment":
        """For an experiment that `assign` did not assign. `name` is that of the columns that the arms come from."""
        has_arm = ~np.isnan(of_row.number)
        joining.keep_those_with_an_arm(reader, has_arm, name, cluster)
        units = Units.read(reader, None, cluster)
        arm = of_row.number[has_arm]
        if not name_list(group):
            reader.notes.append("No groups were given, so the experiment is analyzed as completely randomized.")
        return cls(
            units=units,
            place=np.arange(len(units)),
            treatment=units.shared(arm.astype(np.int64), "Treatment"),
            groups=units.shared(reader.levels(group), "The group"),
            psi=standardize(units.covariates(match_on).values),
            arms=of_row.arms,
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
        thinned = from_groups(
            self.treatment[seen], self.groups[seen], psi=self.psi[seen], h=h.values, strata=strata, arms=self.arms
        )
        return replace(thinned, h_names=h.names)

    def comparable(self, seen: Ints) -> Ints:
        """Leave out one-armed groups where merging them would bias the estimate."""
        treatment = self.treatment[seen]
        groups = self.groups[seen]
        if not in_complete_group(treatment, groups).any():
            if self.arm_count > 2:
                raise self._too_few_with_every_arm(seen)
            raise InputError("No group has both arms. If whole groups were assigned, name them with --cluster.")
        matched_within = self.strata[seen] if self.strata is not None and self.psi.size else None
        kept = comparable(treatment, groups, self._is_even(), matched_within)
        if self.arm_count > 2 and kept.mean() < LEAST_KEPT:
            raise self._too_few_with_every_arm(seen)
        if not kept.all():
            self.units.reader.notes.append(
                f"{(~kept).sum()} unit(s) in groups {self.lacking} were left out: merging them with another "
                "group could bias the estimate."
            )
        return seen[kept]

    def _too_few_with_every_arm(self, seen: Ints) -> InputError:
        assert self.arms is not None
        counts = by_arm(codes(self.groups[seen]), self.treatment[seen], self.arm_count)
        lacking = (counts == 0).sum(axis=0)
        arm = int(lacking.argmax())
        return InputError(
            f"Too few groups have every arm: {lacking[arm]} of {len(counts)} lack {self.arms.names[arm]!r}, which has "
            f"{counts[:, arm].sum()} unit(s). If that is a typo or a code, correct it or name it with --missing. "
            "Otherwise compare fewer arms at a time, with --treatment, --group and --where."
        )

    @property
    def lacking(self) -> str:
        return "with one arm only" if self.arm_count == 2 else "that lack an arm"

    def _is_even(self) -> bool:
        if self.record is None:
            return seems_even(self.treatment, self.groups)
        if self.arms is not None:
            return len(set(self.arms.counts)) == 1
        return set(self.record.options.stratum_shares or [str(self.record.options.treated)]) == {"1/2"}

    def redrawable(self, assignment: Assignment, seen: Ints, criterion: Any) -> Assignment:
        """With redraws from the design, given each group's number treated, acceptance rule included."""
        if self.record is None:
            return assignment
        groups = self.record.groups
        formed = self.record.formed_groups()
        counts = by_arm(groups, self.treatment, self.arm_count)
        treated = counts[:, 1] if self.arm_count == 2 else counts[:, 1:]
        layout = Layout(groups, treated, float(formed.share), formed.probability)
        redraw = self.record.redraw(layout, criterion)
        return replace(assignment, drawn_in=groups[seen], redraw=redraw.among(seen, self.treatment))


def _refuse_if_different(name: str, in_file: Floats, recorded: Ints, place: Ints) -> None:
    """An empty cell is no difference."""
    present = place >= 0
    wrong = np.count_nonzero(np.abs(in_file[place[present]] - recorded[present]) > 0)
    if wrong:
        raise InputError(
            f"The file's {name} differs from the record for {wrong} unit(s). Check the design and the row "
            "order. If it is the treatment received, rename it. With two arms, you can then pass it as --takeup."
        )
