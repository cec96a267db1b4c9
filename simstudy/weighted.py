"""Effects on a population in which some units count more than others."""

from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.arrays import Floats
from simstudy.data import Covariates, Observed, Sample
from simstudy.errors import EstimationError, InputError
from simstudy.estimands import ATE, LinearEstimand
from simstudy.protocols import Estimand, Fit


@dataclass(frozen=True)
class Weighted:
    """An ATE, LATE, CATE or CLATE in which each unit counts in proportion to a covariate.

    With clusters as units and their sizes as weights, the ATE becomes the effect on the average person.

    Parameters
    ----------
    by : str
        The covariate that holds the weights. They must be positive, and their scale does not matter.
    estimand : ATE, LATE, CATE or CLATE
        What to weight.

    Examples
    --------
    >>> from simstudy import Covariates, Sample, Weighted
    >>> schools = Sample(Covariates([10, 30], ("pupils",)), y0=[0, 0], y1=[0, 1])
    >>> Weighted("pupils").value(schools, share=0.5)
    array([0.75])
    """

    by: str
    estimand: LinearEstimand = field(default_factory=ATE)

    def __post_init__(self) -> None:
        if not isinstance(self.estimand, LinearEstimand):
            raise InputError("Weighted takes an ATE, LATE, CATE or CLATE. In GMM, put the weights in the score.")

    def weights(self, covariates: Covariates) -> Floats:
        """Each unit's weight, scaled to a mean of 1."""
        columns = covariates.select(self.by)
        if columns.shape[1] != 1 or columns.min() <= 0:
            raise InputError(f"The weights {self.by!r} must be one column of positive numbers.")
        return columns[:, 0] / columns.mean()

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """The names of the reported terms, which weighting does not change."""
        return self.estimand.terms(covariates)

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        """Solve the paper's moments, with each unit's score times its weight and the design's `weights`."""
        both = weights * self.weights(data.covariates)
        if self.estimand.centre:
            data = replace(data, outcome=data.outcome - np.average(data.outcome, weights=both))
        return replace(self.estimand, centre=False).fit(data, both, at_zero=at_zero)

    def value(self, sample: Sample, share: float) -> Floats:
        """The finite-population value of each term."""
        _, contrasts = self.estimand.regressors(sample.covariates)
        return contrasts @ self._solve(sample)[0]

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        """Each unit's influence under control and under treatment, at the finite-population value."""
        x, contrasts = self.estimand.regressors(sample.covariates)
        weights = self.weights(sample.covariates)
        theta, inverse = self._solve(sample)
        level = 0.0
        if self.estimand.centre:
            level = float(np.average(share * sample.y1 + (1 - share) * sample.y0, weights=weights))

        def influence(arm: Observed) -> Floats:
            dose = arm.contrast * self.estimand.takeup(arm.takeup) if self.estimand.among_compliers else 1.0
            return contrasts @ inverse @ x * weights * (arm.contrast * (arm.outcome - level) - dose * (theta @ x))

        control, treated = map(influence, sample.arms(share))
        return control, treated

    def _solve(self, sample: Sample) -> tuple[Floats, Floats]:
        """The coefficients, and the inverse of the moments' slope."""
        x, _ = self.estimand.regressors(sample.covariates)
        weighted = x * self.weights(sample.covariates) / len(sample)
        dose = np.ones(len(sample))
        if self.estimand.among_compliers:
            dose = self.estimand.takeup(sample.takeup1) - self.estimand.takeup(sample.takeup0)
        inverse = invert_moments((weighted * dose) @ x.T)
        return inverse @ weighted @ (sample.y1 - sample.y0), inverse


def invert_moments(slope: Floats) -> Floats:
    """For the moments of standardized regressors, whose slope is of order 1 unless they say nothing."""
    if np.linalg.svd(slope, compute_uv=False)[-1] < 1e-10:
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
