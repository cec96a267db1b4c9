"""The steps of a replication. Any class with the right method will do.

DGP.sample -> Sample -> Design.assign -> Assignment -> Estimator.fit -> Estimate
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.data import Covariates, Observed, Sample
from simstudy.errors import check_choice, check_level


class Fit(NamedTuple):
    """An unadjusted estimate of each term, and each unit's influence on it: rows of c' Pi g(theta)."""

    estimate: Floats
    influence: Floats
    influence_at_zero: Floats | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """One value for each term. A standard error is NaN where the variance estimate is not positive.

    `caveat` says why the intervals are not justified here, if they are not.
    """

    estimate: Floats
    se_finite: Floats
    se_super: Floats
    caveat: str = ""

    def interval(self, target: str = "super", level: float = 0.95) -> tuple[Floats, Floats]:
        check_choice("target", target, ("finite", "super"))
        check_level(level)
        half = ndtri((1 + level) / 2) * np.asarray(getattr(self, f"se_{target}"))
        return self.estimate - half, self.estimate + half


class DGP(Protocol):
    """May also offer `population()`, or `true_value(estimand)`; see `simstudy.truth`."""

    def sample(self, n: int, rng: np.random.Generator) -> Sample: ...


class Design(Protocol):
    """May list in `uses_prior` which of "importance" and "slopes" it reads, so that more work is shared."""

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment: ...


class StagedDesign(ABC):
    """A design that forms groups and then draws, so that designs with one grouping can share its work."""

    grouping: Any  # Has form(covariates, rng).

    @abstractmethod
    def draw(self, covariates: Covariates, groups: Any, rng: np.random.Generator) -> Assignment: ...

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        return self.draw(covariates, self.grouping.form(covariates, rng), rng)


class Estimand(Protocol):
    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """The names of the reported contrasts."""

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        """Solve the weighted sample moments."""

    def value(self, sample: Sample, share: float) -> Floats:
        """The finite-population estimand."""

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        """Each unit's influence under control and under treatment, at the finite-population estimand."""


class Estimator(Protocol):
    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate: ...
