"""The paper's limit theory for a DGP, a design and an estimand. Variances are of sqrt(n) times the error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice
from simstudy.estimands import ATE
from simstudy.limit_law import LimitLaw
from simstudy.limit_samples import CLOSED_FORM, MATCHED_POPULATION, GroupedSample, grouped_samples
from simstudy.limit_variances import Moments, limits_of
from simstudy.linalg import demean
from simstudy.protocols import DGP, Estimand
from simstudy.seeds import stream

_PROBE_SIZE = 1000  # A closed form shows the design this many units, to learn which covariates it balances.
_AVERAGED = ("sampling_variance", "assignment_variance", "adjusted_variance", "finite_bound", "coefficient")


class LimitImbalance(NamedTuple):
    """The covariates that a criterion balances to first order, and the law of their accepted imbalance."""

    h: Floats
    draws: Floats | None = None  # Accepted imbalances, one in each row.
    mahalanobis_rate: float | None = None  # In place of draws, the share that a Mahalanobis criterion accepts.


class LimitDesign(NamedTuple):
    """What a design's `limit` method tells the theory."""

    adjust_for: tuple[str, ...]
    balance: tuple[str, ...]
    imbalance: LimitImbalance | None  # None if the design does not rerandomize.


class _Laws(NamedTuple):
    unadjusted: LimitLaw
    adjusted: LimitLaw


@dataclass(frozen=True, eq=False)
class Asymptotics:
    """The large-sample theory of one term of an estimand. `asymptotics` returns one for each term.

    Every variance is that of sqrt(n) times the error, so divide it by n for an experiment of n units. The
    *finite-population* value is that among the experiment's own units, and the *superpopulation* value is that in the
    population that they were sampled from.

    Parameters
    ----------
    sampling_variance : float
        The variance of the finite-population value about the superpopulation one. No design changes it.
    assignment_variance : float
        The variance of the normal part of the error of `Unadjusted` about the finite-population value, the paper's
        V_a. Rerandomization leaves a second part, which `law` includes.
    adjusted_variance : float
        The variance of `Adjusted` about the finite-population value, if it adjusts for all that was balanced.
    finite_bound : float
        The upper bound on `adjusted_variance` that can be estimated from data. It is the limit of n times the square
        of the `se_finite` of `Adjusted`.
    coefficient : array
        The optimal coefficient on each adjustment covariate, the paper's gamma.
    method : {"closed form", "numerical", "exact population", "matched population"}
        How these were found. See `asymptotics`.
    mcse : mapping
        The Monte Carlo standard error of each of the five above, by its name. It is 0 for a closed form or an exact
        population, and NaN (not known) for a matched population.
    _laws : tuple of LimitLaw
        Private. Read it through `law`.

    Notes
    -----
    From the paper's sections "Asymptotic Theory" and "Variance Bounds and Inference Methods"::

        V_a = the least, over gamma, of E[var(a_1 - a_0 - gamma' h | psi)] / (p (1 - p))
        finite_bound = (sigma_1 + sigma_0) ** 2 / (p (1 - p))

    Here psi holds the covariates that units are grouped on, h those that are balanced, and p is the treated share.
    For arm d, a_d is p (1 - p) times what `Estimand.arm_influence` gives, and sigma_d squared is the variance of a_d
    that psi and the adjustment covariates leave unexplained.

    Examples
    --------
    >>> import simstudy
    >>> limit = simstudy.asymptotics(simstudy.Dominant(), simstudy.Stratified())["ate"]
    >>> print(f"{limit.assignment_variance:.1f} {limit.adjusted_variance:.1f} {limit.finite_bound:.1f}")
    34.4 14.4 16.0
    >>> print(f"{limit.law('super', adjusted=True).variance:.1f}")
    32.0
    """

    sampling_variance: float
    assignment_variance: float
    adjusted_variance: float
    finite_bound: float
    coefficient: Floats
    method: str
    mcse: Mapping[str, Any]
    _laws: _Laws

    def law(self, target: str = "finite", adjusted: bool = False) -> LimitLaw:
        """The large-sample distribution of sqrt(n) times the error.

        Parameters
        ----------
        target : {"finite", "super"}, default "finite"
            Whether the error is about the finite-population value or the superpopulation one.
        adjusted : bool, default False
            Whether the estimator is `Adjusted` or `Unadjusted`.

        Returns
        -------
        LimitLaw
            The distribution, with its `variance`, `cdf` and `quantile`.

        Raises
        ------
        InputError
            If `target` is unknown.
        """
        check_choice("target", target, ("finite", "super"))
        law = self._laws.adjusted if adjusted else self._laws.unadjusted
        normal_variance = law.normal_variance
        if target == "super":
            normal_variance += self.sampling_variance
        return replace(law, normal_variance=normal_variance)


