"""The limit of sqrt(n) times an estimator's error: a normal plus an independent truncated normal."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from simstudy.arrays import Floats
from simstudy.errors import check_number

BISECTIONS = 50
QUADRATURE_POINTS = 400


@dataclass(frozen=True, eq=False)
class LimitLaw:
    """The large-sample distribution of sqrt(n) times an estimator's error. `Asymptotics.law` returns one.

    It is the sum of two independent parts. One is normal, with mean 0. The other comes from the imbalance in
    covariates that rerandomization still accepts. That part is a truncated normal, held here as a fine discrete
    distribution. Without rerandomization it is 0.

    Parameters
    ----------
    normal_variance : float
        The variance of the normal part.
    values : array
        The values that the other part takes.
    weights : array
        Their probabilities, which sum to 1.

    Notes
    -----
    From the theorem "GMM" in the paper's section "Asymptotic Theory"::

        N(0, V_a) + R_A,   where R_A is gamma' Z given that Z lies in A

    Here Z is the normal limit of the imbalance, A is the set of imbalances that the design accepts, and gamma says how
    much each covariate's imbalance moves the estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> law = simstudy.LimitLaw(normal_variance=1.0, values=np.array([-1.0, 1.0]), weights=np.array([0.5, 0.5]))
    >>> law.variance
    2.0
    >>> round(law.quantile(0.975), 2)
    2.65
    """

    normal_variance: float
    values: Floats
    weights: Floats

    @property
    def variance(self) -> float:
        """The variance of the whole distribution.

        Returns
        -------
        float
            The sum of the two parts' variances. Divide it by n for the variance of the estimate.
        """
        mean = self.weights @ self.values
        mean_square = self.weights @ self.values**2
        return self.normal_variance + float(mean_square - mean**2)

    @property
    def _normal_deviation(self) -> float:
        """Never quite 0, so that it can be divided by."""
        return max(self.normal_variance**0.5, 1e-100)

    def cdf(self, x: ArrayLike) -> Floats:
        """The cumulative distribution function.

        Parameters
        ----------
        x : float or array
            Values of sqrt(n) times the error.

        Returns
        -------
        array
            The probability of a value at most `x`, in the shape of `x`.
        """
        chances = []
        for point in np.ravel(x):
            given_each_value = ndtr((point - self.values) / self._normal_deviation)
            chances.append(given_each_value @ self.weights)
        return np.reshape(chances, np.shape(x))

    def quantile(self, probability: float) -> float:
        """The inverse of `cdf`.

        Parameters
        ----------
        probability : float
            A number strictly between 0 and 1.

        Returns
        -------
        float
            The value that sqrt(n) times the error is below with that probability.

        Raises
        ------
        InputError
            If `probability` is not between 0 and 1.
        """
        check_number("probability", probability, 1e-12, 1 - 1e-12)
        normal_quantile = ndtri(probability) * self._normal_deviation
        low = self.values.min() + normal_quantile
        high = self.values.max() + normal_quantile
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            if self.cdf(middle) < probability:
                low = middle
            else:
                high = middle
        return float((low + high) / 2)


@cache
def _legendre_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(QUADRATURE_POINTS)


def truncated_coordinate(rank: int, rate: float) -> tuple[Floats, Floats]:
    """Values and probabilities for one of `rank` standard normals, held together to a ball of probability `rate`."""
    exact_radius = np.sqrt(2 * gammaincinv(rank / 2, rate))
    radius = min(exact_radius, 12 + rank**0.5)  # The ball is infinite at a rate of 1, but holds nothing past this.
    nodes, node_weights = _legendre_rule()
    angles = nodes * np.pi / 2  # Substituting a sine smooths the density at the ball's edge.
    values = radius * np.sin(angles)
    weights = node_weights * np.cos(angles) * np.exp(-(values**2) / 2)
    if rank > 1:
        # The chance that the other coordinates fit in what is left of the ball.
        radius_left = radius * np.cos(angles)
        weights = weights * gammainc((rank - 1) / 2, radius_left**2 / 2)
    return values, weights / weights.sum()
