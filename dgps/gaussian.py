"""Outcome models on independent standard normal covariates r1, r2, ..."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import erfcx

from dgps.gaussian_model import Arm, GaussianModel
from simstudy.arrays import Floats
from simstudy.errors import check_number


@dataclass(frozen=True)
class DiffuseLinear(GaussianModel):
    """The paper's Model 1: linear outcomes, in which all covariates matter equally.

    The covariates r1, r2, ... are independent standard normals. A unit's outcomes under control and treatment, Y(0)
    and Y(1), are each a function of them plus a normal error.

    Parameters
    ----------
    dim : int, default 5
        The number of covariates, up to 1,000.
    error_variance : float, default 4
        The variance of each arm's error.
    error_correlation : float, default 0.8
        The correlation between a unit's two errors.
    control_intercept, treated_intercept : float, default 0
        Each arm's constant term.
    first_importance : float, default 1
        How many times a squared difference in r1 counts, for a `Grouping` with `weights="importance"`.
    control_norm, treated_norm : float, default 0 and 1
        The Euclidean length of each arm's slopes, so that the signal's variance does not depend on `dim`.

    Raises
    ------
    InputError
        If a setting is not a finite number in its range.

    Notes
    -----
    With the defaults, as in the paper's section "Simulations", and errors e0 and e1::

        Y(0) = e0
        Y(1) = (r1 + r2 + ...) / sqrt(dim) + e1

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> sample = simstudy.DiffuseLinear(dim=3).sample(10_000, np.random.default_rng(0))
    >>> sample.covariates.names
    ('r1', 'r2', 'r3')
    >>> np.var([sample.y0, sample.y1], axis=1).round(1)
    array([4.1, 5.1])
    """

    control_norm: float = 0.0
    treated_norm: float = 1.0

    @property
    def arms(self) -> tuple[Arm, Arm]:
        equal_slopes = np.full(self.dim, self.dim**-0.5)
        control = Arm(intercept=self.control_intercept, slopes=self.control_norm * equal_slopes)
        treated = Arm(intercept=self.treated_intercept, slopes=self.treated_norm * equal_slopes)
        return control, treated


@dataclass(frozen=True)
class Dominant(GaussianModel):
    """The paper's Model 2: linear outcomes, in which the first covariate matters most, as a baseline outcome does.

    The covariates r1, r2, ... are independent standard normals. A unit's outcomes under control and treatment, Y(0)
    and Y(1), are each a function of them plus a normal error.

    Parameters
    ----------
    dim : int, default 5
        The number of covariates, from 2 to 1,000.
    error_variance : float, default 4
        The variance of each arm's error.
    error_correlation : float, default 0.8
        The correlation between a unit's two errors.
    control_intercept, treated_intercept : float, default 0
        Each arm's constant term.
    first_importance : float, default 2
        How many times a squared difference in r1 counts, for a `Grouping` with `weights="importance"`.
    control_first_slope, treated_first_slope : float, default 0 and 4
        Each arm's slope on r1.
    rest_norm : float, default 1
        The Euclidean length of the slopes on the other covariates. They are equal, and the same in both arms.

    Raises
    ------
    InputError
        If a setting is not a finite number in its range.

    Notes
    -----
    With the defaults, as in the paper's section "Simulations", and errors e0 and e1::

        rest = (r2 + r3 + ...) / sqrt(dim - 1)
        Y(0) = rest + e0
        Y(1) = 4 r1 + rest + e1

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> model = simstudy.Dominant(treated_intercept=1.0)
    >>> model.true_value(simstudy.ATE())
    array([1.])
    >>> sample = model.sample(300, np.random.default_rng(0))
    >>> round(float(np.mean(sample.y1 - sample.y0)), 2)  # The average effect among these units alone.
    0.62
    """

    _fewest_covariates: ClassVar[int] = 2

    first_importance: float = 2.0
    control_first_slope: float = 0.0
    treated_first_slope: float = 4.0
    rest_norm: float = 1.0

    def _coefficients(self, first: float, rest_norm: float) -> Floats:
        """One for r1, and then equal ones of the given Euclidean length."""
        others = self.dim - 1
        return np.append(first, np.full(others, rest_norm / others**0.5))

    @property
    def arms(self) -> tuple[Arm, Arm]:
        control_slopes = self._coefficients(self.control_first_slope, self.rest_norm)
        treated_slopes = self._coefficients(self.treated_first_slope, self.rest_norm)
        control = Arm(intercept=self.control_intercept, slopes=control_slopes)
        treated = Arm(intercept=self.treated_intercept, slopes=treated_slopes)
        return control, treated


@dataclass(frozen=True)
class Quadratic(Dominant):
    """The paper's Model 3: `Dominant`, plus squares of the covariates under treatment.

    The covariates r1, r2, ... are independent standard normals. A unit's outcomes under control and treatment, Y(0)
    and Y(1), are each a function of them plus a normal error.

    Parameters
    ----------
    dim : int, default 5
        The number of covariates, from 2 to 1,000.
    error_variance : float, default 4
        The variance of each arm's error.
    error_correlation : float, default 0.8
        The correlation between a unit's two errors.
    control_intercept, treated_intercept : float, default 0
        Each arm's constant term.
    first_importance : float, default 2
        How many times a squared difference in r1 counts, for a `Grouping` with `weights="importance"`.
    control_first_slope, treated_first_slope : float, default 0 and 4
        Each arm's slope on r1.
    rest_norm : float, default 1
        The Euclidean length of the slopes on the other covariates. They are equal, and the same in both arms.
    first_square : float, default 2
        The coefficient on the square of r1, under treatment.
    rest_square_norm : float, default 0.5
        The Euclidean length of the equal coefficients on the other squares, under treatment.

    Raises
    ------
    InputError
        If a setting is not a finite number in its range.

    Notes
    -----
    With the defaults, as in the paper's section "Simulations", Y(1) is that of `Dominant` plus ::

        2 r1^2 + (r2^2 + r3^2 + ...) / (2 sqrt(dim - 1))

    Examples
    --------
    Each square has mean 1, so the average effect is the sum of their coefficients:

    >>> import simstudy
    >>> simstudy.Quadratic(dim=5).true_value(simstudy.ATE())
    array([3.])
    """

    first_square: float = 2.0
    rest_square_norm: float = 0.5

    @property
    def arms(self) -> tuple[Arm, Arm]:
        control, treated = super().arms
        squares = self._coefficients(self.first_square, self.rest_square_norm)
        return control, treated._replace(curvature=np.diag(squares))


@dataclass(frozen=True)
class Arctan(Dominant):
    """The paper's Model 4: smooth, bounded mean outcomes, which are the arctangent of those of `Dominant`.

    The covariates r1, r2, ... are independent standard normals. A unit's outcomes under control and treatment, Y(0)
    and Y(1), are each a function of them plus a normal error.

    Parameters
    ----------
    dim : int, default 5
        The number of covariates, from 2 to 1,000.
    error_variance : float, default 4
        The variance of each arm's error.
    error_correlation : float, default 0.8
        The correlation between a unit's two errors.
    control_intercept, treated_intercept : float, default 0
        Each arm's constant term.
    first_importance : float, default 2
        How many times a squared difference in r1 counts, for a `Grouping` with `weights="importance"`.
    control_first_slope, treated_first_slope : float, default 0 and 4
        Each arm's slope on r1.
    rest_norm : float, default 1
        The Euclidean length of the slopes on the other covariates. They are equal, and the same in both arms.
    scale : float, default 2
        The factor on the arctangent.

    Raises
    ------
    InputError
        If a setting is not a finite number in its range.

    Notes
    -----
    As in the paper's section "Simulations", with each arm's slopes as in `Dominant`::

        Y(d) = intercept_d + scale arctan(r' slopes_d) + e_d

    Examples
    --------
    The effect's best linear predictor has a slope on r1 far below the 4 inside the arctangent:

    >>> import simstudy
    >>> simstudy.Arctan().true_value(simstudy.CATE("r1")).round(2)
    array([0.  , 2.02])
    """

    scale: float = 2.0

    def _response(self, r: Floats, arm: Arm) -> Floats:
        return arm.intercept + self.scale * np.arctan(r @ arm.slopes)

    def _mean_gradient(self, arm: Arm) -> Floats:
        # The index s = r' slopes is normal, so the mean of the derivative 1 / (1 + s^2) is a Mills ratio.
        index_sd = max(float(np.linalg.norm(arm.slopes)), 1e-100)
        scaled_tail = erfcx(1 / (index_sd * np.sqrt(2)))
        return self.scale * arm.slopes * np.sqrt(np.pi / 2) / index_sd * scaled_tail

    def conditional_covariance(self, given: Sequence[str], columns: Sequence[str]) -> Floats | None:
        return None


@dataclass(frozen=True)
class Decaying(GaussianModel):
    """Outcomes on covariates that each matter less than the one before, with a constant treatment effect.

    The covariates r1, r2, ... are independent standard normals. A unit's outcomes under control and treatment, Y(0)
    and Y(1), are each a function of them plus a normal error.

    Parameters
    ----------
    dim : int, default 5
        The number of covariates, up to 1,000.
    error_variance : float, default 0.25
        The variance of each arm's error.
    error_correlation : float, default 1
        The correlation between a unit's two errors. At 1, every unit has the same effect.
    control_intercept, treated_intercept : float, default 0 and 1
        Each arm's constant term. Their difference is the average effect.
    first_importance : float, default 1
        How many times a squared difference in r1 counts, for a `Grouping` with `weights="importance"`.
    decay : float, default 0.7
        Each covariate's coefficient over that of the one before, from 0 to 1.
    signal_variance : float, default 1
        The variance of the part of the outcome that the covariates explain.
    nonlinear_share : float, default 0
        The share of that variance that comes from squares and from products of neighbouring covariates. Their
        coefficients decay at the same rate.

    Raises
    ------
    InputError
        If a setting is not a finite number in its range.

    Examples
    --------
    >>> import simstudy
    >>> control, treated = simstudy.Decaying(dim=4, decay=0.5).arms
    >>> control.slopes.round(2)
    array([0.87, 0.43, 0.22, 0.11])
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
        linear_variance = self.signal_variance * (1 - self.nonlinear_share)
        slopes = weights * np.sqrt(linear_variance / (weights @ weights))

        neighbours = np.diag(weights[:-1], 1) / 2
        curvature = np.diag(weights) + neighbours + neighbours.T
        unscaled_variance = 2 * (curvature**2).sum()  # Of r' curvature r.
        curvature *= np.sqrt(self.signal_variance * self.nonlinear_share / unscaled_variance)

        control = Arm(intercept=self.control_intercept, slopes=slopes, curvature=curvature)
        treated = Arm(intercept=self.treated_intercept, slopes=slopes, curvature=curvature)
        return control, treated
