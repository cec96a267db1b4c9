"""Minimax criteria: bound the bias gamma' x for every coefficient gamma in a belief set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from designs.criteria.gaussian import chi_quantile
from designs.criteria.linear import B, LinearCriterion
from designs.draws import Region
from simstudy.arrays import Floats, finite, matrix
from simstudy.errors import InputError, check_number
from simstudy.linalg import whitener

Vector = float | Sequence[float]


class Beliefs(Protocol):
    def region(self, width: int, slopes: Floats | None = None) -> Region:
        """The penalty sup |gamma' x| over the set, for `width` covariates."""


def _vector(name: str, value: Vector, width: int) -> Floats:
    vector = finite(value, name)
    if vector.shape not in ((1,), (width,)):
        raise InputError(f"{name} needs one number, or one for each of the {width} balance covariates.")
    return np.broadcast_to(vector, width)


@dataclass(frozen=True)
class Rectangle:
    """Each coefficient lies between its `low` and `high`."""

    low: Vector
    high: Vector

    def region(self, width: int, slopes: Floats | None = None) -> Region:
        low, high = _vector("low", self.low, width), _vector("high", self.high, width)
        if (low > high).any():
            raise InputError("A rectangle's low must not exceed its high.")
        return Region(np.column_stack([(low + high) / 2, np.diag((high - low) / 2)]), True, 1.0)


@dataclass(frozen=True)
class Ball:
    """The set centre + radius * shape @ (unit L_p ball). With p = 2 and a shape, an ellipsoid.

    A `centre` of "slopes" takes the coefficients that the DGP declares as known.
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
        if not isinstance(self.centre, str):
            centre = _vector("centre", self.centre, width)
        elif self.centre == "slopes" and slopes is not None:
            centre = slopes
        else:
            raise InputError("centre must be numbers, or 'slopes' with a DGP that declares them.")
        shape = np.eye(width) if self.shape is None else finite(self.shape, "shape")
        if shape.ndim != 2 or len(shape) != width:
            raise InputError(f"shape must be a matrix with a row for each of the {width} balance covariates.")
        dual = np.inf if self.p == 1 else 1 / (1 - 1 / self.p)
        return Region(np.column_stack([centre, self.radius * shape]), True, dual)


def pilot_beliefs(
    outcome: ArrayLike,
    treatment: ArrayLike,
    h: ArrayLike,
    psi: ArrayLike | None = None,
    share: float = 0.5,
    level: float = 0.95,
) -> Ball:
    """The Wald region for the coefficient on h, from a pilot experiment that treated `share` of its units.

    It regresses the paper's "tyranny of the minority" outcome on 1, h and psi, with HC1 errors.
    """
    y, d, balanced = finite(outcome, "outcome"), finite(treatment, "treatment"), matrix(h, "h")
    check_number("share", share, 1e-6, 1 - 1e-6)
    check_number("level", level, 1e-6, 1 - 1e-9)
    x = balanced if psi is None else np.column_stack([balanced, matrix(psi, "psi")])
    x, n, width = x - x.mean(axis=0), len(x), balanced.shape[1]
    root, kept = whitener(x.T @ x)
    if not len(y) == len(d) == n or set(np.unique(d)) != {0, 1} or not kept.all() or n <= len(kept) + 2:
        raise InputError(
            "A pilot needs an outcome and a 0/1 treatment for each row, both arms, more rows than covariates, "
            "and no constant or collinear covariate."
        )
    # Taking out each arm's mean leaves the coefficient as it is, and keeps the outcome's level out of the noise.
    y = y - np.where(d == 1, y[d == 1].mean(), y[d == 0].mean())
    target = y * np.where(d == 1, (1 - share) / share, share / (1 - share))
    weights = root @ root.T @ x.T
    coefficients = weights @ target
    errors = weights[:width] * (target - x @ coefficients)
    shape = np.linalg.cholesky(errors @ errors.T * n / (n - len(kept) - 2))
    return Ball(coefficients[:width].tolist(), chi_quantile(level, width), 2.0, shape.tolist())


@dataclass(frozen=True)
class Minimax(LinearCriterion):
    """Accepts when the worst-case bias over `beliefs`, times sqrt(n), is at most the threshold."""

    beliefs: Beliefs

    def region(self, balance: B) -> tuple[B, Region]:
        return balance, self.beliefs.region(balance.h.shape[1], balance.slopes)
