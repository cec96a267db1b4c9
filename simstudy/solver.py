"""Solving moment conditions numerically."""

from collections.abc import Callable

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import EstimationError

OfTheta = Callable[[Floats], Floats]

FIRST_STEP = 6e-6  # About the cube root of float64's precision, which suits a parameter of order 1.
MOST_SHRINKINGS = 12
WORST_CONDITION = 1e9


def numerical_jacobian(function: OfTheta, theta: Floats) -> Floats:
    """Central differences, with one more last axis than the function's value."""
    slopes = [_slope(function, theta, direction) for direction in np.eye(len(theta))]
    return np.stack(slopes, axis=-1)


def _slope(function: OfTheta, theta: Floats, direction: Floats) -> Floats:
    """The step shrinks until two in a row agree, since a parameter's scale may be far below 1."""

    def difference(step: float) -> Floats:
        return (function(theta + step * direction) - function(theta - step * direction)) / (2 * step)

    step = FIRST_STEP * max(abs(float(theta @ direction)), 1)
    previous = difference(step)
    best = previous
    least_gap = np.inf
    for _ in range(MOST_SHRINKINGS):
        step /= 8
        current = difference(step)
        gap = np.linalg.norm(current - previous) / max(float(np.linalg.norm(current)), 1e-300)
        if gap < least_gap:
            best = previous
            least_gap = float(gap)
        agreed = least_gap < 1e-6
        rounding_took_over = least_gap < 1e-2 and gap > least_gap
        if agreed or rounding_took_over:
            break
        previous = current
    return best


def solve_moments(moments: OfTheta, jacobian: OfTheta, start: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Minimize the length of root @ moments(theta). Return theta and the linearization Pi = -(G'WG)^-1 G'W.

    G is the Jacobian, and W is root' root.
    """
    from scipy.optimize import least_squares  # Slow to import, and linear estimands never need it.

    with np.errstate(all="ignore"):
        if not np.isfinite(moments(start)).all():
            raise EstimationError("The score is not finite at its starting value. Choose another start.")
        search = least_squares(
            fun=lambda theta: root @ moments(theta),
            x0=start,
            jac=lambda theta: root @ jacobian(theta),
            method="lm",
            x_scale="jac",
            xtol=1e-13,
            ftol=1e-15,
            gtol=1e-15,
            max_nfev=100,
        )
        theta = search.x
        # The optimizer also stops where the objective merely flattens, so demand that a Newton step is nil.
        linearization = _linearization(jacobian(theta), root)
        step = linearization @ moments(theta)
        bend = linearization @ jacobian(theta + step) @ step + step  # Nil if the moments are linear over that step.
    step_is_nil = np.abs(step) <= 1e-6 * (1 + np.abs(theta))
    bend_is_nil = np.abs(bend) <= 1e-2 * np.abs(step).max()
    if not (step_is_nil.all() and bend_is_nil.all()):
        raise EstimationError("No convergence: the moment conditions have no solution near the start.")
    return theta + step, linearization


def _linearization(jacobian: Floats, root: Floats) -> Floats:
    """The columns are scaled to length 1 first, so that a parameter's units cannot make the system look singular."""
    slope = root @ jacobian
    lengths = np.linalg.norm(slope, axis=0)
    if not np.isfinite(slope).all() or (lengths == 0).any() or np.linalg.cond(slope / lengths) > WORST_CONDITION:
        raise EstimationError("Singular system: the moments do not identify every parameter.")
    return -(np.linalg.pinv(slope / lengths) / lengths[:, None]) @ root
