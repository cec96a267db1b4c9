"""The limit of sqrt(n) times an estimator's error: a normal plus an independent truncated normal."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from simstudy.arrays import Floats
from simstudy.errors import check_number


@dataclass(frozen=True, eq=False)
class LimitLaw:
    """N(0, normal_variance) plus a residual that takes `values` with probabilities `weights`."""

    normal_variance: float
    values: Floats
    weights: Floats

    @property
    def variance(self) -> float:
        return self.normal_variance + float(self.weights @ self.values**2 - (self.weights @ self.values) ** 2)

    @property
    def _spread(self) -> float:
        return max(self.normal_variance**0.5, 1e-100)

    def cdf(self, x: ArrayLike) -> Floats:
        chances = [ndtr((point - self.values) / self._spread) @ self.weights for point in np.ravel(x)]
        return np.reshape(chances, np.shape(x))

    def quantile(self, probability: float) -> float:
        check_number("probability", probability, 1e-12, 1 - 1e-12)
        shift = ndtri(probability) * self._spread
        low, high = self.values.min() + shift, self.values.max() + shift
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.cdf(middle) < probability else (low, middle)
        return float((low + high) / 2)


@cache
def _legendre_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(400)


def truncated_coordinate(rank: int, rate: float) -> tuple[Floats, Floats]:
    """A quadrature rule for one coordinate of a standard normal held to a ball of probability `rate`."""
    radius = min(np.sqrt(2 * gammaincinv(rank / 2, rate)), 12 + rank**0.5)
    nodes, weights = _legendre_rule()
    angles = nodes * np.pi / 2  # Substituting a sine smooths the density at the ball's edge.
    values = radius * np.sin(angles)
    others = gammainc((rank - 1) / 2, (radius * np.cos(angles)) ** 2 / 2) if rank > 1 else 1.0
    weights = weights * np.cos(angles) * np.exp(-(values**2) / 2) * others
    return values, weights / weights.sum()
