"""Propensity rerandomization: accept when a fitted logit can hardly predict who is treated."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from designs.criteria.base import Proposer, propose_each
from designs.criteria.drawers import Drawer
from designs.criteria.linear import AnyBalance, LinearCriterion
from designs.criteria.logit import fit_logit
from designs.draws.candidates import Candidates
from designs.draws.region import Region
from designs.draws.sampler import Sampler
from simstudy.arrays import Floats, Ints, floats
from simstudy.assignment import check_directions
from simstudy.errors import check_count
from simstudy.linalg import orthonormal

SPLINE_DEGREE = 3
FIT_TOLERANCE = 1e-8  # Covers the logit's distance from its exact optimum.


@dataclass(frozen=True, kw_only=True)
class LinearPropensity(LinearCriterion):
    """A quick approximation to `Propensity`, which agrees with it in large samples and fits no logit.

    It is like `Mahalanobis`, but measures the difference in means against the covariates' overall variance, not
    their variance within groups.

    Parameters
    ----------
    acceptance_rate : float or str, optional
        The share of random assignments to accept, such as 0.01 or "1/100". The default is 1/500. It sets the
        threshold by a large-sample approximation.
    threshold : float, optional
        The largest penalty to accept, which the paper calls epsilon. Give this or `acceptance_rate`, not both.
    max_draws : int, optional
        How many assignments to try before raising `DesignError`. The default is 100 times the expected number, or a
        million with a `threshold`.
    splines : int, optional
        Replace each covariate by so many cubic B-splines, from 4 to 100, to balance its shape as well as its mean. A
        covariate with no more distinct values than that stays as it is.

    Raises
    ------
    InputError
        If a setting is out of range, or both a rate and a threshold are given.

    Notes
    -----
    Let x be sqrt(n) times the difference between the treated and control means of the balance covariates h, and p
    the probability of treatment. The paper's proposition "Propensity Rerandomization" gives the region ::

        x' var(h)^-1 x <= (epsilon / (p (1 - p)))^2

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.Stratified(criterion=simstudy.LinearPropensity()).assign(covariates, rng)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.007, -0.007,  0.014])
    """

    splines: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.splines is not None:
            check_count("splines", self.splines, 4, 100)

    def region(self, balance: AnyBalance) -> tuple[AnyBalance, Region]:
        regressors = balance.h if self.splines is None else spline_basis(balance.h, self.splines)
        basis = orthonormal(regressors)
        n, rank = basis.shape
        check_directions(rank, n, 1)
        transform = np.eye(rank) * n**0.5 * balance.share * (1 - balance.share)
        return balance.on(basis), Region(transform=transform)


@dataclass(frozen=True, kw_only=True)
class Propensity(LinearPropensity):
    """Accept an assignment when the covariates can hardly predict who is treated.

    For each candidate, a logistic regression of treatment on the balance covariates gives every unit a fitted
    probability of treatment, its propensity. In a balanced assignment all are near the true probability. A candidate
    whose fit fails, as when a covariate separates the arms, is rejected and counted in the assignment's `failed_fits`.

    Parameters
    ----------
    acceptance_rate : float or str, optional
        The share of random assignments to accept, such as 0.01 or "1/100". The default is 1/500. It sets the
        threshold by a large-sample approximation.
    threshold : float, optional
        The largest penalty to accept, which the paper calls epsilon. Give this or `acceptance_rate`, not both.
    max_draws : int, optional
        How many assignments to try before raising `DesignError`. The default is 100 times the expected number, or a
        million with a `threshold`.
    splines : int, optional
        Replace each covariate by so many cubic B-splines, from 4 to 100, to balance its shape as well as its mean. A
        covariate with no more distinct values than that stays as it is.
    screen : bool, default True
        Skip the fit for candidates that it is sure to reject. This is far quicker, and accepts the same set.

    Raises
    ------
    InputError
        If a setting is out of range, or both a rate and a threshold are given.

    Notes
    -----
    With fitted propensities p_hat and true probability p, the paper's section "Nonlinear Rerandomization" accepts
    when ::

        sum over units of (p_hat - p)^2 <= epsilon^2

    At the logit's optimum, p_hat - p and the treatment less p have the same projection on the regressors. So the
    penalty of `LinearPropensity` never exceeds this one, which is what makes the screen safe.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.Stratified(criterion=simstudy.Propensity()).assign(covariates, rng)
    >>> assignment.draws, assignment.failed_fits
    (348, 0)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.007, -0.007,  0.014])
    """

    screen: bool = True

    def prepare(self, candidates: Candidates) -> Drawer:
        candidates, region = self.region(candidates)
        threshold = self.epsilon(candidates, region)
        regressors = with_intercept(candidates.h)

        def penalty(treatment: Ints) -> float:
            fitted, converged = fit_logit(regressors, treatment)
            if not converged:
                return np.nan
            return float(np.linalg.norm(fitted - candidates.share))

        if self.screen and candidates.h.size > 0:
            propose = _propose_screened(candidates, region, threshold)
        else:
            propose = propose_each(candidates.layout)
        return self.until_accepted(propose, penalty, threshold)


def _propose_screened(candidates: Candidates, region: Region, threshold: float) -> Proposer:
    """Propose only the candidates whose linear penalty leaves the logit's a chance."""
    layout = candidates.layout
    group_shares = layout.treated / layout.sizes
    # Leftover groups are not treated at exactly p, which moves the projection by this much.
    offset = np.linalg.norm(group_shares[layout.labels] @ candidates.h)
    sampler = Sampler(candidates, region)
    return partial(sampler.first_within, threshold + offset + FIT_TOLERANCE)


def spline_basis(h: Floats, size: int) -> Floats:
    """`size` cubic B-splines of each column, with knots at quantiles. Columns with few values stay as they are."""
    from scipy.interpolate import BSpline  # Slow to import, and rarely needed.

    blocks = []
    for column in h.T:
        values = np.unique(column)
        if len(values) <= size:
            blocks.append(column[:, None])
        else:
            distinct_knots = np.quantile(values, np.linspace(0, 1, size - SPLINE_DEGREE + 1))
            knots = np.pad(distinct_knots, SPLINE_DEGREE, mode="edge")
            blocks.append(BSpline.design_matrix(column, knots, SPLINE_DEGREE).toarray())
    return floats(np.hstack(blocks))


def with_intercept(basis: Floats) -> Floats:
    """The regressors of `fit_logit`, from centred orthonormal columns."""
    n = len(basis)
    constant = np.full(n, n**-0.5)
    return floats(np.vstack([constant, basis.T]))
