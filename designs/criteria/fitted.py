"""Criteria that fit a model in each arm, and accept when the two arms' parameters are close."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from designs.criteria.arm_models import Model, PooledFit, fit_density, fit_normals, fit_score
from designs.criteria.base import propose_each
from designs.criteria.drawers import Drawer
from designs.criteria.linear import AnyBalance, LinearCriterion
from designs.draws.candidates import Candidates
from designs.draws.region import Region
from simstudy.arrays import Floats, Ints
from simstudy.errors import InputError


@dataclass(frozen=True, kw_only=True)
class _LinearizedFit(LinearCriterion):
    """Balances the mean influence on a `model`, which to first order is the difference between the arms' fits."""

    def model(self, h: Floats) -> PooledFit:
        """Fit the criterion's model to all units.

        Parameters
        ----------
        h : ndarray
            The covariates to balance, with a row for each unit.

        Returns
        -------
        influence : ndarray
            Each unit's first-order effect on the estimated parameters, with a row for each unit.
        fit_arm : callable
            Takes the row numbers of one arm and returns its own parameters, or NaN if the fit fails.

        Raises
        ------
        InputError
            If a score does not have a row for each unit and a column for each parameter.
        EstimationError
            If the model cannot be fitted to all units.
        """
        raise NotImplementedError

    def region(self, balance: AnyBalance) -> tuple[AnyBalance, Region]:
        influence, _ = self.model(balance.h)
        return balance.on(influence), _euclidean(influence)

    def refit_each_arm(self, candidates: Candidates) -> Drawer:
        """As `prepare`, but judge a candidate by fitting the model in both arms, with no linear approximation.

        Parameters
        ----------
        candidates : Candidates
            The groups, how many of each are treated, and the covariates to balance.

        Returns
        -------
        callable
            Takes a random generator and returns a `Draw`, which is one accepted assignment.
        """
        influence, fit_arm = self.model(candidates.h)
        threshold = self.epsilon(candidates.on(influence), _euclidean(influence))

        def penalty(treatment: Ints) -> float:
            treated = fit_arm(np.flatnonzero(treatment))
            control = fit_arm(np.flatnonzero(treatment == 0))
            difference = treated - control
            return float(np.sqrt(len(treatment) * difference @ difference))

        return self.until_accepted(propose_each(candidates.layout), penalty, threshold)


def _euclidean(influence: Floats) -> Region:
    return Region(transform=np.eye(influence.shape[1]))


@dataclass(frozen=True)
class LinearScore(_LinearizedFit):
    """A quick approximation to `ScoreBalance`, which agrees with it in large samples.

    It fits the model once, to all units, and finds each unit's influence: its first-order effect on the estimate.
    An assignment is accepted when the arms' mean influences are close.

    Parameters
    ----------
    score : callable
        `score(h, beta)` takes the balance covariates of some units and the parameters. It returns a row for each unit
        and a column for each parameter. The estimate of beta makes the mean of the rows 0.
    start : sequence of float
        A first guess at beta.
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
    With beta the pooled estimate and J the mean derivative of the score, the influence is `-J^-1 score(h, beta)`.
    The penalty is sqrt(n) times the Euclidean length of the difference in its means. See the paper's appendix
    "General GMM Rerandomization".

    Examples
    --------
    Balance a measure of each covariate's centre that resists outliers:

    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> criterion = simstudy.LinearScore(lambda h, beta: np.tanh(h - beta), start=[0, 0, 0])
    >>> assignment = simstudy.Stratified(criterion=criterion).assign(covariates, rng)
    >>> assignment.draws
    73
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.04 ,  0.017,  0.039])
    """

    score: Model
    start: Sequence[float]

    def model(self, h: Floats) -> PooledFit:
        return fit_score(self.score, h, self.start)


