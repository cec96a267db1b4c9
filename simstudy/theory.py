"""The paper's limit theory for a DGP, a design and an estimand. Variances are of sqrt(n) times the error."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints, codes
from simstudy.data import Sample
from simstudy.errors import InputError, check_choice
from simstudy.estimands import ATE
from simstudy.limit_law import LimitLaw, truncated_coordinate
from simstudy.linalg import demean, whitener
from simstudy.protocols import DGP, Estimand
from simstudy.seeds import stream

BATCHES, BATCH_SIZE = 10, 40_000
MIN_CELL = 20  # Rows for each distinct psi, for a population to count as discrete.
_VARIANCES = ("sampling_variance", "assignment_variance", "adjusted_variance", "finite_bound")


class LimitImbalance(NamedTuple):
    """The covariates that a criterion balances to first order, and the law of their accepted imbalance."""

    h: Floats
    draws: Floats | None = None
    mahalanobis_rate: float | None = None


class LimitDesign(NamedTuple):
    adjust_for: tuple[str, ...]
    balance: tuple[str, ...]
    imbalance: LimitImbalance | None


@dataclass(frozen=True, eq=False)
class Asymptotics:
    """The limit theory of one term.

    `assignment_variance` is V_a, the normal part of the unadjusted estimator's error about the finite
    estimand. `adjusted_variance` and `finite_bound` belong to the adjusted estimator, and `coefficient`
    is its optimal gamma. `mcse` has the Monte Carlo error of each, which is 0 for a closed form or a
    discrete population, and NaN (not known) for a population that had to be matched.
    """

    sampling_variance: float
    assignment_variance: float
    adjusted_variance: float
    finite_bound: float
    coefficient: Floats
    method: str
    mcse: Mapping[str, Any]
    _laws: tuple[LimitLaw, LimitLaw]

    def law(self, target: str = "finite", adjusted: bool = False) -> LimitLaw:
        check_choice("target", target, ("finite", "super"))
        law = self._laws[adjusted]
        return LimitLaw(law.normal_variance + self.sampling_variance * (target == "super"), law.values, law.weights)


class _Moments(NamedTuple):
    """E[cov(. | psi)] of the arms' assignment influences (a_0, a_1), then the adjustment and balance covariates."""

    sampling: float
    within: Floats
    adjusted: int
    imbalance: LimitImbalance | None


def asymptotics(dgp: DGP, design: Any, estimand: Estimand | None = None) -> dict[str, Asymptotics]:
    """The theory for each term of the estimand (default: the ATE) under a `designs.Stratified` design."""
    if not hasattr(design, "limit"):
        raise InputError("The paper's theory covers designs.Stratified only.")
    estimand = estimand or ATE()
    closed = closed_form(dgp, design, estimand)
    if closed is not None:
        return closed
    batches: list[list[_Moments]] = []
    terms: tuple[str, ...] = ()
    for sample, cells, inflation in _populations(dgp, design):
        batches.append(list(_measure(sample, cells, inflation, design, estimand, len(batches))))
        terms = estimand.terms(sample.covariates)
    method = "numerical" if len(batches) > 1 else "exact population" if inflation == 1 else "matched population"
    return {term: _combine([batch[t] for batch in batches], design.share, method) for t, term in enumerate(terms)}


def closed_form(dgp: Any, design: Any, estimand: Estimand) -> dict[str, Asymptotics] | None:
    """The theory without simulation, where the DGP has `conditional_covariance` for it; otherwise None."""
    if type(estimand) is not ATE or not hasattr(dgp, "conditional_covariance") or not hasattr(design, "limit"):
        return None
    covariates, p = dgp.sample(1000, stream(0, "theory")).covariates, design.share
    limit = design.limit(covariates, np.zeros(1000, np.int64), 1.0, stream(0, "theory"))
    if limit.imbalance is not None and limit.imbalance.mahalanobis_rate is None:
        return None
    columns = limit.adjust_for + (limit.balance if limit.imbalance else ())
    within = dgp.conditional_covariance(design.stratified_on(covariates), columns)
    if within is None:
        return None
    scale = np.array([-p, 1 - p, *np.ones(len(columns))])
    sampling = float(np.array([-1, 1]) @ dgp.conditional_covariance((), ()) @ [-1, 1])
    moments = _Moments(sampling, within * np.outer(scale, scale), len(limit.adjust_for), limit.imbalance)
    return {"ate": _combine([moments], p, "closed form")}


