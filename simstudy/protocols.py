"""The steps of a replication. Any class with the right method will do.

DGP.sample -> Sample -> Design.assign -> Assignment -> Estimator.fit -> Estimate
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.data import Observed, Sample
from simstudy.errors import InputError, check_choice, check_level


class Fit(NamedTuple):
    """An unadjusted estimate, and each unit's influence on it. `Estimand.fit` returns one.

    A unit's *influence* is its first-order contribution to the estimate's error: the error is close to the mean of
    the influences at the true value. The paper's adjustment and standard errors need nothing else from an estimand.

    Parameters
    ----------
    estimate : array of shape (terms,)
        The estimate of each term.
    influence : array of shape (terms, n)
        Each unit's influence on each term, at the estimate.
    influence_at_zero : array of shape (terms, n), optional
        The same with the parameters at 0, or at the `start` of a `GMM`. Only `Adjusted(one_step=True)` asks for it.

    Notes
    -----
    In the paper's symbols, the influence of unit i on the term c' theta is::

        c' Pi g_i(theta)

    Here g_i is the unit's score, and Pi is the linearization matrix that `GMM` defines.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> ages = simstudy.Covariates([30, 40, 50, 60])
    >>> data = simstudy.Observed(ages, treatment=[1, 1, 0, 0], outcome=np.array([5.0, 7, 1, 3]), share=0.5)
    >>> fit = simstudy.ATE().fit(data, weights=np.ones(4))
    >>> fit.estimate
    array([4.])
    >>> fit.influence
    array([[-2.,  2.,  2., -2.]])
    """

    estimate: Floats
    influence: Floats
    influence_at_zero: Floats | None = None


class Interval(NamedTuple):
    """Confidence intervals that an estimator finds by its own means, and not from a standard error.

    Parameters
    ----------
    low, high : arrays of shape (terms,)
        The ends of each term's interval. They may be infinite.
    level : float
        The probability with which the intervals are meant to cover, such as 0.95.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> lopsided = simstudy.Interval(low=np.array([1.5]), high=np.array([4.0]), level=0.95)
    >>> error = np.array([0.5])
    >>> simstudy.Estimate(np.array([2.0]), error, error, own_interval=lopsided).interval()
    (array([1.5]), array([4.]))
    """

    low: Floats
    high: Floats
    level: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator returns: an estimate and two standard errors for each term of the estimand.

    There are two, because there are two things that one might be estimating. The *finite population* is the units in
    the experiment, and the error about their own effect comes only from who was treated. The *superpopulation* is
    the larger population that they were sampled from, so the error about its effect also comes from that sampling.

    Parameters
    ----------
    estimate : array of shape (terms,)
        The estimate of each term.
    se_finite : array of shape (terms,)
        Its standard error about the finite-population value. NaN where the variance estimate is not positive.
    se_super : array of shape (terms,)
        Its standard error about the superpopulation value. NaN where the variance estimate is not positive.
    caveat : str, default ""
        Why the intervals are not justified under this design, if they are not.
    freedom : array of shape (terms,), optional
        Degrees of freedom. With them the intervals use Student's t, and without them the normal distribution.
    own_interval : Interval, optional
        Intervals that replace those from the standard errors, for both populations.
    warning : str, optional
        Why the intervals should not be trusted for these data. It is empty if they passed the estimator's checks,
        and None if the estimator makes none.
    notes : tuple of str, default ()
        What else a user should know.
    p_value : array of shape (terms,), optional
        Of a test that the term equals the study's `null`. It then decides the power, in place of the interval.
    extras : dict, optional
        From a name to a number, or to one for each term. A study stores them beside the estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> fit = simstudy.Estimate(estimate=np.array([2.0]), se_finite=np.array([0.5]), se_super=np.array([1.0]))
    >>> low, high = fit.interval("finite")
    >>> low.round(2), high.round(2)
    (array([1.02]), array([2.98]))
    """

    estimate: Floats
    se_finite: Floats
    se_super: Floats
    caveat: str = ""
    freedom: Floats | None = None
    own_interval: Interval | None = None
    warning: str | None = None
    notes: tuple[str, ...] = ()
    p_value: Floats | None = None
    extras: Mapping[str, Floats] | None = None

    def critical_value(self, level: float = 0.95) -> Floats:
        """What each term's standard error is multiplied by, for half the width of its interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability with which the interval is meant to cover.

        Returns
        -------
        array of shape (terms,)
            Quantiles of Student's t where there are degrees of freedom, and of the normal distribution elsewhere.

        Raises
        ------
        InputError
            If `level` is not between 0 and 1.
        """
        check_level(level)
        freedom = self.freedom
        if freedom is None:
            freedom = np.full(np.shape(self.estimate), np.nan)
        return critical_values(level, freedom)

    def interval(self, target: str = "super", level: float = 0.95) -> tuple[Floats, Floats]:
        """Each term's confidence interval.

        Parameters
        ----------
        target : {"super", "finite"}, default "super"
            Whether to cover the value in the superpopulation, or that among the experiment's own units.
        level : float, default 0.95
            The probability with which the interval is meant to cover.

        Returns
        -------
        low, high : arrays of shape (terms,)
            The ends of the intervals.

        Raises
        ------
        InputError
            If `target` or `level` is not valid, or there is an `own_interval` at another level.
        """
        check_choice("target", target, ("finite", "super"))
        error = self.se_finite if target == "finite" else self.se_super
        half_width = self.critical_value(level) * np.asarray(error)
        if self.own_interval is None:
            return self.estimate - half_width, self.estimate + half_width
        if level != self.own_interval.level:
            raise InputError(f"This interval has level {self.own_interval.level}. Give the estimator level={level}.")
        return self.own_interval.low, self.own_interval.high