def asymptotics(dgp: DGP, design: Any, estimand: Estimand | None = None) -> dict[str, Asymptotics]:
    """What the paper's large-sample theory predicts for a model, a design and an estimand.

    Parameters
    ----------
    dgp : DGP
        The model that draws the units.
    design : Stratified
        The design. The theory covers no other kind.
    estimand : Estimand, optional
        What is estimated. By default, the `ATE`.

    Returns
    -------
    dict of str to Asymptotics
        The theory of each of the estimand's terms, by its name.

    Raises
    ------
    InputError
        If the design is not `Stratified`. Also if it matches on more than three covariates, and the theory would have
        to match units to measure covariances given those.

    Notes
    -----
    Let psi be the covariates that the design groups units on. Each result's `method` is one of these:

    - "closed form": the ATE in a polynomial Gaussian model, with no balance criterion or with Mahalanobis.
    - "exact population": the DGP resamples a fixed population, in which psi is discrete.
    - "matched population": the same with a continuous psi. The population is matched into groups once.
    - "numerical": any other DGP, measured on ten samples of 40,000 units.

    Examples
    --------
    Matching on the one covariate that matters most, and balancing the rest, more than halves the variance:

    >>> import simstudy
    >>> complete = simstudy.Stratified()
    >>> rerandomized = simstudy.Stratified(simstudy.Grouping("key"), simstudy.Mahalanobis(), balance="rest")
    >>> for design in (complete, rerandomized):
    ...     limit = simstudy.asymptotics(simstudy.Dominant(), design)["ate"]
    ...     print(f"{limit.law().variance:.1f} ({limit.method})")
    34.4 (closed form)
    14.5 (closed form)
    """
    if not hasattr(design, "limit"):
        raise InputError("The paper's theory covers simstudy.Stratified only.")
    if estimand is None:
        estimand = ATE()
    closed = closed_form(dgp, design, estimand)
    if closed is not None:
        return closed

    batches = []
    for batch, grouped in enumerate(grouped_samples(dgp, design)):
        batches.append(_measure(grouped, design, estimand, stream(0, "limit", batch)))
    # Every batch has the terms and the method of the last.
    result = {}
    for position, term in enumerate(estimand.terms(grouped.sample.covariates)):
        moments = [by_term[position] for by_term in batches]
        result[term] = _combine(moments, design.share, grouped.method)
    return result


def closed_form(dgp: Any, design: Any, estimand: Estimand) -> dict[str, Asymptotics] | None:
    """The theory without simulation, where the DGP has `conditional_covariance` for it; otherwise None."""
    if type(estimand) is not ATE or not hasattr(dgp, "conditional_covariance") or not hasattr(design, "limit"):
        return None
    covariates = dgp.sample(_PROBE_SIZE, stream(0, "theory")).covariates
    share = design.share
    one_group = np.zeros(_PROBE_SIZE, np.int64)
    limit = design.limit(covariates, one_group, 1.0, stream(0, "theory"))
    columns = limit.adjust_for
    if limit.imbalance is not None:
        if limit.imbalance.mahalanobis_rate is None:
            return None
        columns = columns + limit.balance
    of_outcomes = dgp.conditional_covariance(design.stratified_on(covariates), columns)
    if of_outcomes is None:
        return None

    # The ATE's assignment influences are -p Y(0) and (1 - p) Y(1).
    scale = np.array([-share, 1 - share, *np.ones(len(columns))])
    within = of_outcomes * np.outer(scale, scale)
    effect = np.array([-1, 1])  # Y(1) - Y(0)
    sampling_variance = float(effect @ dgp.conditional_covariance((), ()) @ effect)
    return {"ate": _combine([_moments(sampling_variance, within, limit)], share, CLOSED_FORM)}


def _measure(grouped: GroupedSample, design: Any, estimand: Estimand, rng: np.random.Generator) -> list[Moments]:
    """The moments of each term in one large sample."""
    sample = grouped.sample
    share = design.share
    limit = design.limit(sample.covariates, grouped.groups, grouped.inflation, rng)
    covariates = [sample.covariates.select(limit.adjust_for)]
    if limit.imbalance is not None:
        covariates.append(limit.imbalance.h)

    treatment_variance = share * (1 - share)
    control_by_term, treated_by_term = estimand.arm_influence(sample, share)
    by_term = []
    for control, treated in zip(control_by_term, treated_by_term, strict=True):
        variables = np.column_stack([treatment_variance * control, treatment_variance * treated, *covariates])
        deviations = demean(variables, grouped.groups)
        within = grouped.inflation * deviations.T @ deviations / len(deviations)
        sampling_variance = float(np.var(share * treated + (1 - share) * control))
        by_term.append(_moments(sampling_variance, within, limit))
    return by_term


def _moments(sampling_variance: float, within: Floats, limit: LimitDesign) -> Moments:
    moments = Moments(sampling_variance=sampling_variance, within=within, adjustment_count=len(limit.adjust_for))
    if limit.imbalance is None:
        return moments
    if limit.imbalance.draws is not None:
        return replace(moments, imbalance_draws=limit.imbalance.draws)
    if limit.imbalance.mahalanobis_rate:
        return replace(moments, mahalanobis_rate=limit.imbalance.mahalanobis_rate)
    return replace(moments, mahalanobis_rate=1.0)


def _combine(batches: list[Moments], share: float, method: str) -> Asymptotics:
    """Average independent batches. Their spread gives the Monte Carlo error."""
    limits = [limits_of(moments, share) for moments in batches]
    means = {}
    mcse = {}
    for name in _AVERAGED:
        values = [getattr(batch, name) for batch in limits]
        means[name] = np.mean(values, axis=0)
        if method == MATCHED_POPULATION:
            mcse[name] = np.nan
        else:
            mcse[name] = np.std(values, axis=0) / max(len(values) - 1, 1) ** 0.5
    laws = _Laws(
        unadjusted=_average_law([batch.unadjusted_law for batch in limits]),
        adjusted=_average_law([batch.adjusted_law for batch in limits]),
    )
    return Asymptotics(**means, method=method, mcse=mcse, _laws=laws)


def _average_law(laws: list[LimitLaw]) -> LimitLaw:
    return LimitLaw(
        normal_variance=float(np.mean([law.normal_variance for law in laws])),
        values=np.concatenate([law.values for law in laws]),
        weights=np.concatenate([law.weights for law in laws]) / len(laws),
    )
