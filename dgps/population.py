"""Drawing units with replacement from a fixed population."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from simstudy.data import Sample
from simstudy.errors import InputError, check_number
from simstudy.linalg import standardize

if TYPE_CHECKING:  # Workers only draw rows, so they need not wait for pandas.
    import pandas as pd

    from simstudy.frames import Names
    from simstudy.reading.answers import MissingCodes
    from simstudy.reading.conditions import Conditions


@dataclass(frozen=True, eq=False)
class Population:
    """A fixed list of units, from which a study draws its samples with replacement.

    The list is the superpopulation: an estimand's true value is its value over all of these units. The
    finite-population value is that over the units of one sample. `resample` and `impute` make a population from a
    data frame.

    Parameters
    ----------
    units : Sample
        The covariates, and each unit's outcome under control and under treatment.
    notes : tuple of str, optional
        What a user should know about how the units were prepared. A study prints them.
    synthetic : bool, default False
        If true, every output of a study says that the data are made up.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> units = simstudy.Sample(simstudy.Covariates([20, 30, 40]), y0=[1, 2, 3], y1=[2, 4, 6])
    >>> population = simstudy.Population(units)
    >>> population.sample(5, np.random.default_rng(0)).y0
    array([3., 2., 2., 1., 1.])
    >>> simstudy.superpopulation_value(population, simstudy.ATE()).value.round(2)
    array([2.])
    """

    units: Sample
    notes: tuple[str, ...] = ()
    synthetic: bool = False

    def population(self) -> Sample:
        """All the units, from which true values are computed exactly.

        Returns
        -------
        Sample
            `units`.
        """
        return self.units

    @property
    def independent_units(self) -> bool:
        """Whether `sample` draws its units independently, from one law. A study with redraws is then more precise.

        Returns
        -------
        bool
            True, unless a subclass samples in its own way.
        """
        return type(self).sample is Population.sample

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """Draw units with replacement.

        Parameters
        ----------
        n : int
            How many. It may exceed the size of the population.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Sample
            The units drawn, some of them perhaps more than once.
        """
        rows = rng.integers(len(self.units), size=n)
        return self.units.take(rows)


def resample(
    data: "pd.DataFrame",
    outcome: str,
    match_on: "Names" = None,
    balance: "Names" = None,
    effect: float = 0.0,
    categorical: "Names" = None,
    missing: "MissingCodes" = None,
    where: "Conditions" = None,
) -> Population:
    """Turn a baseline survey or a pilot into a population to simulate from, with a constant treatment effect.

    Covariates are standardized. Text becomes indicators, and a missing number becomes the median, with an indicator.

    Parameters
    ----------
    data : pandas.DataFrame
        A row for each unit.
    outcome : str
        The column to use as the outcome under control. Rows without one are left out.
    match_on : str or list of str, optional
        The columns that designs should match on. They become the set of covariates named "key".
    balance : str or list of str, optional
        The columns that designs should rerandomize on. They become the set named "rest".
    effect : float, default 0
        What treatment adds to every unit's outcome.
    categorical : str or list of str, optional
        Columns whose numbers are only labels.
    missing : str or number or list or dict, optional
        Codes that stand for no answer: `[-999, -888]` in every column, or `{"age": 99}` in one.
    where : str or list of str or dict, optional
        Use only the rows that meet every condition, such as "visit=2", "site!=pilot" or `{"arm": ["A", "B"]}`.

    Returns
    -------
    Population
        The rows that have an outcome.

    Raises
    ------
    InputError
        If no covariate is named, a column is unknown or unusable, or the outcome is also a covariate.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> survey = pd.DataFrame({"score": [3, 5, None, 8, 6], "age": [20, 30, 40, 50, 60], "income": [9, 4, 6, 7, 5]})
    >>> population = simstudy.resample(survey, "score", match_on="age", balance="income", effect=2)
    >>> population.notes
    ('1 row(s) without score were left out.',)
    >>> population.sample(4, np.random.default_rng(0)).y1
    array([ 8., 10., 10.,  7.])
    """
    from simstudy.frames import FrameReader, name_list

    check_number("effect", effect)
    reader = FrameReader(data, categorical, missing)
    reader.pick(where)
    key = name_list(match_on)
    rest = name_list(balance)
    names = key + rest
    if not outcome or not names:
        raise InputError("resample needs outcome=COLUMN, and covariates in match_on=[...] or balance=[...].")
    reader.refuse_as_covariate(outcome, names)
    y, rows = reader.present(outcome)
    covariates = reader.covariates(names, rows)
    sets = {**covariates.sets, "key": covariates.expand(key), "rest": covariates.expand(rest)}
    covariates = replace(covariates, values=standardize(covariates.values), sets=sets)
    return Population(units=Sample(covariates, y0=y, y1=y + effect), notes=tuple(reader.notes))