def critical_values(level: float, freedom: Floats) -> Floats:
    """Student's, or the normal one where `freedom` is NaN."""
    probability = (1 + level) / 2
    values = np.full(np.shape(freedom), ndtri(probability))
    known = ~np.isnan(freedom)
    values[known] = stdtrit(np.asarray(freedom)[known], probability)
    return values


class DGP(Protocol):
    """A data-generating process: a model that draws units with both of their potential outcomes.

    Any object with this `sample` method will do. It may also offer `true_value(estimand)` or `population()`, which
    spare `superpopulation_value` a simulation. If it draws its units independently from one law, it may say so with
    `independent_units = True`, which makes a study with redraws more precise.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> class ConstantEffect:
    ...     def sample(self, n, rng):
    ...         x = rng.normal(size=n)
    ...         y0 = x + rng.normal(size=n)
    ...         return simstudy.Sample(x, y0, y1=y0 + 2)
    >>> sample = ConstantEffect().sample(100, np.random.default_rng(0))
    >>> simstudy.ATE().value(sample, share=0.5).round(2)
    array([2.])
    """

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """Draw the units of one experiment.

        Parameters
        ----------
        n : int
            How many units.
        rng : numpy.random.Generator
            The only source of randomness to use, so that a seed repeats the result.

        Returns
        -------
        Sample
            The units' covariates and potential outcomes.
        """


