"""The paper's estimators, for any estimand."""

from dataclasses import dataclass
from typing import Any

from simstudy.arrays import Floats
from simstudy.as_randomized import as_randomized
from simstudy.assignment import Assignment
from simstudy.basis import NO_BASIS, Basis
from simstudy.covariates import Columns
from simstudy.data import Observed
from simstudy.errors import InputError
from simstudy.inference import ESTIMATE, SE_FINITE, SE_SUPER, adjust_and_bound
from simstudy.inverse_weighting import fit_weighted, needs_weighting
from simstudy.protocols import Estimand, Estimate, Fit
from simstudy.several_arms import fit_arms
from simstudy.weighted import Weighted, arm_effects_in


@dataclass(frozen=True)
class Unadjusted:
    """The paper's estimator without covariate adjustment. For the ATE, it is the difference in means.

    It solves the estimand's moment conditions in the sample: the generalized method of moments (GMM). Its intervals
    allow for the groups that treatment was drawn in. They ignore any gain from *rerandomizing*, which is drawing
    treatment again until the covariates are balanced, so they are then wider than they need be.

    Notes
    -----
    The standard errors are those of `Adjusted` with no covariates.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.Assignment([1, 1, 1, 0, 0, 0])
    >>> no_covariates = simstudy.Covariates(np.empty((6, 0)))
    >>> data = simstudy.Observed(no_covariates, assignment.treatment, np.array([5.0, 7, 9, 1, 2, 3]), share=0.5)
    >>> fit = simstudy.Unadjusted().fit(data, assignment, simstudy.ATE())
    >>> fit.estimate.round(2), fit.se_finite.round(2)
    (array([5.]), array([1.22]))
    """

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate each term of an estimand.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        assignment : Assignment
            How treatment was assigned.
        estimand : Estimand
            What to estimate, such as `ATE()`.

        Returns
        -------
        Estimate
            Each term's estimate and its two standard errors.

        Raises
        ------
        InputError
            If the data were observed under another assignment.
        EstimationError
            If the estimate does not exist for these data, or the strata are too small for a variance.
        """
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        if arm_effects_in(estimand):
            return _of_arms(data, assignment, estimand, h=None)
        if needs_weighting(assignment):
            return fit_weighted(data, assignment, estimand, h=None)
        return _estimate(data, assignment, estimand, NO_BASIS, one_step=False)


@dataclass(frozen=True)
class Adjusted:
    """The paper's estimator, with the optimal linear adjustment for covariates.

    It starts from the estimate of `Unadjusted`, and subtracts the part that is predicted by the arms' chance
    difference in the covariates h. After rerandomizing on h, that makes the estimate normal again in large samples.
    For a small trial, prefer `Robust`.

    Parameters
    ----------
    covariates : str or list of str, optional
        The columns to adjust for, as `Covariates.select` takes them. By default, the assignment's `h`.
    one_step : bool, default False
        Fit the adjustment without a first estimate of the parameters. That is as efficient where the best
        adjustment does not depend on them, as for the ATE and the CATE. The LATE and the CLATE refuse it.

    Notes
    -----
    From the paper's sections "Restoring Normality" and "Variance Bounds and Inference Methods"::

        adjusted estimate = estimate - gamma' (mean of h among the treated - mean of h among the controls)
        se_finite ** 2 = (sigma_1 + sigma_0) ** 2 / (n p (1 - p))

    Here p is the treated share. A unit's *influence* is its first-order contribution to the estimate's error. In
    each arm d, p (1 - p) times the influence is regressed on h within groups. The slopes are gamma_d, with
    gamma = gamma_1 - gamma_0, and sigma_d is the residuals' standard deviation within merged strata. `se_finite` is an
    upper bound in large samples, and `se_super` is exact there. The manual's page "Methods" has every formula.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 2))
    >>> y0 = x @ [2, 1] + rng.normal(size=200)
    >>> sample = simstudy.Sample(x, y0, y1=y0 + 1)
    >>> assignment = simstudy.Assignment(rng.permutation(200) < 100, h=x)
    >>> data = sample.observe(assignment.treatment, assignment.share)
    >>> fit = simstudy.Adjusted().fit(data, assignment, simstudy.ATE())
    >>> fit.estimate.round(2), fit.se_finite.round(2)
    (array([0.89]), array([0.18]))

    Without the adjustment, the standard error is about twice as large:

    >>> simstudy.Unadjusted().fit(data, assignment, simstudy.ATE()).se_finite.round(2)
    array([0.35])
    """

    covariates: Columns = None
    one_step: bool = False

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate each term of an estimand.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned.
        estimand : Estimand
            What to estimate, such as `ATE()`.

        Returns
        -------
        Estimate
            Each term's adjusted estimate and its two standard errors.

        Raises
        ------
        InputError
            If the data were observed under another assignment, or there are too many covariates for the units.
        EstimationError
            If the estimate does not exist for these data, or the strata are too small for a variance.
        """
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        h = assignment.h if self.covariates is None else data.covariates.select(self.covariates)
        if arm_effects_in(estimand):
            return _of_arms(data, assignment, estimand, h)
        if needs_weighting(assignment):
            return fit_weighted(data, assignment, estimand, h)
        basis = assignment.basis if self.covariates is None else assignment.basis_of(h)
        return _estimate(data, assignment, estimand, basis, self.one_step)


def _of_arms(data: Observed, assignment: Assignment, estimand: Any, h: Floats | None) -> Estimate:
    if isinstance(estimand, Weighted) or needs_weighting(assignment):
        raise InputError(
            "The large-sample formulas for several arms do not allow for weights. Use the default, Robust."
        )
    return fit_arms(data, assignment, estimand.matrix(assignment.arm_names), h)


def _estimate(data: Observed, assignment: Assignment, estimand: Estimand, basis: Basis, one_step: bool) -> Estimate:
    strata = assignment.strata

    def solve() -> Fit:
        assignment.check_against(data)
        return estimand.fit(data, strata.weights, at_zero=one_step)

    # Both estimators start from the same unadjusted fit, so a study solves it once.
    fit = data.remember((estimand, assignment, one_step), solve)
    pilot = fit.influence if fit.influence_at_zero is None else fit.influence_at_zero
    rows = adjust_and_bound(fit.estimate, fit.influence, pilot, strata, basis)
    return Estimate(rows[ESTIMATE], rows[SE_FINITE], rows[SE_SUPER], assignment.caveat)
