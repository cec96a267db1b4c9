"""Outcome models on independent standard normal covariates r1, r2, ..."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from simstudy.arrays import Floats
from simstudy.contrasts import contrast_matrix
from simstudy.data import Covariates, Sample
from simstudy.errors import check_count, check_number
from simstudy.estimands import ATE, CATE
from simstudy.protocols import Estimand


class Arm(NamedTuple):
    """m(r) = intercept + r' slopes + r' curvature r, with a symmetric curvature."""

    intercept: float
    slopes: Floats
    curvature: Floats | None = None


@dataclass(frozen=True)
class GaussianModel:
    """Y(d) = m_d(r) + e_d, with jointly normal errors that are independent of r."""

    dim: int = 5
    error_variance: float = 4.0
    error_correlation: float = 0.8
    control_intercept: float = 0.0
    treated_intercept: float = 0.0
    first_importance: float = 1.0  # How many times a squared difference in r1 counts in matching.

    def __post_init__(self) -> None:
        check_count("dim", self.dim, 2 if isinstance(self, Dominant) else 1, 1000)
        for parameter in fields(self):
            check_number(parameter.name, getattr(self, parameter.name))
        check_number("error_variance", self.error_variance, 0)
        check_number("error_correlation", self.error_correlation, -1, 1)
        check_number("first_importance", self.first_importance, 1e-12)

    @property
    def arms(self) -> tuple[Arm, Arm]:
        raise NotImplementedError

    @cached_property
    def _arms(self) -> tuple[Arm, Arm]:
        return self.arms

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"r{j + 1}" for j in range(self.dim))

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        """Matching weights, and the slopes of the outcome level when half are treated."""
        importance = np.append(self.first_importance**0.5, np.ones(self.dim - 1))
        return importance, (self._mean_gradient(self._arms[0]) + self._mean_gradient(self._arms[1])) / 2

    def _response(self, r: Floats, arm: Arm) -> Floats:
        linear = arm.intercept + r @ arm.slopes
        return linear if arm.curvature is None else linear + np.einsum("ij,ij->i", r @ arm.curvature, r)

    def _mean_gradient(self, arm: Arm) -> Floats:
        """By Stein's lemma, also the best linear predictor's slopes."""
        return arm.slopes

    def _complete(self, r: Floats, rng: np.random.Generator) -> Sample:
        e0, other = rng.standard_normal((2, len(r))) * self.error_variance**0.5
        e1 = self.error_correlation * e0 + (1 - self.error_correlation**2) ** 0.5 * other
        control, treated = self._arms
        covariates = Covariates(r, self._names, {}, *self._prior)
        return Sample(covariates, self._response(r, control) + e0, self._response(r, treated) + e1)

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        return self._complete(rng.standard_normal((n, self.dim)), rng)

    def sample_twins(self, n: int, given: Sequence[str], rng: np.random.Generator) -> Sample:
        """A sample in which rows 2i and 2i + 1 have the same values of the `given` columns."""
        r, shared = rng.standard_normal((n, self.dim)), [self._names.index(name) for name in given]
        r[1::2, shared] = r[::2, shared]
        return self._complete(r, rng)

    def true_value(self, estimand: Estimand) -> Floats | None:
        means = [arm.intercept + (0 if arm.curvature is None else np.trace(arm.curvature)) for arm in self._arms]
        if type(estimand) is ATE:
            return np.array([means[1] - means[0]])
        if type(estimand) is not CATE:
            return None
        by = Covariates(np.empty((0, self.dim)), self._names).expand(estimand.by)
        if not set(by) <= set(self._names):
            return None
        slopes = self._mean_gradient(self._arms[1]) - self._mean_gradient(self._arms[0])
        theta = [means[1] - means[0], *(slopes[self._names.index(name)] for name in by)]
        return contrast_matrix(estimand.contrasts, ("intercept", *by)) @ theta

    def conditional_covariance(self, given: Sequence[str], columns: Sequence[str]) -> Floats | None:
        """E[cov(Y(0), Y(1), columns | given)], or None if there is no closed form."""
        if not {*given, *columns} <= set(self._names):
            return None
        free = ~np.isin(self._names, given)
        chosen = np.eye(self.dim)[[self._names.index(name) for name in columns]]
        linear = np.vstack([[arm.slopes for arm in self._arms], chosen])[:, free]
        covariance = linear @ linear.T
        # r'Ar has variance 2 |A|^2, of which the given columns explain their own block.
        unexplained = np.logical_or.outer(free, free)
        curved = np.array([(unexplained * (0 if a.curvature is None else a.curvature)).ravel() for a in self._arms])
        errors = self.error_variance * np.array([[1, self.error_correlation], [self.error_correlation, 1]])
        covariance[:2, :2] += 2 * curved @ curved.T + errors
        return covariance


@dataclass(frozen=True)
class DiffuseLinear(GaussianModel):
    """The paper's Model 1. Each arm's slopes are equal, with the given Euclidean norm."""

    control_norm: float = 0.0
    treated_norm: float = 1.0

    @property
    def arms(self) -> tuple[Arm, Arm]:
        even = np.full(self.dim, self.dim**-0.5)
        return Arm(self.control_intercept, self.control_norm * even), Arm(
            self.treated_intercept, self.treated_norm * even
        )


@dataclass(frozen=True)
class Dominant(GaussianModel):
    """The paper's Model 2. Each arm has its own slope on r1; both share equal slopes on the rest."""

    first_importance: float = 2.0
    control_first_slope: float = 0.0
    treated_first_slope: float = 4.0
    rest_norm: float = 1.0

    def _spread(self, first: float, rest_norm: float) -> Floats:
        return np.append(first, np.full(self.dim - 1, rest_norm / (self.dim - 1) ** 0.5))

    @property
    def arms(self) -> tuple[Arm, Arm]:
        return (
            Arm(self.control_intercept, self._spread(self.control_first_slope, self.rest_norm)),
            Arm(self.treated_intercept, self._spread(self.treated_first_slope, self.rest_norm)),
        )


