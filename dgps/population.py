"""Drawing units with replacement from a fixed population."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from simstudy.data import Sample
from simstudy.errors import InputError, check_number

if TYPE_CHECKING:  # Workers only draw rows, so they need not wait for pandas.
    import pandas as pd

    from simstudy.frames import Names


@dataclass(frozen=True, eq=False)
class Population:
    """Its own estimand is the superpopulation one. `synthetic` makes every output say that it is made up."""

    units: Sample
    notes: tuple[str, ...] = ()
    synthetic: bool = False

    def population(self) -> Sample:
        return self.units

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        return self.units.take(rng.integers(len(self.units), size=n))


def resample(
    data: "pd.DataFrame",
    outcome: str,
    match_on: "Names" = None,
    balance: "Names" = None,
    effect: float = 0.0,
    categorical: "Names" = None,
) -> Population:
    """The rows of `data` that have an outcome, with a constant treatment `effect` added to it.

    Covariates are standardized. `match_on` becomes the set "key", and `balance` the set "rest".
    """
    from simstudy.frames import FrameReader, name_list
    from simstudy.linalg import standardize

    check_number("effect", effect)
    reader, key, rest = FrameReader(data, categorical), name_list(match_on), name_list(balance)
    if not outcome or not key + rest:
        raise InputError("resample needs outcome=COLUMN, and covariates in match_on=[...] or balance=[...].")
    reader.refuse_as_covariate(outcome, key + rest)
    y, rows = reader.present(outcome)
    covariates = reader.covariates(key + rest, rows)
    sets = {**covariates.sets, "key": covariates.expand(key), "rest": covariates.expand(rest)}
    covariates = replace(covariates, values=standardize(covariates.values), sets=sets)
    return Population(Sample(covariates, y, y + effect), tuple(reader.notes))