@dataclass(frozen=True)
class ScoreBalance(LinearScore):
    """Accept an assignment when a model of the covariates has nearly the same estimate in both arms.

    The model is given by its score, a function whose mean is 0 at the right parameters, as in the generalized method
    of moments (GMM). It is solved in both arms of every candidate, which is slow; `LinearScore` is the quick
    approximation. A candidate whose fit fails is rejected, and counted in the assignment's `failed_fits`.

    Parameters
    ----------
    score : callable
        `score(h, beta)` takes the balance covariates of some units and the parameters. It returns a row for each unit
        and a column for each parameter. The estimate of beta makes the mean of the rows 0.
    start : sequence of float
        A first guess at beta.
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
    Let beta_1 and beta_0 set the mean score to 0 among the treated units and the controls. The paper's appendix
    "General GMM Rerandomization" allows any symmetric region. Here an assignment is accepted when ::

        sqrt(n) norm(beta_1 - beta_0) <= epsilon

    The norm is Euclidean, so give the parameters comparable scales.

    Examples
    --------
    Balance a measure of the first covariate's centre that resists outliers:

    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> criterion = simstudy.ScoreBalance(lambda h, beta: np.tanh(h - beta), start=[0], acceptance_rate=0.1)
    >>> assignment = simstudy.Stratified(criterion=criterion, balance="x1").assign(covariates, rng)
    >>> assignment.draws, assignment.failed_fits
    (2, 0)
    """

    def prepare(self, candidates: Candidates) -> Drawer:
        return self.refit_each_arm(candidates)


@dataclass(frozen=True)
class LinearDensity(_LinearizedFit):
    """A quick approximation to `Density`, which agrees with it in large samples.

    It fits the density once, to all units, and finds each unit's influence: its first-order effect on the estimate.
    An assignment is accepted when the arms' mean influences are close.

    Parameters
    ----------
    log_density : callable, optional
        `log_density(h, beta)` takes the balance covariates of some units and the parameters, and returns a number for
        each unit. The default is independent normals, whose parameters are the mean and log standard deviation of each
        standardized covariate.
    start : sequence of float, optional
        A first guess at beta. A `log_density` needs one.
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
        If a setting is out of range, both a rate and a threshold are given, or `log_density` has no `start`.

    Notes
    -----
    This is the equivalent design in the paper's proposition "Density Rerandomization". With the default density it
    balances the means of `z` and `(z^2 - 1) / 2`, for each standardized covariate z.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.Stratified(criterion=simstudy.LinearDensity()).assign(covariates, rng)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].std(axis=0) - x[~treated].std(axis=0)).round(2)  # By chance alone, about 0.14 each.
    array([-0.05,  0.06,  0.07])
    """

    log_density: Model | None = None
    start: Sequence[float] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log_density is not None and len(self.start) == 0:
            raise InputError("A log_density needs start, the first guess at its parameters.")

    def model(self, h: Floats) -> PooledFit:
        if self.log_density is None:
            return fit_normals(h)
        return fit_density(self.log_density, h, self.start)


@dataclass(frozen=True)
class Density(LinearDensity):
    """Accept an assignment when the covariates' fitted distribution is nearly the same in both arms.

    This can balance more than means: by default it balances spreads too. The density is fitted by maximum likelihood
    in both arms of every candidate; `LinearDensity` is the quick approximation. A candidate whose fit fails is
    rejected, and counted in the assignment's `failed_fits`.

    Parameters
    ----------
    log_density : callable, optional
        `log_density(h, beta)` takes the balance covariates of some units and the parameters, and returns a number for
        each unit. The default is independent normals, whose parameters are the mean and log standard deviation of each
        standardized covariate.
    start : sequence of float, optional
        A first guess at beta. A `log_density` needs one.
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
        If a setting is out of range, both a rate and a threshold are given, or `log_density` has no `start`.

    Notes
    -----
    Let beta_1 and beta_0 maximize the likelihood among the treated units and the controls. The paper's section
    "Nonlinear Rerandomization" accepts when, in the Euclidean norm, ::

        sqrt(n) norm(beta_1 - beta_0) <= epsilon

    The density need not be the covariates' true one.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> assignment = simstudy.Stratified(criterion=simstudy.Density()).assign(covariates, rng)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].std(axis=0) - x[~treated].std(axis=0)).round(2)  # By chance alone, about 0.14 each.
    array([ 0.01, -0.07, -0.04])
    """

    def prepare(self, candidates: Candidates) -> Drawer:
        return self.refit_each_arm(candidates)
