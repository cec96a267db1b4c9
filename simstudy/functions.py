"""Plain functions as components."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.arrays import floats
from simstudy.assignment import Assignment
from simstudy.data import Covariates, Observed, Sample
from simstudy.protocols import Estimand, Estimate


@dataclass(frozen=True)
class FunctionDGP:
    """`function(n, rng)` returns a `Sample`, or (covariates, y0, y1)."""

    function: Callable[..., Any]

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        result = self.function(n, rng)
        if isinstance(result, tuple):
            return Sample(*result)
        return result


@dataclass(frozen=True)
class FunctionDesign:
    """`function(covariates, rng)` returns an `Assignment`, or a vector of 0s and 1s."""

    function: Callable[..., Any]

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        result = self.function(covariates, rng)
        if isinstance(result, Assignment):
            return result
        caveat = "Not justified: this design declares no groups, so its intervals assume complete randomization."
        return Assignment(result, h=covariates.select("all"), caveat=caveat)


@dataclass(frozen=True)
class FunctionEstimator:
    """`function(data, assignment, estimand)` returns an `Estimate`, or (estimate, standard error)."""

    function: Callable[..., Any]

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        result = self.function(data, assignment, estimand)
        if not isinstance(result, tuple):
            return result
        estimate, error = map(floats, result)
        return Estimate(estimate, se_finite=error, se_super=error, caveat=assignment.caveat)
