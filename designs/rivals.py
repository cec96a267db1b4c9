"""Designs from outside the paper, to compare against."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from designs.shares import read_share
from designs.walk import walk_to_corner
from simstudy.assignment import Assignment
from simstudy.covariates import Columns, Covariates
from simstudy.errors import check_number
from simstudy.linalg import orthonormal


@dataclass(frozen=True)
class Bernoulli:
    """Toss an independent coin for each unit.

    The number treated is random. Given that number, this is complete randomization.

    Parameters
    ----------
    share : float or str, default "1/2"
        Each unit's probability of treatment, written as 0.3, "3/10" or "30%".
    adjust_for : str or list of str, default "all"
        The covariates that estimators adjust for.
        Give names, positions such as `"0:4"`, products such as `"age*male"`, or sets such as "all".

    Raises
    ------
    InputError
        If the share is not between 0 and 1.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.Bernoulli(share=0.3).assign(covariates, rng)
    >>> int(assignment.treatment.sum())
    31
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    share: float | str = "1/2"
    adjust_for: Columns = "all"

    def __post_init__(self) -> None:
        read_share(self.share)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Who is treated, with all units in one group.
        """
        share = float(read_share(self.share).fraction)
        treated = rng.random(len(covariates)) < share
        return Assignment(treatment=treated.astype(np.int64), share=share, h=covariates.select(self.adjust_for))


@dataclass(frozen=True)
class GramSchmidtWalk:
    """The design of Harshaw, Saevje, Spielman and Zhang, which balances covariate means with no groups or redraws.

    Every unit starts with a fractional treatment equal to `share`. These move at random, in the directions that least
    disturb the balance, until each is 0 or 1. The paper's confidence intervals are not justified under this design,
    and its assignments carry a caveat that says so.

    Parameters
    ----------
    robustness : float, default 0.5
        Their phi, from 0.0001 to 1. At 1 this is `Bernoulli`. Smaller values balance more, and risk more if the
        covariates do not predict the outcome.
    share : float or str, default "1/2"
        Each unit's probability of treatment, written as 0.3, "3/10" or "30%".
    balance : str or list of str, default "all"
        The covariates to balance, which estimators also adjust for. They are whitened, so their units do not matter.
        Give names, positions such as `"0:4"`, products such as `"age*male"`, or sets such as "all".

    Raises
    ------
    InputError
        If `robustness` or `share` is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.GramSchmidtWalk(robustness=0.1).assign(covariates, rng)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.025,  0.042,  0.032])
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    robustness: float = 0.5
    share: float | str = "1/2"
    balance: Columns = "all"

    def __post_init__(self) -> None:
        check_number("robustness", self.robustness, 1e-4, 1)
        read_share(self.share)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Who is treated, with all units in one group.
        """
        share = float(read_share(self.share).fraction)
        h = covariates.select(self.balance)
        n = len(covariates)
        constant = np.full(n, n**-0.5)  # It balances the arms' sizes.
        x = np.column_stack([constant, orthonormal(h)])
        largest_square = (x**2).sum(axis=1).max()
        x *= np.sqrt((1 - self.robustness) / self.robustness / largest_square)

        order = rng.permutation(n)
        columns = np.ascontiguousarray(x[order].T)
        inverse = np.linalg.inv(np.eye(len(columns)) + columns @ columns.T)
        treatment = np.empty(n, np.int64)
        treatment[order] = walk_to_corner(columns, inverse, 2 * share - 1, rng.random((n, 2)))
        caveat = "The paper's intervals are not justified under the Gram-Schmidt walk."
        return Assignment(treatment=treatment, share=share, h=h, caveat=caveat)
