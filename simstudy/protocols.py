"""The steps of a replication. Any class with the right method will do.

DGP.sample -> Sample -> Design.assign -> Assignment -> Estimator.fit -> Estimate
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.data import Covariates, Observed, Sample
from simstudy.errors import InputError, check_choice, check_level


class Fit(NamedTuple):
    """An unadjusted estimate of each term, and each unit's influence on it: rows of c' Pi g(theta)."""

    estimate: Floats
    influence: Floats
    influence_at_zero: Floats | None = None


class Interval(NamedTuple):
    """The ends of each term's interval, at one level."""

    low: Floats
    high: Floats
    level: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """One value for each term. A standard error is NaN where the variance estimate is not positive.

    `caveat` says why the intervals are not justified under this design, if they are not. With `freedom`, the
    intervals use Student's t on those degrees of freedom. An `own_interval` replaces them for both targets.
    `warning` says why they should not be trusted for these data: it is empty if they passed the estimator's
    checks, and None if it makes none. `notes` say what else a user should know.
    """

    estimate: Floats
    se_finite: Floats
    se_super: Floats
    caveat: str = ""
    freedom: Floats | None = None
    own_interval: Interval | None = None
    warning: str | None = None
    notes: tuple[str, ...] = ()

    def critical_value(self, level: float = 0.95) -> Floats:
        """What each term's standard errors are multiplied by."""
        check_level(level)
        freedom = np.full(np.shape(self.estimate), np.nan) if self.freedom is None else self.freedom
        return critical_values(level, freedom)

    def interval(self, target: str = "super", level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends, for the "finite" population or the "super" population."""
        check_choice("target", target, ("finite", "super"))
        half = self.critical_value(level) * np.asarray(getattr(self, f"se_{target}"))
        if self.own_interval is None:
            return self.estimate - half, self.estimate + half
        if level != self.own_interval.level:
            raise InputError(f"This interval has level {self.own_interval.level}. Give the estimator level={level}.")
        return self.own_interval.low, self.own_interval.high


def critical_values(level: float, freedom: Floats) -> Floats:
    """Student's, or the normal one where `freedom` is NaN."""
    values = np.full(np.shape(freedom), ndtri((1 + level) / 2))
    known = ~np.isnan(freedom)
    values[known] = stdtrit(np.asarray(freedom)[known], (1 + level) / 2)
    return values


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