class Design(Protocol):
    """A way to choose who is treated, from the covariates alone.

    Any object with this `assign` method will do. It may list in an attribute `uses_prior` which of the covariates'
    "importance" and "slopes" it reads. A study can then share its assignments among DGPs that differ in the others.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> class TreatHalf:
    ...     def assign(self, covariates, rng):
    ...         n = len(covariates)
    ...         return simstudy.Assignment(rng.permutation(n) < n // 2, share=0.5)
    >>> TreatHalf().assign(simstudy.Covariates(np.arange(6)), np.random.default_rng(0)).treatment
    array([0, 1, 0, 0, 1, 1])
    """

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Assign each unit to treatment or control.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units.
        rng : numpy.random.Generator
            The only source of randomness to use, so that a seed repeats the result.

        Returns
        -------
        Assignment
            Who is treated, and what an estimator needs to know about how they were chosen.
        """


class StagedDesign(ABC):
    """A design that forms groups and then draws, so that designs with one grouping can share its work."""

    grouping: Any  # Has form(covariates, rng).

    @abstractmethod
    def draw(self, covariates: Covariates, groups: Any, rng: np.random.Generator) -> Assignment:
        """Draw treatment within groups that are already formed.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units.
        groups : object
            What `grouping.form` returned for these covariates.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        Assignment
            Who is treated, and what an estimator needs to know about how they were chosen.
        """

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Form the groups, and then draw treatment within them.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units.
        rng : numpy.random.Generator
            The source of randomness, for both steps.

        Returns
        -------
        Assignment
            Who is treated, and what an estimator needs to know about how they were chosen.
        """
        groups = self.grouping.form(covariates, rng)
        return self.draw(covariates, groups, rng)


class Estimand(Protocol):
    """What an experiment is meant to estimate: one number or several, each called a *term*.

    `ATE`, `LATE`, `CATE`, `CLATE`, `Weighted` and `GMM` are estimands. The easiest way to define another is to give
    `GMM` a score, but any object with these four methods will do. For estimators of your own, a `Study` also takes
    a number, or a function of the `Sample`.

    Examples
    --------
    >>> import simstudy
    >>> sample = simstudy.Sample(covariates=[0, 1, 2, 3], y0=[0, 0, 0, 0], y1=[1, 3, 5, 7])
    >>> for estimand in (simstudy.ATE(), simstudy.CATE()):
    ...     print(estimand.terms(sample.covariates), estimand.value(sample, share=0.5).round(2))
    ('ate',) [4.]
    ('intercept', 'x1') [1. 2.]
    """

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """Name the numbers that this estimand reports.

        Parameters
        ----------
        covariates : Covariates
            The units' covariates, whose names a term may take.

        Returns
        -------
        tuple of str
            One name for each term, in the order of every estimate and true value.
        """

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        """Solve the moment conditions in the observed data.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        weights : array of shape (n,)
            What each unit's score is multiplied by. They are all 1 if every group has the planned treated share.
        at_zero : bool, default False
            Also find each unit's influence with the parameters at 0, for `Adjusted(one_step=True)`.

        Returns
        -------
        Fit
            The unadjusted estimate of each term, and each unit's influence on it.
        """

    def value(self, sample: Sample, share: float) -> Floats:
        """The true value for the units of one sample: the finite-population estimand.

        Parameters
        ----------
        sample : Sample
            The units, with both potential outcomes.
        share : float
            The probability of treatment.

        Returns
        -------
        array of shape (terms,)
            The value of each term.
        """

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


class Estimator(Protocol):
    """A way to estimate an estimand, with standard errors, from the data of one experiment.

    Any object with this `fit` method will do. If the method also has a parameter called `rng`, a study passes it a
    seeded generator of its own.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> class DifferenceInMeans:
    ...     def fit(self, data, assignment, estimand):
    ...         treated = data.outcome[data.treatment == 1]
    ...         control = data.outcome[data.treatment == 0]
    ...         error = np.sqrt([treated.var(ddof=1) / len(treated) + control.var(ddof=1) / len(control)])
    ...         return simstudy.Estimate(np.array([treated.mean() - control.mean()]), error, error)
    >>> assignment = simstudy.Assignment([1, 1, 0, 0])
    >>> data = simstudy.Observed(simstudy.Covariates(np.zeros(4)), assignment.treatment, np.array([5.0, 7, 1, 3]), 0.5)
    >>> DifferenceInMeans().fit(data, assignment, simstudy.ATE()).estimate
    array([4.])
    """

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate each term of an estimand.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned.
        estimand : Estimand
            What to estimate.

        Returns
        -------
        Estimate
            Each term's estimate and its two standard errors.
        """
