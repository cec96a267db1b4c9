"""A criterion from a user's own function of the imbalance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from designs.criteria.base import Drawer, Thresholded, every_candidate
from designs.criteria.gaussian import covariance_root
from designs.draws import Balance, Candidates
from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.seeds import stream
from simstudy.theory import LimitImbalance

EXCEEDANCES = 100  # Gaussian draws below the threshold, which fix its rate to about 10%.
BLOCK = 50_000


@dataclass(frozen=True)
class Custom(Thresholded):
    """Accepts when `penalty(x)` is small, where x is sqrt(n) times the difference in covariate means.

    With `vectorized`, the penalty takes one imbalance in each row. A penalty with penalty(-x) != penalty(x)
    biases the unadjusted estimator.
    """

    penalty: Callable[[Floats], ArrayLike]
    vectorized: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is None and self.rate < 1e-5:
            raise InputError("A custom criterion needs an acceptance_rate of at least 1e-5, or a threshold.")

    def _penalties(self, rows: Floats) -> Floats:
        values = np.asarray(self.penalty(rows) if self.vectorized else [self.penalty(x) for x in rows], float)
        if values.shape != (len(rows),):
            raise InputError("A custom penalty must return one number for each imbalance.")
        return values

    def _epsilon(self, root: Floats) -> float:
        if self.threshold is not None or self.rate == 1:
            return self.threshold or np.inf
        rng, count = stream(0, "custom threshold"), max(math.ceil(EXCEEDANCES / self.rate), 2000)
        sizes = [min(BLOCK, count - done) for done in range(0, count, BLOCK)]
        values = [self._penalties(rng.standard_normal((size, len(root))) @ root) for size in sizes]
        return float(np.sort(np.concatenate(values))[round(self.rate * count) - 1])

    def prepare(self, candidates: Candidates) -> Drawer:
        def penalty(treatment: ArrayLike) -> float:
            return float(self._penalties(candidates.imbalance(np.asarray(treatment))[None])[0])

        epsilon = self._epsilon(covariance_root(candidates.covariance))
        return self.until_accepted(every_candidate(candidates), penalty, epsilon)

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        root = covariance_root(balance.covariance)
        epsilon, kept = self._epsilon(root), []
        for _ in range(200):
            draws = rng.standard_normal((BLOCK, len(root))) @ root
            kept.append(draws[self._penalties(draws) <= epsilon])
            if sum(map(len, kept)) >= 2000:
                return LimitImbalance(balance.h, draws=np.concatenate(kept))
        raise InputError("This criterion accepts too rarely for its limit law to be simulated. Loosen it.")
