"""Plain functions as components."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.data import Observed, Sample
from simstudy.errors import InputError
from simstudy.protocols import Estimand
from simstudy.returns import WrongReturn

NO_GROUPS = "Not justified: this design declares no groups, so its intervals assume complete randomization."


def as_sample(returned: Any) -> Sample:
    if isinstance(returned, Sample):
        return returned
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], dict):
        return Sample.of_arms(*returned)
    expected = "(covariates, y0, y1) or a simstudy.Sample"
    if not isinstance(returned, tuple) or len(returned) not in (3, 5):
        raise WrongReturn("dgp", expected, returned)
    try:
        return Sample(*returned)
    except InputError as error:
        raise WrongReturn("dgp", expected, returned, why=error) from None


@dataclass(frozen=True)
class FunctionDGP:
    """`function(n, rng)` returns a `Sample`, (covariates, y0, y1), or (covariates, outcomes by arm)."""

    function: Callable[..., Any]

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        return as_sample(self.function(n, rng))


@dataclass(frozen=True)
class FunctionDesign:
    """`function(covariates, rng)` returns an `Assignment`, a vector of 0s and 1s, or (treatment, probability)."""

    function: Callable[..., Any]

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        returned = self.function(covariates, rng)
        if isinstance(returned, Assignment):
            return returned
        h = covariates.select("all")
        try:
            if isinstance(returned, tuple) and len(returned) == 2:
                treatment, probability = returned
                return Assignment(treatment, h=h, probability=probability)
            return Assignment(returned, h=h, caveat=NO_GROUPS)
        except ValueError as error:
            expected = f"{len(covariates)} 0s and 1s, (treatment, probability), or a simstudy.Assignment"
            raise WrongReturn("design", expected, returned, why=error) from None


@dataclass(frozen=True)
class FunctionEstimator:
    """`function(data, assignment, estimand)` returns anything that `read_estimate` reads. It may also take `rng`."""

    function: Callable[..., Any]

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand, **options: Any) -> Any:
        return self.function(data, assignment, estimand, **options)
