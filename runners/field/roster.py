"""The units to be assigned, with what is known of them beforehand."""

import hashlib
from dataclasses import dataclass

import numpy as np

from runners.field.units import Units
from simstudy.arrays import Ints
from simstudy.covariates import Covariates
from simstudy.frames import FrameReader, Names


@dataclass(frozen=True, eq=False)
class Roster:
    """`covariates` and `strata` have a row for each of the `units`."""

    units: Units
    covariates: Covariates
    strata: Ints

    @classmethod
    def read(cls, reader: FrameReader, id: str | None, cluster: Names, covariates: Names, strata: Names) -> "Roster":
        units = Units.read(reader, id, cluster)
        return cls(units, units.covariates(covariates), units.shared(reader.levels(strata), "The stratum"))

    def digest(self) -> str:
        """Of the IDs, covariates and strata. Records store it, so it must never be computed in another way."""
        table = np.column_stack([self.covariates.values, self.strata])
        return hashlib.sha256(repr(self.units.names).encode() + table.astype("<f8").tobytes()).hexdigest()
