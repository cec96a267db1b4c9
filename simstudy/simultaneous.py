"""Intervals and tests for several terms at once."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, stdtr

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.data import Observed
from simstudy.errors import InputError, check_level
from simstudy.protocols import Estimand, Estimate, Estimator
from simstudy.robust.estimator import Robust


def level_for_each(level: float, terms: int) -> float:
    """Sidak's: normal estimates then all cover with at least `level`, however they are correlated."""
    return float(level ** (1 / terms))


def adjusted_p_values(fit: Estimate, error: Floats) -> Floats:
    """Of each term's being 0, allowing for all the terms. The least of them tests that all are 0."""
    size = np.abs(fit.estimate / error)
    tail = ndtr(-size) if fit.freedom is None else stdtr(fit.freedom, -size)
    with np.errstate(divide="ignore"):
        return -np.expm1(len(size) * np.log1p(-2 * tail))


@dataclass(frozen=True)
class Simultaneous:
    """Another estimator, with intervals that hold for all its terms at once, as `analyze` gives for several arms.

    Its standard errors are stretched to that end. Its p-values allow for the number of terms, and its extra
    "joint_p_value" tests that every term is 0. Both are for the superpopulation.

    Parameters
    ----------
    estimator : Estimator, default Robust()
        One that gives standard errors.
    level : float, default 0.95
        The chance that all the intervals cover. Give the study the same level.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> sample = simstudy.Untidy(arms="a,b,c").sample(90, rng)
    >>> assignment = simstudy.Recommended("baseline", arms="a,b,c").assign(sample.covariates, rng)
    >>> data = sample.observe(assignment.treatment, assignment.share)
    >>> fits = [method.fit(data, assignment, simstudy.ArmEffects("a,b,c")) for method in
    ...         (simstudy.Robust(), simstudy.Simultaneous())]
    >>> (fits[1].se_super / fits[0].se_super).round(2)
    array([1.15, 1.15])
    """

    estimator: Estimator = field(default_factory=Robust)
    level: float = 0.95

    def __post_init__(self) -> None:
        check_level(self.level)

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate each term of an estimand.

        Parameters
        ----------
        data : Observed
            The data of the experiment.
        assignment : Assignment
            How its treatment was assigned.
        estimand : Estimand
            What to estimate.

        Returns
        -------
        Estimate
            Whose `interval` at this level holds for all the terms at once.
        """
        fit = self.estimator.fit(data, assignment, estimand)
        if fit.own_interval is not None:
            raise InputError(
                "Simultaneous needs an estimator whose intervals come from standard errors, such as Robust."
            )
        terms = len(fit.estimate)
        stretch = fit.critical_value(level_for_each(self.level, terms)) / fit.critical_value(self.level)
        p_values = adjusted_p_values(fit, fit.se_super)
        return replace(
            fit,
            se_finite=fit.se_finite * stretch,
            se_super=fit.se_super * stretch,
            p_value=p_values,
            extras={"joint_p_value": np.full(terms, p_values.min())},
        )
