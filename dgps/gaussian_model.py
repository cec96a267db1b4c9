"""What all outcome models on independent standard normal covariates r1, r2, ... share."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.contrasts import contrast_matrix
from simstudy.covariates import Covariates
from simstudy.data import Sample
from simstudy.errors import check_count, check_number
from simstudy.estimands import ATE, CATE
from simstudy.protocols import Estimand


class Arm(NamedTuple):
    """One arm's mean outcome given the covariates r: `intercept + r' slopes + r' curvature r`.

    Parameters
    ----------
    intercept : float
        The value at r = 0.
    slopes : ndarray
        A coefficient for each covariate.
    curvature : ndarray, optional
        A symmetric matrix of coefficients on squares and products. None for a linear arm.
    """

    intercept: float
    slopes: Floats
    curvature: Floats | None = None


@dataclass(frozen=True)
class GaussianModel:
    """Y(d) = m_d(r) + e_d, with jointly normal errors that are independent of r. A subclass gives the `arms` m_d."""

    _fewest_covariates: ClassVar[int] = 1

    dim: int = 5
    error_variance: float = 4.0
    error_correlation: float = 0.8
    control_intercept: float = 0.0
    treated_intercept: float = 0.0
    first_importance: float = 1.0  # How many times a squared difference in r1 counts in matching.

    def __post_init__(self) -> None:
        check_count("dim", self.dim, self._fewest_covariates, 1000)
        for parameter in fields(self):
            check_number(parameter.name, getattr(self, parameter.name))
        check_number("error_variance", self.error_variance, 0)
        check_number("error_correlation", self.error_correlation, -1, 1)
        check_number("first_importance", self.first_importance, 1e-12)

    @property
    def arms(self) -> tuple[Arm, Arm]:
        """The coefficients of the mean outcome, given the covariates.

        Returns
        -------
        control, treated : Arm
            Each has an `intercept`, `slopes`, and a `curvature` matrix or None.
        """
        raise NotImplementedError

    @property
    def independent_units(self) -> bool:
        """Whether `sample` draws its units independently, from one law. A study with redraws is then more precise.

        Returns
        -------
        bool
            True, unless a subclass samples in its own way.
        """
        return type(self).sample is GaussianModel.sample

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """Draw independent units.

        Parameters
        ----------
        n : int
            How many.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Sample
            The covariates r1, r2, ..., and each unit's outcome under control (`y0`) and under treatment (`y1`).
        """
        r = rng.standard_normal((n, self.dim))
        return self._with_outcomes(r, rng)

    def sample_twins(self, n: int, given: Sequence[str], rng: np.random.Generator) -> Sample:
        """Draw perfectly matched pairs, from which `asymptotics` measures variances within groups.

        Parameters
        ----------
        n : int
            How many units. It must be even.
        given : sequence of str
            The covariates that twins have in common.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Sample
            Rows 2i and 2i + 1 have the same values of the `given` covariates, and are otherwise independent.
        """
        r = rng.standard_normal((n, self.dim))
        shared = self._positions(given)
        r[1::2, shared] = r[::2, shared]
        return self._with_outcomes(r, rng)

    def true_value(self, estimand: Estimand) -> Floats | None:
        """The exact value of an estimand in the superpopulation, which is the law that samples are drawn from.

        Parameters
        ----------
        estimand : Estimand
            What is being estimated.

        Returns
        -------
        ndarray or None
            A value for each term of `ATE`, or of `CATE` by plain covariates. None for any other estimand, which a
            study then simulates.
        """
        control, treated = self._arms
        mean_effect = _mean_outcome(treated) - _mean_outcome(control)
        if type(estimand) is ATE:
            return np.array([mean_effect])
        if type(estimand) is not CATE:
            return None
        no_units = Covariates(np.empty((0, self.dim)), self._names)
        by = no_units.expand(estimand.by)
        if not set(by) <= set(self._names):
            return None
        effect_slopes = self._mean_gradient(treated) - self._mean_gradient(control)
        coefficients = [mean_effect, *effect_slopes[self._positions(by)]]
        return contrast_matrix(estimand.contrasts, ("intercept", *by)) @ coefficients

    def conditional_covariance(self, given: Sequence[str], columns: Sequence[str]) -> Floats | None:
        """The covariance that is left when some covariates are held fixed, averaged over their values.

        With it, `asymptotics` needs no simulation.

        Parameters
        ----------
        given : sequence of str
            The covariates to hold fixed.
        columns : sequence of str
            The covariates to include beside the two outcomes.

        Returns
        -------
        ndarray or None
            `E[cov(Y(0), Y(1), columns | given)]`, in that order. None if it has no closed form here, as for a
            product of covariates or the `Arctan` model.
        """
        if not {*given, *columns} <= set(self._names):
            return None
        free = ~np.isin(self._names, given)
        outcome_slopes = [arm.slopes for arm in self._arms]
        column_slopes = np.eye(self.dim)[self._positions(columns)]
        linear = np.vstack([outcome_slopes, column_slopes])[:, free]
        covariance = linear @ linear.T

        # r'Ar has variance 2 |A|^2, of which the given columns explain their own block.
        unexplained = np.logical_or.outer(free, free)
        curved = np.zeros((2, unexplained.size))
        for row, arm in enumerate(self._arms):
            if arm.curvature is not None:
                curved[row] = (unexplained * arm.curvature).ravel()
        correlation = np.array([[1, self.error_correlation], [self.error_correlation, 1]])
        covariance[:2, :2] += 2 * curved @ curved.T + self.error_variance * correlation
        return covariance

    @cached_property
    def _arms(self) -> tuple[Arm, Arm]:
        return self.arms

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"r{j + 1}" for j in range(self.dim))

    def _positions(self, names: Sequence[str]) -> list[int]:
        return [self._names.index(name) for name in names]

    @cached_property
    def _matching_weights(self) -> Floats:
        return np.append(self.first_importance**0.5, np.ones(self.dim - 1))

    @cached_property
    def _level_slopes(self) -> Floats:
        """The slopes of the outcome level when half are treated, which is (Y(0) + Y(1)) / 2."""
        control, treated = self._arms
        return (self._mean_gradient(control) + self._mean_gradient(treated)) / 2

    def _response(self, r: Floats, arm: Arm) -> Floats:
        """Each unit's mean outcome in this arm."""
        linear = arm.intercept + r @ arm.slopes
        if arm.curvature is None:
            return linear
        return linear + np.einsum("ij,ij->i", r @ arm.curvature, r)

    def _mean_gradient(self, arm: Arm) -> Floats:
        """Of the response. By Stein's lemma, these are also the best linear predictor's slopes."""
        return arm.slopes

    def _with_outcomes(self, r: Floats, rng: np.random.Generator) -> Sample:
        control_error, independent = rng.standard_normal((2, len(r))) * self.error_variance**0.5
        correlation = self.error_correlation
        treated_error = correlation * control_error + (1 - correlation**2) ** 0.5 * independent
        control, treated = self._arms
        covariates = Covariates(r, self._names, importance=self._matching_weights, slopes=self._level_slopes)
        y0 = self._response(r, control) + control_error
        y1 = self._response(r, treated) + treated_error
        return Sample(covariates, y0, y1)


def _mean_outcome(arm: Arm) -> float:
    if arm.curvature is None:
        return arm.intercept
    return arm.intercept + np.trace(arm.curvature)
