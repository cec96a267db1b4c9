"""A criterion from a user's own function of the imbalance."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from designs.criteria.base import Thresholded, propose_each
from designs.criteria.drawers import Drawer
from designs.criteria.gaussian import covariance_root
from designs.draws.candidates import Balance, Candidates
from simstudy.arrays import Floats, Ints
from simstudy.errors import InputError
from simstudy.seeds import stream
from simstudy.theory import LimitImbalance

DRAWS_BELOW_THRESHOLD = 100  # So many Gaussian draws fix a threshold's rate to about 10%.
FEWEST_DRAWS = 2000  # For a threshold, and for the limit law.
BLOCK = 50_000  # Gaussian draws made at a time.
MOST_LIMIT_BLOCKS = 200


@dataclass(frozen=True)
class Custom(Thresholded):
    """Accept an assignment when your own function of its imbalance is small.

    The imbalance x is sqrt(n) times the difference between the treated and control means of the balance covariates,
    in their own units.

    Parameters
    ----------
    penalty : callable
        Takes x and returns a number. It should give x and -x the same value, or the unadjusted estimator is biased.
    vectorized : bool, default False
        If true, `penalty` takes one imbalance in each row and returns a number for each. That finds the threshold
        sooner.
    acceptance_rate : float or str, optional
        The share of random assignments to accept, such as 0.01 or "1/100". The default is 1/500. It sets the
        threshold by a large-sample approximation.
    threshold : float, optional
        The largest penalty to accept, which the paper calls epsilon. Give this or `acceptance_rate`, not both.
    max_draws : int, optional
        How many assignments to try before raising `DesignError`. The default is 100 times the expected number, or a
        million with a `threshold`.

    Raises
    ------
    InputError
        If a setting is out of range, both a rate and a threshold are given, or the rate is below 1e-5.

    Notes
    -----
    The threshold for an acceptance rate is simulated from normally distributed imbalances, to about 10% of the rate.

    Examples
    --------
    Bound the largest difference in any one covariate:

    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> criterion = simstudy.Custom(lambda x: np.abs(x).max(), threshold=0.5)
    >>> assignment = simstudy.Stratified(criterion=criterion).assign(covariates, rng)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([ 0.038, -0.015, -0.042])
    """

    penalty: Callable[[Floats], ArrayLike]
    vectorized: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is None and self.rate < 1e-5:
            raise InputError("A custom criterion needs an acceptance_rate of at least 1e-5, or a threshold.")

    def prepare(self, candidates: Candidates) -> Drawer:
        """Find the threshold for these units, so that many assignments can share the work.

        Parameters
        ----------
        candidates : Candidates
            The groups, how many of each are treated, and the covariates to balance.

        Returns
        -------
        callable
            Takes a random generator and returns a `Draw`, which is one accepted assignment.

        Raises
        ------
        InputError
            If the penalty does not return one number for each imbalance.
        """

        def penalty(treatment: Ints) -> float:
            imbalance = candidates.imbalance(treatment)
            return float(self._penalties(imbalance[None])[0])

        threshold = self._find_threshold(covariance_root(candidates.covariance))
        return self.until_accepted(propose_each(candidates.layout), penalty, threshold)

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        """The large-sample law of the accepted imbalance: a normal law, cut to the acceptance region.

        Parameters
        ----------
        balance : Balance
            The covariates to balance and their groups, in a population or a large sample.
        rng : numpy.random.Generator
            The source of random numbers, if the law has to be simulated.

        Returns
        -------
        LimitImbalance
            The covariates whose means are balanced, and the law of sqrt(n) times the difference in those means.

        Raises
        ------
        InputError
            If too few normal draws are accepted.
        """
        root = covariance_root(balance.covariance)
        threshold = self._find_threshold(root)
        accepted = []
        count = 0
        for _ in range(MOST_LIMIT_BLOCKS):
            imbalances = _gaussian_imbalances(root, BLOCK, rng)
            passing = imbalances[self._penalties(imbalances) <= threshold]
            accepted.append(passing)
            count += len(passing)
            if count >= FEWEST_DRAWS:
                return LimitImbalance(h=balance.h, draws=np.concatenate(accepted))
        raise InputError("This criterion accepts too rarely for its limit law to be simulated. Loosen it.")

    def _penalties(self, imbalances: Floats) -> Floats:
        if self.vectorized:
            values = np.asarray(self.penalty(imbalances), float)
        else:
            values = np.asarray([self.penalty(imbalance) for imbalance in imbalances], float)
        if values.shape != (len(imbalances),):
            raise InputError("A custom penalty must return one number for each imbalance.")
        return values

    def _find_threshold(self, root: Floats) -> float:
        if self.threshold is not None:
            return self.threshold
        if self.rate == 1:
            return np.inf
        rng = stream(0, "custom threshold")
        count = max(math.ceil(DRAWS_BELOW_THRESHOLD / self.rate), FEWEST_DRAWS)
        blocks = []
        for done in range(0, count, BLOCK):
            imbalances = _gaussian_imbalances(root, min(BLOCK, count - done), rng)
            blocks.append(self._penalties(imbalances))
        ascending = np.sort(np.concatenate(blocks))
        return float(ascending[round(self.rate * count) - 1])


def _gaussian_imbalances(root: Floats, count: int, rng: np.random.Generator) -> Floats:
    return rng.standard_normal((count, len(root))) @ root
