"""Criteria that are a norm of the difference in covariate means. They run wholly in the kernels."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.special import gammainc, gammaincinv

from designs.criteria.base import Draw, Drawer, Thresholded
from designs.criteria.gaussian import LIMIT_DRAWS, accepted_draws, chi_quantile, covariance_root, threshold_for
from designs.draws import Balance, Candidates, Region, Sampler
from simstudy.errors import check_count
from simstudy.linalg import whitener
from simstudy.theory import LimitImbalance

B = TypeVar("B", bound=Balance)


@dataclass(frozen=True, kw_only=True)
class LinearCriterion(Thresholded):
    def region(self, balance: B) -> tuple[B, Region]:
        """The covariates whose means are balanced, and the penalty on their imbalance."""
        raise NotImplementedError

    def epsilon(self, balance: Balance, region: Region) -> float:
        return self.threshold or threshold_for(region, balance.covariance, self.rate)

    def prepare(self, candidates: Candidates) -> Drawer:
        candidates, region = self.region(candidates)
        if region.transform.size == 0:
            return lambda rng: Draw(candidates.layout.draw(rng))
        sampler, epsilon = Sampler(candidates, region), self.epsilon(candidates, region)

        def draw(rng: np.random.Generator) -> Draw:
            treatment, draws = sampler.first_within(epsilon, self.budget, rng)
            if draws == 0:
                raise self.exhausted()
            return Draw(treatment, draws)

        return draw

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        balance, region = self.region(balance)
        draws = accepted_draws(region, balance.covariance, self.epsilon(balance, region), rng)
        return LimitImbalance(balance.h, draws=draws)


@dataclass(frozen=True, kw_only=True)
class Mahalanobis(LinearCriterion):
    """Accepts when the Mahalanobis distance between the arms' means is small."""

    def region(self, balance: B) -> tuple[B, Region]:
        return balance, Region(whitener(balance.covariance)[0])

    def epsilon(self, balance: Balance, region: Region) -> float:
        return self.threshold or chi_quantile(self.rate, region.transform.shape[1])

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        rank = whitener(balance.covariance)[0].shape[1]
        rate = self.rate if self.threshold is None else float(gammainc(rank / 2, self.threshold**2 / 2))
        return LimitImbalance(balance.h, mahalanobis_rate=rate)


@dataclass(frozen=True)
class BestOf:
    """Keeps the candidate with the least Mahalanobis distance among k. The paper's theory does not cover it."""

    k: int = 500

    def __post_init__(self) -> None:
        check_count("k", self.k, 1, 1e9)

    def prepare(self, candidates: Candidates) -> Drawer:
        _, region = Mahalanobis().region(candidates)
        if region.transform.size == 0:
            return lambda rng: Draw(candidates.layout.draw(rng))
        sampler = Sampler(candidates, region)
        return lambda rng: Draw(sampler.best_of(self.k, rng), self.k)

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        root = covariance_root(balance.covariance)
        radius = np.sqrt(2 * gammaincinv(len(root) / 2, rng.beta(1, self.k, LIMIT_DRAWS)))
        normal = rng.standard_normal((LIMIT_DRAWS, len(root)))
        return LimitImbalance(balance.h, draws=normal * (radius / np.linalg.norm(normal, axis=1))[:, None] @ root)
