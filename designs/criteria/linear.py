"""Criteria that are a norm of the difference in covariate means. They run wholly in the kernels."""

from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from designs.criteria.base import Thresholded
from designs.criteria.drawers import AcceptAny, Drawer, Search
from designs.criteria.gaussian import (
    LIMIT_DRAWS,
    accepted_draws,
    chi_probability,
    chi_quantile,
    chi_quantiles,
    covariance_root,
    threshold_for,
)
from designs.draws.candidates import Balance, Candidates
from designs.draws.region import Region
from designs.draws.rule import TIE
from designs.draws.sampler import Sampler
from simstudy.errors import check_count
from simstudy.linalg import whitener
from simstudy.theory import LimitImbalance

AnyBalance = TypeVar("AnyBalance", bound=Balance)


@dataclass(frozen=True, kw_only=True)
class LinearCriterion(Thresholded):
    """A criterion that is defined by its `region`."""

    def region(self, balance: AnyBalance) -> tuple[AnyBalance, Region]:
        """The covariates whose means are balanced, and the penalty on their imbalance.

        Parameters
        ----------
        balance : Balance or Candidates
            The groups, and the covariates that the design was asked to balance.

        Returns
        -------
        balance : Balance or Candidates
            The same groups, with the covariates whose means this criterion balances, at least in large samples.
        region : Region
            The penalty on sqrt(n) times the difference between the arms' means of those covariates.
        """
        raise NotImplementedError

    def epsilon(self, balance: Balance, region: Region) -> float:
        """The largest penalty that is accepted, which the paper calls epsilon.

        Parameters
        ----------
        balance : Balance or Candidates
            The first result of `region`.
        region : Region
            Its second result.

        Returns
        -------
        float
            `threshold` if it was given. Otherwise the value that a normally distributed imbalance would meet with
            probability `acceptance_rate`.
        """
        if self.threshold is not None:
            return self.threshold
        return threshold_for(region, balance.covariance, self.rate)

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
        """
        candidates, region = self.region(candidates)
        if region.transform.size == 0:
            return AcceptAny(candidates.layout)
        sampler = Sampler(candidates, region)
        threshold = self.epsilon(candidates, region)
        return Search(sampler, sampler.within(threshold, self.budget), self.exhausted)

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
        """
        balance, region = self.region(balance)
        threshold = self.epsilon(balance, region)
        draws = accepted_draws(region, balance.covariance, threshold, rng)
        return LimitImbalance(h=balance.h, draws=draws)


@dataclass(frozen=True, kw_only=True)
class Mahalanobis(LinearCriterion):
    """Accept an assignment when the Mahalanobis distance between the arms' covariate means is small.

    The distance measures the difference in means against how much it varies from draw to draw. So it treats every
    direction alike, and does not depend on the covariates' units.

    Parameters
    ----------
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
        If a setting is out of range, or both a rate and a threshold are given.

    See Also
    --------
    Calibrated : The same distance, with a threshold that some draws always meet.

    Notes
    -----
    Let x be sqrt(n) times the difference between the treated and control means of the balance covariates, and Sigma
    its covariance over draws within the groups. The paper's example "Mahalanobis Rerandomization" accepts when ::

        x' Sigma^-1 x <= epsilon^2

    In large samples the left side is chi-squared, with a degree of freedom for each direction in which the
    covariates vary within groups. That turns an acceptance rate into a threshold.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> design = simstudy.Stratified(criterion=simstudy.Mahalanobis(acceptance_rate="1/500"))
    >>> assignment = design.assign(covariates, rng)
    >>> assignment.draws
    348
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.007, -0.007,  0.014])
    """

    def region(self, balance: AnyBalance) -> tuple[AnyBalance, Region]:
        whitening, _ = whitener(balance.covariance)
        return balance, Region(transform=whitening)

    def epsilon(self, balance: Balance, region: Region) -> float:
        if self.threshold is not None:
            return self.threshold
        rank = region.transform.shape[1]
        return chi_quantile(self.rate, rank)

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        if self.threshold is None:
            return LimitImbalance(h=balance.h, mahalanobis_rate=self.rate)
        whitening, _ = whitener(balance.covariance)
        rate = chi_probability(self.threshold, rank=whitening.shape[1])
        return LimitImbalance(h=balance.h, mahalanobis_rate=float(rate))


@dataclass(frozen=True)
class BestOf:
    """Draw k assignments, and keep the one with the least Mahalanobis distance between the arms' means.

    Unlike a threshold, this always succeeds, in a known time. The paper's theory does not cover it.

    Parameters
    ----------
    k : int, default 500
        How many candidate assignments to draw.

    Raises
    ------
    InputError
        If `k` is not a whole number from 1 to a billion.

    See Also
    --------
    Mahalanobis : Defines the distance.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.Stratified(criterion=simstudy.BestOf(1000)).assign(covariates, rng)
    >>> assignment.draws
    1000
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.007, -0.007,  0.014])
    """

    k: int = 500
    _tie: ClassVar[float] = TIE

    def __post_init__(self) -> None:
        check_count("k", self.k, 1, 1e9)

    def prepare(self, candidates: Candidates) -> Drawer:
        """Set up the distance for these units, so that many assignments can share the work.

        Parameters
        ----------
        candidates : Candidates
            The groups, how many of each are treated, and the covariates to balance.

        Returns
        -------
        callable
            Takes a random generator and returns a `Draw`, which is one accepted assignment.
        """
        _, region = Mahalanobis().region(candidates)
        if region.transform.size == 0:
            return AcceptAny(candidates.layout)
        sampler = Sampler(candidates, region)
        return Search(sampler, sampler.least_of(self.k, self._tie))

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        """The large-sample law of the kept imbalance: the shortest of k normal ones.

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
        """
        root = covariance_root(balance.covariance)
        rank = len(root)
        least_of_k_uniforms = rng.beta(1, self.k, LIMIT_DRAWS)
        radius = chi_quantiles(least_of_k_uniforms, rank)
        normal = rng.standard_normal((LIMIT_DRAWS, rank))
        stretch = radius / np.linalg.norm(normal, axis=1)
        whitened = normal * stretch[:, None]
        return LimitImbalance(h=balance.h, draws=whitened @ root)


class BestOfAsRounded(BestOf):
    """How assignment records before version 3 were drawn: rounding chose among candidates that tied."""

    _tie = 0.0
