"""Estimands that only say what the true value is: a number, or a function of the sample."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from simstudy.arrays import Floats
from simstudy.covariates import Covariates
from simstudy.data import Sample
from simstudy.errors import InputError
from simstudy.protocols import Estimand
from simstudy.returns import numbers

ONLY_TERM = "value"


class _Given:
    def fit(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "An estimand that is a number or a function does not say how it is estimated. Give the study estimators "
            "of your own, or use an estimand such as simstudy.ATE()."
        )


@dataclass(frozen=True)
class ConstantEstimand(_Given):
    number: float

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        return (ONLY_TERM,)

    def value(self, sample: Sample, share: float) -> Floats:
        return np.array([self.number])


@dataclass(frozen=True)
class FunctionEstimand(_Given):
    """`function(sample)` returns a number, several numbers, or a dict with a name for each."""

    function: Callable[[Sample], Any]

    def by_term(self, sample: Sample) -> dict[str, float]:
        returned = self.function(copy.deepcopy(sample))  # It may alter what it is given.
        if isinstance(returned, Mapping):
            values = numbers("estimand", "its terms", list(returned.values()), len(returned))
            return dict(zip(map(str, returned), values, strict=True))
        values = numbers("estimand", "its true value", returned, count=None)
        if len(values) == 1:
            return {ONLY_TERM: values[0]}
        return {f"{ONLY_TERM}{j + 1}": value for j, value in enumerate(values)}

    def value(self, sample: Sample, share: float) -> Floats:
        return np.array(list(self.by_term(sample).values()))


def terms_of(estimand: Estimand | FunctionEstimand, sample: Sample) -> list[str]:
    if isinstance(estimand, FunctionEstimand):
        return list(estimand.by_term(sample))
    return list(estimand.terms(sample.covariates))
