"""Effects on a population in which some units count more than others."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simstudy.arm_effects import ArmEffects
from simstudy.arrays import Floats
from simstudy.covariates import Covariates
from simstudy.data import Observed, Sample, check_one_outcome
from simstudy.errors import EstimationError, InputError
from simstudy.estimands import ATE, LinearEstimand, moment_residual
from simstudy.protocols import Estimand, Fit


@dataclass(frozen=True)
class Weighted:
    """An ATE, LATE, CATE or CLATE in which each unit counts in proportion to a covariate.

    With clusters as units and their sizes as weights, the ATE becomes the effect on the average person.

    Parameters
    ----------
    by : str
        The covariate that holds the weights. They must be positive, and their scale does not matter.
    estimand : ATE, LATE, CATE or CLATE, default ATE()
        What to weight.

    Raises
    ------
    InputError
        If `estimand` is of another kind.

    Examples
    --------
    Only the larger of two schools gains, and it has three quarters of the pupils:

    >>> import simstudy
    >>> sizes = simstudy.Covariates([10, 30], names=("pupils",))
    >>> schools = simstudy.Sample(sizes, y0=[0, 0], y1=[0, 1])
    >>> simstudy.Weighted("pupils").value(schools, share=0.5)
    array([0.75])
    """

    by: str
    estimand: Any = field(default_factory=ATE)

    def __post_init__(self) -> None:
        if not isinstance(self.estimand, LinearEstimand | ArmEffects):
            raise InputError(
                "Weighted takes an ATE, LATE, CATE, CLATE or ArmEffects. In GMM, put the weights in the score."
            )

    def weights(self, covariates: Covariates) -> Floats:
        """How much each unit counts.

        Parameters
        ----------
        covariates : Covariates
            The units' covariates, among them `by`.

        Returns
        -------
        array of shape (n,)
            The column `by`, scaled to a mean of 1.

        Raises
        ------
        InputError
            If `by` is not one column of positive numbers.
        """
        columns = covariates.select(self.by)
        if columns.shape[1] != 1 or columns.min() <= 0:
            raise InputError(f"The weights {self.by!r} must be one column of positive numbers.")
        return columns[:, 0] / columns.mean()

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """Name the numbers that this estimand reports. Weighting does not change the names.

        Parameters
        ----------
        covariates : Covariates
            The units' covariates, whose names a heterogeneity term takes.

        Returns
        -------
        tuple of str
            One name for each term, in the order of every estimate and true value.
        """
        return self.estimand.terms(covariates)

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        """Solve the weighted moment conditions in the observed data. Estimators call this.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        weights : array of shape (n,)
            The design's weights. Each unit's score is multiplied by these and by its own weight.
        at_zero : bool, default False
            Also find each unit's influence with the parameters at 0, for `Adjusted(one_step=True)`.

        Returns
        -------
        Fit
            The unadjusted estimate of each term, and each unit's influence on it.
        """
        if isinstance(self.estimand, ArmEffects):
            self.estimand.fit(data, weights)
        check_one_outcome(data.outcome)
        both_weights = weights * self.weights(data.covariates)
        if self.estimand.centre:  # At the weighted mean, where the plain estimand would take the unweighted one.
            level = np.average(data.outcome, weights=both_weights)
            data = replace(data, outcome=data.outcome - level)
        uncentred = replace(self.estimand, centre=False)
        return uncentred.fit(data, both_weights, at_zero=at_zero)

    def value(self, sample: Sample, share: float) -> Floats:
        """The true value for the units of one sample: the finite-population estimand.

        Parameters
        ----------
        sample : Sample
            The units, with both potential outcomes.
        share : float
            The probability of treatment. This estimand's value does not depend on it.

        Returns
        -------
        array of shape (terms,)
            The weighted value of each term.
        """
        if isinstance(self.estimand, ArmEffects):
            return self.estimand.unit_effects(sample) @ self.weights(sample.covariates) / len(sample)
        x, contrasts = self.estimand.regressors(sample.covariates)
        theta, _ = self._solve_sample(sample, x, self.weights(sample.covariates))
        return contrasts @ theta

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        """Each unit's first-order contribution to the estimate's error, in either arm. The limit theory uses it.

        Parameters
        ----------
        sample : Sample
            The units, with both potential outcomes.
        share : float
            The probability of treatment.

        Returns
        -------
        control, treated : arrays of shape (terms, n)
            The influences under control and under treatment, at the finite-population value.
        """
        weights = self.weights(sample.covariates)
        if isinstance(self.estimand, ArmEffects):
            deviations = (self.estimand.unit_effects(sample) - self.value(sample, share)[:, None]) * weights
            return deviations, deviations
        x, contrasts = self.estimand.regressors(sample.covariates)
        theta, inverse = self._solve_sample(sample, x, weights)
        level = 0.0
        if self.estimand.centre:
            level = float(np.average(share * sample.y1 + (1 - share) * sample.y0, weights=weights))

        def influence(arm: Observed) -> Floats:
            return contrasts @ inverse @ x * weights * moment_residual(self.estimand, arm, level, effect=theta @ x)

        control, treated = sample.arms(share)
        return influence(control), influence(treated)

    def _solve_sample(self, sample: Sample, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The true coefficients on `x`, and the inverse of the moments' slope."""
        check_one_outcome(sample.y0)
        loadings = x * weights / len(sample)
        dose = np.ones(len(sample))
        if self.estimand.among_compliers:
            dose = self.estimand.takeup(sample.takeup1) - self.estimand.takeup(sample.takeup0)
        inverse = invert_moments((loadings * dose) @ x.T)
        theta = inverse @ loadings @ (sample.y1 - sample.y0)
        return theta, inverse


def invert_moments(slope: Floats) -> Floats:
    """For the moments of standardized regressors, whose slope is of order 1 unless they say nothing."""
    least_singular_value = np.linalg.svd(slope, compute_uv=False).min()
    if least_singular_value < 1e-10:
        raise EstimationError(
            "Singular system: a heterogeneity covariate is constant or collinear, or there are no compliers. "
            "Pool its levels, or leave it out."
        )
    return np.linalg.inv(slope)


def split_weights(estimand: Estimand, covariates: Covariates) -> tuple[Estimand, Floats]:
    """An estimand without its weights, and those weights: all 1 if it has none."""
    if isinstance(estimand, Weighted):
        return estimand.estimand, estimand.weights(covariates)
    return estimand, np.ones(len(covariates))


def arm_effects_in(estimand: Estimand) -> ArmEffects | None:
    """Whether or not it is weighted."""
    inner = estimand.estimand if isinstance(estimand, Weighted) else estimand
    return inner if isinstance(inner, ArmEffects) else None