def _populations(dgp: Any, design: Any) -> Iterator[tuple[Sample, Ints, float]]:
    """Large samples, cells within which psi does not vary, and the degrees-of-freedom factor."""
    if hasattr(dgp, "population"):
        population = dgp.population()
        psi = population.covariates.select(design.stratified_on(population.covariates))
        cells = codes(psi) if psi.size else np.zeros(len(population), np.int64)
        if len(population) >= MIN_CELL * (cells.max() + 1):
            yield population, cells, 1.0
        else:  # Exact cells would be single rows: the limit only for samples far larger than the population.
            cells = _matched(population, design, stream(0, "theory"))
            yield population, cells, len(cells) / (len(cells) - cells.max() - 1)
        return
    for batch in range(BATCHES):
        rng = stream(0, "theory", batch)
        sample = dgp.sample(BATCH_SIZE, rng)
        given = design.stratified_on(sample.covariates)
        if given and hasattr(dgp, "sample_twins") and set(given) <= set(sample.covariates.names):
            sample, cells = dgp.sample_twins(BATCH_SIZE, given, rng), np.arange(BATCH_SIZE) // 2
        else:
            cells = _matched(sample, design, rng)
        yield sample, cells, BATCH_SIZE / (BATCH_SIZE - cells.max() - 1)


def _matched(sample: Sample, design: Any, rng: np.random.Generator) -> Ints:
    if len(sample.covariates.expand(design.grouping.match_on)) > 3:
        raise InputError("Theory for more than 3 matching covariates needs a DGP with sample_twins.")
    return design.grouping.form(sample.covariates, rng).labels


def _measure(
    sample: Sample, cells: Ints, inflation: float, design: Any, estimand: Estimand, batch: int
) -> Iterator[_Moments]:
    p = design.share
    limit = design.limit(sample.covariates, cells, inflation, stream(0, "limit", batch))
    covariates = [sample.covariates.select(limit.adjust_for), *([limit.imbalance.h] if limit.imbalance else [])]
    for control, treated in zip(*estimand.arm_influence(sample, p), strict=True):
        within = demean(np.column_stack([p * (1 - p) * control, p * (1 - p) * treated, *covariates]), cells)
        sampling = float(np.var(p * treated + (1 - p) * control))
        yield _Moments(sampling, inflation * within.T @ within / len(within), len(limit.adjust_for), limit.imbalance)


def _evaluate(moments: _Moments, share: float) -> dict[str, Any]:
    covariance = moments.within / (share * (1 - share))
    unit = np.eye(len(covariance))
    adjusted, balanced = unit[2 : 2 + moments.adjusted], unit[2 + moments.adjusted :]

    def project(target: Floats, onto: Floats) -> tuple[Floats, Floats]:
        """The coefficient and the residual, for linear combinations of the measured variables."""
        root = whitener(onto @ covariance @ onto.T)[0]
        coefficient = root @ root.T @ onto @ covariance @ target
        return coefficient, target - coefficient @ onto

    def variance(target: Floats) -> float:
        return max(float(target @ covariance @ target), 0.0)

    def law(target: Floats) -> LimitLaw:
        coefficient, residual = project(target, balanced)
        if moments.imbalance is None:
            return LimitLaw(variance(target), np.zeros(1), np.ones(1))
        if moments.imbalance.draws is not None:
            values: Floats = moments.imbalance.draws @ coefficient
            return LimitLaw(variance(residual), values, np.full(len(values), 1 / len(values)))
        rank = max(whitener(balanced @ covariance @ balanced.T)[0].shape[1], 1)
        values, weights = truncated_coordinate(rank, moments.imbalance.mahalanobis_rate or 1.0)
        return LimitLaw(variance(residual), values * variance(target - residual) ** 0.5, weights)

    assignment = unit[1] - unit[0]
    coefficient, after_adjustment = project(assignment, adjusted)
    laws = law(assignment), law(after_adjustment)
    return {
        "sampling_variance": moments.sampling,
        "assignment_variance": laws[0].normal_variance,
        "adjusted_variance": variance(after_adjustment),
        "finite_bound": sum(variance(project(unit[arm], adjusted)[1]) ** 0.5 for arm in range(2)) ** 2,
        "coefficient": coefficient,
        "laws": laws,
    }


def _combine(batches: list[_Moments], share: float, method: str) -> Asymptotics:
    """Average independent batches; their spread gives the Monte Carlo error."""
    parts, count = [_evaluate(moments, share) for moments in batches], len(batches)
    names = (*_VARIANCES, "coefficient")
    means = {name: np.mean([part[name] for part in parts], axis=0) for name in names}
    mcse = {name: np.std([part[name] for part in parts], axis=0) / max(count - 1, 1) ** 0.5 for name in names}
    if method == "matched population":
        mcse = dict.fromkeys(names, np.nan)

    def pooled(adjusted: bool) -> LimitLaw:
        laws = [part["laws"][adjusted] for part in parts]
        return LimitLaw(
            float(np.mean([law.normal_variance for law in laws])),
            np.concatenate([law.values for law in laws]),
            np.concatenate([law.weights for law in laws]) / count,
        )

    return Asymptotics(**means, method=method, mcse=mcse, _laws=(pooled(False), pooled(True)))