@dataclass(frozen=True)
class Quadratic(Dominant):
    """The paper's Model 3: Model 2, plus squares under treatment."""

    first_square: float = 2.0
    rest_square_norm: float = 0.5

    @property
    def arms(self) -> tuple[Arm, Arm]:
        control, treated = super().arms
        return control, treated._replace(curvature=np.diag(self._spread(self.first_square, self.rest_square_norm)))


@dataclass(frozen=True)
class Arctan(Dominant):
    """The paper's Model 4: `scale` times the arctangent of Model 2's linear index."""

    scale: float = 2.0

    def _response(self, r: Floats, arm: Arm) -> Floats:
        return arm.intercept + self.scale * np.arctan(r @ arm.slopes)

    def _mean_gradient(self, arm: Arm) -> Floats:
        spread = max(float(np.linalg.norm(arm.slopes)), 1e-100)  # E[1 / (1 + s^2)] is a Mills ratio.
        return self.scale * arm.slopes * np.sqrt(np.pi / 2) / spread * erfcx(1 / (spread * np.sqrt(2)))

    def conditional_covariance(self, given: Sequence[str], columns: Sequence[str]) -> Floats | None:
        return None


@dataclass(frozen=True)
class Decaying(GaussianModel):
    """Slopes that shrink by `decay` from one covariate to the next, and a constant effect.

    `nonlinear_share` of the signal's variance comes from squares and products of neighbouring covariates,
    whose coefficients decay at the same rate.
    """

    error_variance: float = 0.25
    error_correlation: float = 1.0
    treated_intercept: float = 1.0
    decay: float = 0.7
    signal_variance: float = 1.0
    nonlinear_share: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("decay", self.decay, 0, 1)
        check_number("signal_variance", self.signal_variance, 0)
        check_number("nonlinear_share", self.nonlinear_share, 0, 1)

    @property
    def arms(self) -> tuple[Arm, Arm]:
        weights = float(self.decay) ** np.arange(self.dim)
        slopes = weights * np.sqrt(self.signal_variance * (1 - self.nonlinear_share) / (weights @ weights))
        curvature = np.diag(weights) + np.diag(weights[:-1], 1) / 2 + np.diag(weights[:-1], -1) / 2
        curvature *= np.sqrt(self.signal_variance * self.nonlinear_share / (2 * (curvature**2).sum()))
        return Arm(self.control_intercept, slopes, curvature), Arm(self.treated_intercept, slopes, curvature)
