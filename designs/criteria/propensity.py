"""Propensity rerandomization: accept when a fitted logit can hardly predict who is treated."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from designs.criteria.base import Drawer, every_candidate
from designs.criteria.linear import B, LinearCriterion
from designs.criteria.logit import fit_logit
from designs.draws import Candidates, Region, Sampler
from simstudy.arrays import Floats, Ints, floats
from simstudy.assignment import check_directions
from simstudy.errors import check_count
from simstudy.linalg import orthonormal


def spline_basis(h: Floats, size: int) -> Floats:
    """`size` cubic B-splines of each column, with knots at quantiles. Columns with few values stay as they are."""
    from scipy.interpolate import BSpline  # Slow to import, and rarely needed.

    blocks = []
    for column in h.T:
        values = np.unique(column)
        if len(values) <= size:
            blocks.append(column[:, None])
        else:
            knots = np.pad(np.quantile(values, np.linspace(0, 1, size - 2)), 3, mode="edge")
            blocks.append(BSpline.design_matrix(column, knots, 3).toarray())
    return floats(np.hstack(blocks))


@dataclass(frozen=True, kw_only=True)
class LinearPropensity(LinearCriterion):
    """The first-order equivalent of `Propensity`: x' var(h)^-1 x <= (epsilon / var(D))^2."""

    splines: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.splines is not None:
            check_count("splines", self.splines, 4, 100)

    def region(self, balance: B) -> tuple[B, Region]:
        basis = orthonormal(balance.h if self.splines is None else spline_basis(balance.h, self.splines))
        n, rank = basis.shape
        check_directions(rank, n, 1)
        return balance.on(basis), Region(np.eye(rank) * n**0.5 * balance.share * (1 - balance.share))  # type: ignore


@dataclass(frozen=True, kw_only=True)
class Propensity(LinearPropensity):
    """Accepts when the fitted propensities satisfy sum (p_hat - p)^2 <= epsilon^2.

    At the logit's optimum, p_hat - p and D - p have the same projection on the regressors. So the linear
    penalty never exceeds the true one, and `screen` uses it to skip fits that must be rejected.
    """

    screen: bool = True

    def prepare(self, candidates: Candidates) -> Drawer:
        candidates, region = self.region(candidates)
        basis, layout, epsilon = candidates.h, candidates.layout, self.epsilon(candidates, region)
        regressors = with_intercept(basis)

        def penalty(treatment: Ints) -> float:
            fitted, converged = fit_logit(regressors, treatment)
            return float(np.linalg.norm(fitted - candidates.share)) if converged else np.nan

        if not self.screen or basis.size == 0:
            return self.until_accepted(every_candidate(candidates), penalty, epsilon)
        # Leftover groups are not treated at exactly p, which moves the projection by this much.
        offset = np.linalg.norm((layout.treated / layout.sizes)[layout.labels] @ basis)
        propose = partial(Sampler(candidates, region).first_within, epsilon + offset + 1e-8)
        return self.until_accepted(propose, penalty, epsilon)


def with_intercept(basis: Floats) -> Floats:
    """The regressors of `fit_logit`, from centred orthonormal columns."""
    return floats(np.vstack([np.full(len(basis), len(basis) ** -0.5), basis.T]))
