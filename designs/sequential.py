"""Rival designs from clinical trials, where units arrive one at a time. They arrive in the order of their rows."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from designs.arrivals import lean_to_balance
from designs.merging import from_groups
from designs.shares import read_share
from simstudy.arrays import Floats, Ints, codes, members
from simstudy.assignment import Assignment
from simstudy.covariates import Columns, Covariates
from simstudy.errors import DesignError, InputError, check_count, check_number


@dataclass(frozen=True)
class PermutedBlocks:
    """In each stratum, cut the arriving units into blocks, and treat the same number of each block at random.

    Enrolment may end in the middle of a block. Our estimators compare the arms within strata. If the order of arrival
    says nothing about the outcomes, their intervals are valid in large samples. A trend over time makes them too
    wide, and for one fixed order of the same units they may be a little off either way.

    Parameters
    ----------
    size : int
        The number of units in a block.
    strata : str or list of str, optional
        The columns whose combinations each get their own sequence of blocks.
    share : float or str
        The share of each block to treat. `size` times it must be a whole number.
    adjust_for : str or list of str, optional
        The covariates that estimators adjust for.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.PermutedBlocks(4).assign(simstudy.Covariates(np.arange(12)), np.random.default_rng(0))
    >>> assignment.treatment.reshape(3, 4).sum(axis=1)
    array([2, 2, 2])
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    size: int = 4
    strata: Columns = None
    share: float | str = "1/2"
    adjust_for: Columns = "all"

    def __post_init__(self) -> None:
        check_count("size", self.size, 2, 1000)
        denominator = read_share(self.share).fraction.denominator
        if self.size % denominator:
            raise InputError(f"size must be a multiple of {denominator} for a share of {self.share}; got {self.size}.")

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units, in their order of arrival.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Its groups are the strata.
        """
        share = read_share(self.share).fraction
        pattern = np.arange(self.size) < int(self.size * share)
        strata = covariates.labels(self.strata)
        treatment = np.empty(len(covariates), np.int64)
        for units in members(strata):
            blocks = np.tile(pattern, (len(units) // self.size + 1, 1))
            treatment[units] = rng.permuted(blocks, axis=1).ravel()[: len(units)]
        return _by_strata(treatment, strata, covariates.select(self.adjust_for), float(share))


@dataclass(frozen=True)
class BiasedCoin:
    """Efron's (1971) biased coin: each arriving unit is more likely to join the arm that is behind in its stratum.

    Our estimators compare the arms within strata. If the order of arrival says nothing about the outcomes, their
    intervals are valid in large samples.

    Parameters
    ----------
    bias : float
        The probability of joining the smaller arm, from 1/2 to 1. With equal arms, the coin is fair.
    strata : str or list of str, optional
        The columns whose combinations are each balanced by a coin of their own.
    adjust_for : str or list of str, optional
        The covariates that estimators adjust for.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.BiasedCoin().assign(simstudy.Covariates(np.arange(1000)), np.random.default_rng(0))
    >>> abs(int(assignment.treatment.sum()) - 500) <= 5
    True
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    bias: float = 2 / 3
    strata: Columns = None
    adjust_for: Columns = "all"

    def __post_init__(self) -> None:
        check_number("bias", self.bias, 0.5, 1)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units, in their order of arrival.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Its groups are the strata.
        """
        strata = covariates.labels(self.strata)
        treatment = lean_to_balance(strata.reshape(-1, 1), float(self.bias), rng.random(len(strata)))
        return _by_strata(treatment, strata, covariates.select(self.adjust_for), share=0.5)


@dataclass(frozen=True)
class Minimization:
    """Pocock and Simon's (1975) minimization: each arriving unit leans to the arm that best balances every factor.

    A level's imbalance is its treated units less its controls, and the design favours the arm that leaves the smaller
    sum of their squares. Intervals that ignore the factors are too wide. Those that adjust for them are valid if the
    factors' effects add up, and its assignments carry a caveat that says so.

    Parameters
    ----------
    factors : str or list of str
        The columns to balance. A text column is one factor.
    bias : float
        The probability of the favoured arm, from 1/2 to 1. With a tie, the coin is fair.
    bins : int
        A numeric column with more values than this is cut at the sample's quantiles into so many levels.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> patients = pd.DataFrame({"site": rng.choice(["north", "south"], 400), "age": rng.normal(60, 9, 400)})
    >>> assignment = simstudy.Minimization(["site", "age"]).assign(simstudy.Covariates(patients), rng)
    >>> pd.Series(assignment.treatment).groupby(patients["site"]).mean().round(1).tolist()
    [0.5, 0.5]
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    factors: Columns = "all"
    bias: float = 0.8
    bins: int = 4

    def __post_init__(self) -> None:
        check_number("bias", self.bias, 0.5, 1)
        check_count("bins", self.bins, 2, 1000)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units, in their order of arrival.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Estimators adjust for an indicator of each level of each factor.

        Raises
        ------
        InputError
            If there is no factor.
        """
        factors = self._levels(covariates)
        if not factors:
            raise InputError("Minimization needs at least one factor. For none, use BiasedCoin.")
        first_levels = np.cumsum([0, *(factor.max() + 1 for factor in factors[:-1])])
        levels = np.column_stack(factors) + first_levels
        treatment = lean_to_balance(levels, float(self.bias), rng.random(len(levels)))
        indicators = [factor[:, None] == np.arange(1, factor.max() + 1) for factor in factors]
        caveat = "Under minimization, intervals are justified only if they adjust for factors whose effects add up."
        return Assignment(treatment, h=np.hstack(indicators).astype(float), caveat=caveat)

    def _levels(self, covariates: Covariates) -> list[Ints]:
        """For each factor, each unit's level."""
        names = list(covariates.expand(self.factors))
        factors = []
        for column in covariates.source or ():
            indicators = set(column.as_numbers())
            if column.levels is not None and indicators and indicators <= set(names):
                factors.append(codes(column.values))
                names = [name for name in names if name not in indicators]
        for values in covariates.select(names).T:
            if len(np.unique(values)) > self.bins:
                values = np.searchsorted(np.quantile(values, np.arange(1, self.bins) / self.bins), values)
            factors.append(codes(values))
        return factors


def _by_strata(treatment: Ints, strata: Ints, h: Floats, share: float) -> Assignment:
    """It has no `redraw`, since shuffling within strata is not what the design does."""
    if np.ptp(treatment) == 0:
        raise DesignError("Every unit fell in one arm. Use more units, or fewer strata.")
    return replace(from_groups(treatment, strata, h=h), share=share, redraw=None)
