"""Greedy pair switching, a rival that optimizes the balance where rerandomization redraws."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from designs.shares import read_share
from simstudy.arrays import Floats, Ints
from simstudy.assignment import Assignment
from simstudy.covariates import Columns, Covariates
from simstudy.errors import InputError
from simstudy.jit import kernel
from simstudy.linalg import orthonormal

MAX_UNITS = 20_000  # Each switch looks at every pair.


@dataclass(frozen=True)
class PairSwitching:
    """The design of Krieger, Azriel and Kapelner (2019): randomize, and then switch pairs while that helps.

    Each step swaps the treated and the control unit that most reduce the Mahalanobis distance between the arms' means.
    A few steps leave far less imbalance than rerandomization does. Inference can rest on drawing the design
    again. The paper's intervals are not justified under it, and its assignments carry a caveat that says so.

    Parameters
    ----------
    balance : str or list of str
        The covariates to balance. Estimators adjust for them.
    share : float or str
        The share to treat. If n times it is no whole number, it is rounded at random.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=100)
    >>> treated = simstudy.PairSwitching().assign(simstudy.Covariates(x), rng).treatment == 1
    >>> bool(abs(x[treated].mean() - x[~treated].mean()) < 0.001)
    True
    """

    uses_prior: ClassVar[tuple[str, ...]] = ()
    balance: Columns = "all"
    share: float | str = "1/2"

    def __post_init__(self) -> None:
        read_share(self.share)

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            No swap of two units would improve its balance.

        Raises
        ------
        InputError
            With more than 20,000 units.
        """
        n = len(covariates)
        if n > MAX_UNITS:
            raise InputError(f"Pair switching takes at most {MAX_UNITS:,} units; got {n:,}. Use GramSchmidtWalk.")
        share = read_share(self.share).fraction
        count = (n * share.numerator + int(rng.integers(share.denominator))) // share.denominator
        h = covariates.select(self.balance)
        order = rng.permutation(n)
        _switch(np.ascontiguousarray(orthonormal(h)), order, count)
        treatment = np.zeros(n, np.int64)
        treatment[order[:count]] = 1
        caveat = "The paper's intervals are not justified under pair switching."
        return Assignment(treatment, float(share), h=h, caveat=caveat)


@kernel
def _switch(x: Floats, order: Ints, count: int) -> None:
    """The first `count` units of `order` are treated. Swap them in place with others.

    The columns of x are centred and orthonormal, so the distance is a multiple of the squared length of its sum over
    the treated.
    """
    width = x.shape[1]
    total = np.zeros(width)
    for unit in order[:count]:
        total += x[unit]
    while True:
        least = float(np.sum(total**2)) * (1 - 1e-9) - 1e-24  # A gain that is only rounding could go on for ever.
        best_leaving = -1
        best_joining = -1
        for leaving in range(count):
            without = total - x[order[leaving]]
            for joining in range(count, len(order)):
                distance = 0.0
                for j in range(width):
                    distance += (without[j] + x[order[joining], j]) ** 2
                if distance < least:
                    least = distance
                    best_leaving = leaving
                    best_joining = joining
        if best_leaving < 0:
            return
        total += x[order[best_joining]] - x[order[best_leaving]]
        order[best_leaving], order[best_joining] = order[best_joining], order[best_leaving]
