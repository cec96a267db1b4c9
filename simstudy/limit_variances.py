"""The paper's limit variances and laws, from the covariances of influences and covariates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.limit_law import LimitLaw, truncated_coordinate
from simstudy.linalg import whitener


@dataclass(frozen=True, eq=False)
class Moments:
    """All that the limit of one term depends on.

    The variables of `within` are, in order: the assignment influence under control, that under treatment, the
    adjustment covariates, and the balance covariates. An arm's assignment influence is p (1 - p) times its influence.
    A design that rerandomizes has `imbalance_draws` or a `mahalanobis_rate`.
    """

    sampling_variance: float
    within: Floats  # The variables' mean covariance given psi.
    adjustment_count: int
    imbalance_draws: Floats | None = None  # Accepted imbalances in the balance covariates, one in each row.
    mahalanobis_rate: float | None = None  # The share of draws that a Mahalanobis criterion accepts.


@dataclass(frozen=True, eq=False)
class Limits:
    """What one set of `Moments` implies. `theory.Asymptotics` says what each is."""

    sampling_variance: float
    assignment_variance: float
    adjusted_variance: float
    finite_bound: float
    coefficient: Floats
    unadjusted_law: LimitLaw
    adjusted_law: LimitLaw


class _Projection(NamedTuple):
    coefficient: Floats
    residual: Floats


@dataclass(frozen=True, eq=False)
class _Variables:
    """Variables with a known covariance. A vector of weights on them stands for that linear combination."""

    covariance: Floats

    def variance(self, combination: Floats) -> float:
        return max(float(combination @ self.covariance @ combination), 0.0)

    def whitener_of(self, combinations: Floats) -> Floats:
        root, _ = whitener(combinations @ self.covariance @ combinations.T)
        return root

    def project(self, combination: Floats, onto: Floats) -> _Projection:
        """Regress one combination on others, which are the rows of `onto`."""
        root = self.whitener_of(onto)
        coefficient = root @ root.T @ onto @ self.covariance @ combination
        return _Projection(coefficient=coefficient, residual=combination - coefficient @ onto)


def limits_of(moments: Moments, share: float) -> Limits:
    variables = _Variables(moments.within / (share * (1 - share)))
    each_variable = np.eye(len(moments.within))
    control = each_variable[0]
    treated = each_variable[1]
    covariates = each_variable[2:]
    adjusted_for = covariates[: moments.adjustment_count]
    balanced = covariates[moments.adjustment_count :]

    influence = treated - control
    adjustment = variables.project(influence, adjusted_for)
    unadjusted_law = _law(influence, variables, balanced, moments)
    control_deviation = variables.variance(variables.project(control, adjusted_for).residual) ** 0.5
    treated_deviation = variables.variance(variables.project(treated, adjusted_for).residual) ** 0.5
    return Limits(
        sampling_variance=moments.sampling_variance,
        assignment_variance=unadjusted_law.normal_variance,
        adjusted_variance=variables.variance(adjustment.residual),
        finite_bound=(control_deviation + treated_deviation) ** 2,
        coefficient=adjustment.coefficient,
        unadjusted_law=unadjusted_law,
        adjusted_law=_law(adjustment.residual, variables, balanced, moments),
    )


def _law(influence: Floats, variables: _Variables, balanced: Floats, moments: Moments) -> LimitLaw:
    """The part of an influence that the balance covariates explain is truncated. The rest stays normal."""
    coefficient, residual = variables.project(influence, balanced)
    if moments.imbalance_draws is not None:
        values: Floats = moments.imbalance_draws @ coefficient
        weights = np.full(len(values), 1 / len(values))
        return LimitLaw(normal_variance=variables.variance(residual), values=values, weights=weights)
    if moments.mahalanobis_rate is not None:
        rank = max(variables.whitener_of(balanced).shape[1], 1)
        coordinate, probabilities = truncated_coordinate(rank, moments.mahalanobis_rate)
        values = coordinate * variables.variance(influence - residual) ** 0.5
        return LimitLaw(normal_variance=variables.variance(residual), values=values, weights=probabilities)
    return LimitLaw(normal_variance=variables.variance(influence), values=np.zeros(1), weights=np.ones(1))
