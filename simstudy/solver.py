"""Solving moment conditions numerically."""

from collections.abc import Callable

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import EstimationError


def numerical_jacobian(function: Callable[[Floats], Floats], theta: Floats) -> Floats:
    """Central differences, with one more last axis than the function's value."""
    return np.stack([_slope(function, theta, direction) for direction in np.eye(len(theta))], axis=-1)


def _slope(function: Callable[[Floats], Floats], theta: Floats, direction: Floats) -> Floats:
    """The step shrinks until two in a row agree, since a parameter's scale may be far below 1."""

    def difference(step: float) -> Floats:
        return (function(theta + step * direction) - function(theta - step * direction)) / (2 * step)

    step = 6e-6 * max(abs(float(theta @ direction)), 1)
    best = previous = difference(step)
    least = np.inf
    for _ in range(12):
        step /= 8
        current = difference(step)
        gap = np.linalg.norm(current - previous) / max(float(np.linalg.norm(current)), 1e-300)
        if gap < least:
            best, least = previous, float(gap)
        if least < 1e-6 or (least < 1e-2 and gap > least):  # Agreed, or rounding has taken over.
            break
        previous = current
    return best


def solve_moments(
    moments: Callable[[Floats], Floats], jacobian: Callable[[Floats], Floats], start: Floats, root: Floats
) -> tuple[Floats, Floats]:
    """Minimize |root @ moments(theta)|. Return theta and the linearization Pi = -(G'WG)^-1 G'W."""
    from scipy.optimize import least_squares  # Slow to import, and linear estimands never need it.

    def linearization(theta: Floats) -> Floats:
        slope = root @ jacobian(theta)
        lengths = np.linalg.norm(slope, axis=0)
        if not np.isfinite(slope).all() or (lengths == 0).any() or np.linalg.cond(slope / lengths) > 1e9:
            raise EstimationError("Singular system: the moments do not identify every parameter.")
        return -(np.linalg.pinv(slope / lengths) / lengths[:, None]) @ root

    with np.errstate(all="ignore"):
        if not np.isfinite(moments(start)).all():
            raise EstimationError("The score is not finite at its starting value. Choose another start.")
        theta = least_squares(
            lambda t: root @ moments(t),
            start,
            lambda t: root @ jacobian(t),
            method="lm",
            x_scale="jac",
            xtol=1e-13,
            ftol=1e-15,
            gtol=1e-15,
            max_nfev=100,
        ).x
        # The optimizer also stops where the objective merely flattens, so demand that a Newton step is nil.
        linear = linearization(theta)
        step = linear @ moments(theta)
        bend = linear @ jacobian(theta + step) @ step + step  # Nil if the moments are linear over that step.
    if not ((np.abs(step) <= 1e-6 * (1 + np.abs(theta))) & (np.abs(bend) <= 1e-2 * np.abs(step).max())).all():
        raise EstimationError("No convergence: the moment conditions have no solution near the start.")
    return theta + step, linear
