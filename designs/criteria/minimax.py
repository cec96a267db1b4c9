"""Minimax criteria: bound the bias gamma' x for every coefficient gamma in a belief set."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from designs.criteria.gaussian import chi_quantile
from designs.criteria.linear import AnyBalance, LinearCriterion
from designs.draws.region import Region
from simstudy.arrays import Bools, Floats, finite, matrix
from simstudy.errors import InputError, check_number
from simstudy.linalg import whitener

Vector = float | Sequence[float]


class Beliefs(Protocol):
    """A set of plausible coefficients of the outcome on the balance covariates."""

    def region(self, width: int, slopes: Floats | None = None) -> Region:
        """The penalty `max abs(gamma' x)` over the set, for `width` covariates."""


@dataclass(frozen=True)
class Minimax(LinearCriterion):
    """Accept an assignment when its imbalance can do little harm, whichever of your beliefs is right.

    If the outcome has coefficients gamma on the covariates, a difference in their means adds gamma times that
    difference to the estimate's error. This criterion bounds the worst such error over a set of plausible gamma. So it
    spends its effort on the covariates that you think matter, where `Mahalanobis` treats all alike.

    Parameters
    ----------
    beliefs : Rectangle or Ball
        The plausible coefficients, in the covariates' own units. `pilot_beliefs` makes them from pilot data.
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

    Notes
    -----
    Let x be sqrt(n) times the difference between the treated and control means of the balance covariates. The
    paper's section "Optimizing Acceptance Region Shape" accepts when ::

        max over gamma in beliefs of abs(gamma' x) <= epsilon

    Examples
    --------
    Only the first covariate is thought to matter much, so it is balanced most tightly:

    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> beliefs = simstudy.Rectangle(low=[0, -0.1, -0.1], high=[5, 0.1, 0.1])
    >>> assignment = simstudy.Stratified(criterion=simstudy.Minimax(beliefs)).assign(covariates, rng)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([0.002, 0.042, 0.04 ])
    """

    beliefs: Beliefs

    def region(self, balance: AnyBalance) -> tuple[AnyBalance, Region]:
        width = balance.h.shape[1]
        return balance, self.beliefs.region(width, balance.slopes)


@dataclass(frozen=True)
class Rectangle:
    """The belief, for `Minimax`, that the outcome's coefficient on each covariate lies in an interval.

    Parameters
    ----------
    low, high : float or sequence of float
        The ends of the intervals: one number for all the balance covariates, or one for each.

    Notes
    -----
    By the paper's example "Rectangle", the worst case for an imbalance x is ::

        abs(centre' x) + sum of half_width[j] abs(x[j])

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> beliefs = simstudy.Rectangle(low=[0, 1], high=[2, 3])
    >>> float(beliefs.region(2).penalty(np.array([1.0, -1.0])))  # The worst coefficients are (0, 3).
    3.0
    """

    low: Vector
    high: Vector

    def region(self, width: int, slopes: Floats | None = None) -> Region:
        """The worst-case penalty over these beliefs.

        Parameters
        ----------
        width : int
            The number of balance covariates.
        slopes : ndarray, optional
            Coefficients that are known in advance. A rectangle does not use them.

        Returns
        -------
        Region
            Its `penalty(x)` is the largest `abs(gamma' x)` for gamma in the rectangle.

        Raises
        ------
        InputError
            If `low` or `high` has the wrong length, or `low` exceeds `high`.
        """
        low = _for_each_covariate("low", self.low, width)
        high = _for_each_covariate("high", self.high, width)
        if (low > high).any():
            raise InputError("A rectangle's low must not exceed its high.")
        centre = (low + high) / 2
        half_widths = (high - low) / 2
        return Region(transform=np.column_stack([centre, np.diag(half_widths)]), lead=True, order=1.0)


@dataclass(frozen=True)
class Ball:
    """The belief, for `Minimax`, that the outcome's coefficients on the covariates lie near a best guess.

    The set holds every `centre + radius * shape @ u` in which u has an L_p norm of at most 1.

    Parameters
    ----------
    centre : float, sequence of float or "slopes", default 0
        The best guess: one number for all the balance covariates, or one for each. "slopes" takes the coefficients
        that a simulation's outcome model declares as known.
    radius : float, default 1
        How far off the guess may be.
    p : float, default 2
        The order of the norm, from 1 to `numpy.inf`. 2 gives a round ball, 1 a diamond and infinity a cube.
    shape : matrix, optional
        Stretches the ball, into an ellipsoid if p is 2. It has a row for each balance covariate.

    Raises
    ------
    InputError
        If `radius` is negative or `p` is below 1.

    Notes
    -----
    By the paper's appendix "Belief-Set Geometry", with 1/p + 1/q = 1, the worst case for an imbalance x is ::

        abs(centre' x) + radius norm(shape' x, q)

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> beliefs = simstudy.Ball(centre=[1, 0], radius=0.5)
    >>> float(beliefs.region(2).penalty(np.array([3.0, 4.0])))  # 3 from the centre, and 0.5 times a length of 5.
    5.5
    """

    centre: Vector | str = 0.0
    radius: float = 1.0
    p: float = 2.0
    shape: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        check_number("radius", self.radius, 0)
        if self.p != np.inf:
            check_number("p", self.p, 1)

    def region(self, width: int, slopes: Floats | None = None) -> Region:
        """The worst-case penalty over these beliefs.

        Parameters
        ----------
        width : int
            The number of balance covariates.
        slopes : ndarray, optional
            Coefficients that are known in advance, for a `centre` of "slopes".

        Returns
        -------
        Region
            Its `penalty(x)` is the largest `abs(gamma' x)` for gamma in the ball.

        Raises
        ------
        InputError
            If `centre` or `shape` does not fit the covariates, or the centre is "slopes" and none are known.
        """
        if not isinstance(self.centre, str):
            centre = _for_each_covariate("centre", self.centre, width)
        elif self.centre == "slopes" and slopes is not None:
            centre = slopes
        else:
            raise InputError("centre must be numbers, or 'slopes' with a DGP that declares them.")
        shape = np.eye(width) if self.shape is None else finite(self.shape, "shape")
        if shape.ndim != 2 or len(shape) != width:
            raise InputError(f"shape must be a matrix with a row for each of the {width} balance covariates.")
        dual_order = np.inf if self.p == 1 else 1 / (1 - 1 / self.p)
        return Region(transform=np.column_stack([centre, self.radius * shape]), lead=True, order=dual_order)


def _for_each_covariate(name: str, value: Vector, width: int) -> Floats:
    vector = finite(value, name)
    if vector.shape not in ((1,), (width,)):
        raise InputError(f"{name} needs one number, or one for each of the {width} balance covariates.")
    return np.broadcast_to(vector, width)


def pilot_beliefs(
    outcome: ArrayLike,
    treatment: ArrayLike,
    h: ArrayLike,
    psi: ArrayLike | None = None,
    share: float = 0.5,
    level: float = 0.95,
) -> Ball:
    """Beliefs for `Minimax` from a pilot experiment: a confidence region for the outcome's coefficients.

    Parameters
    ----------
    outcome : array_like
        Each pilot unit's outcome.
    treatment : array_like
        1 for each treated pilot unit, and 0 for each control.
    h : array_like
        The pilot's values of the covariates that the main experiment will balance, with a row for each unit.
    psi : array_like, optional
        Its values of the covariates that the main experiment will match on. The regression controls for them.
    share : float, default 0.5
        The probability of treatment in the pilot, p.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    Ball
        The Wald ellipsoid around the estimated coefficients on `h`.

    Raises
    ------
    InputError
        If the lengths differ, an arm is empty, there are too few rows, or a covariate is constant or collinear.

    Notes
    -----
    The error of a difference in means depends on the outcome level `(1 - p) Y(1) + p Y(0)`, which gives more weight
    to the smaller arm: the "tyranny of the minority". This function regresses an unbiased estimate of that level on a
    constant, h and psi, with heteroskedasticity-robust (HC1) errors. See the paper's appendix "Beliefs From Pilot
    Data".

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> h = rng.normal(size=(200, 2))
    >>> treatment = np.arange(200) % 2
    >>> outcome = h @ [2.0, -1.0] + treatment + rng.normal(size=200)
    >>> beliefs = simstudy.pilot_beliefs(outcome, treatment, h)
    >>> np.round(beliefs.centre, 2)
    array([ 1.94, -0.88])
    >>> criterion = simstudy.Minimax(beliefs)
    """
    y = finite(outcome, "outcome")
    arm = finite(treatment, "treatment")
    x = matrix(h, "h")
    check_number("share", share, 1e-6, 1 - 1e-6)
    check_number("level", level, 1e-6, 1 - 1e-9)
    width = x.shape[1]
    if psi is not None:
        x = np.column_stack([x, matrix(psi, "psi")])
    x = x - x.mean(axis=0)
    n, regressors = x.shape
    freedom = n - regressors - 2  # Each arm's mean costs one too.

    whitening, independent = whitener(x.T @ x)
    same_lengths = len(y) == len(arm) == n
    both_arms = set(np.unique(arm)) == {0, 1}
    if not (same_lengths and both_arms and independent.all() and freedom > 0):
        raise InputError(
            "A pilot needs an outcome and a 0/1 treatment for each row, both arms, more rows than covariates, "
            "and no constant or collinear covariate."
        )

    target = _outcome_level(y, arm == 1, share)
    least_squares = whitening @ whitening.T @ x.T
    coefficients = least_squares @ target
    residuals = target - x @ coefficients
    influence = least_squares[:width] * residuals
    covariance = influence @ influence.T * n / freedom
    return Ball(
        centre=coefficients[:width].tolist(),
        radius=chi_quantile(level, width),
        p=2.0,
        shape=np.linalg.cholesky(covariance).tolist(),
    )


def _outcome_level(y: Floats, treated: Bools, share: float) -> Floats:
    """Each unit's estimate of (1 - p) Y(1) + p Y(0), up to a constant."""
    # Taking out each arm's mean leaves the coefficient as it is, and keeps the outcome's mean out of the noise.
    arm_means = np.where(treated, y[treated].mean(), y[~treated].mean())
    weights = np.where(treated, (1 - share) / share, share / (1 - share))
    return (y - arm_means) * weights
