"""What every balance criterion offers, and what those with a threshold share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from designs.criteria.drawers import AcceptAny, Draw, Drawer, draw_many
from designs.draws.arms import ArmCandidates
from designs.draws.candidates import Balance, Candidates
from designs.draws.layout import Layout
from simstudy.arrays import Ints
from simstudy.errors import DesignError, InputError, check_count, check_number, proportion
from simstudy.theory import LimitImbalance

DEFAULT_ACCEPTANCE_RATE = "1/500"
MIN_ACCEPTANCE_RATE = 1e-7
BUDGET_FACTOR = 100  # Times the expected number of draws.
BUDGET_WITH_THRESHOLD = 10**6


# From the draws left in the budget to a treatment worth judging and the draws it took, or 0 draws if there was none.
Proposer = Callable[[int, np.random.Generator], tuple[Ints, int]]


def propose_each(layout: Layout) -> Proposer:
    """For when no candidate can be rejected cheaply."""
    return lambda _budget, rng: (layout.draw(rng), 1)


class Criterion(Protocol):
    """A rule for which random assignments are balanced enough to accept.

    A design draws candidate assignments within its groups until its criterion accepts one. This is called
    rerandomization. Any class with these methods is a criterion; it need not inherit from this one. If yours is
    a function of the difference in covariate means, `Custom` is less work.

    Examples
    --------
    A criterion that keeps the better of two candidates, judged by the first covariate:

    >>> import numpy as np
    >>> import simstudy
    >>> from designs.criteria.drawers import Draw
    >>> class BetterOfTwo:
    ...     def prepare(self, candidates):
    ...         def gap(treatment):
    ...             return abs(candidates.imbalance(treatment)[0])
    ...
    ...         def draw(rng):
    ...             two = [candidates.layout.draw(rng) for _ in range(2)]
    ...             return Draw(treatment=min(two, key=gap), draws=2)
    ...
    ...         return draw
    >>> design = simstudy.Stratified(criterion=BetterOfTwo())
    >>> design.assign(simstudy.Covariates(np.arange(8)), np.random.default_rng(0)).treatment
    array([1, 0, 1, 0, 0, 0, 1, 1])
    """

    def prepare(self, candidates: Candidates) -> Drawer:
        """Do the work that depends on the covariates alone, so that many assignments can share it.

        Parameters
        ----------
        candidates : Candidates
            The groups, how many of each are treated, and the covariates to balance.

        Returns
        -------
        callable
            Takes a random generator and returns a `Draw`, which is one accepted assignment.
        """

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        """The large-sample law of the accepted imbalance. Only `asymptotics` needs this.

        Parameters
        ----------
        balance : Balance
            The covariates to balance and their groups, in a population or a large sample.
        rng : numpy.random.Generator
            The source of random numbers, if the law has to be simulated.

        Returns
        -------
        LimitImbalance
            The covariates whose means are balanced, and the law of sqrt(n) times the difference in those means.
        """


class Redraw:
    """Draws treatment as a design drew it. Unlike its `drawer`, it can be copied and pickled."""

    def __init__(
        self, candidates: Candidates, criterion: Criterion | None, units: Ints | None = None, actual: Ints | None = None
    ) -> None:
        self.candidates = candidates
        self.criterion = criterion
        self.units = units  # All are assigned, and the treatment of these is returned.
        self.actual = actual  # With `units`, the treatment of all.

    @cached_property
    def drawer(self) -> Drawer:
        if self.criterion is None or self.candidates.h.size == 0:
            return AcceptAny(self.candidates.layout)
        return self.criterion.prepare(self.candidates)

    def __call__(self, rng: np.random.Generator) -> Ints:
        return self._shown(self.drawer(rng).treatment)

    def many(self, count: int, rng: np.random.Generator) -> Ints:
        """A row for each of `count` calls."""
        drawn = draw_many(self.drawer, len(self.candidates.h), count, rng)
        return self._shown(drawn.all_treatments())

    def _shown(self, treatments: Ints) -> Ints:
        if self.units is None:
            return treatments
        return treatments.take(self.units, axis=-1)

    def among(self, units: Ints, actual: Ints | None = None) -> "Redraw":
        """The same draws, as they show in some of the units."""
        return Redraw(self.candidates, self.criterion, units, actual)

    def between(self, one: int, other: int, treatment: Ints) -> "Redraw":
        """The draws that leave every unit of the other arms where `treatment` has it."""
        assert isinstance(self.candidates, ArmCandidates)
        actual = treatment if self.actual is None else self.actual
        return Redraw(self.candidates.between(one, other, actual), self.criterion, self.units, self.actual)

    def __getstate__(self) -> dict[str, object]:
        return {"candidates": self.candidates, "criterion": self.criterion, "units": self.units, "actual": self.actual}


@dataclass(frozen=True, kw_only=True)
class Thresholded:
    """The settings of a criterion that accepts when a penalty is at most a threshold.

    Parameters
    ----------
    acceptance_rate : float or str, optional
        The share of random assignments to accept, such as 0.01 or "1/100". The default is 1/500. It sets the
        threshold by a large-sample approximation.
    threshold : float, optional
        The largest penalty to accept, which the paper calls epsilon. Give this or `acceptance_rate`, not both.
    max_draws : int, optional
        How many assignments to try before raising `DesignError`. The default is 100 times the expected number, or a
        million with a `threshold`.
    """

    acceptance_rate: float | str | None = None
    threshold: float | None = None
    max_draws: int | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("threshold", self.threshold, 1e-300)
            if self.acceptance_rate is not None:
                raise InputError("Give a threshold or an acceptance_rate, not both. Set the other to null.")
        elif self.rate < MIN_ACCEPTANCE_RATE:
            raise InputError(f"acceptance_rate must be at least {MIN_ACCEPTANCE_RATE:g}; got {self.rate:g}.")
        if self.max_draws is not None:
            check_count("max_draws", self.max_draws, 1, 1e12)

    @cached_property
    def rate(self) -> float:
        """The share of candidates that the criterion aims to accept, unless it was given a `threshold`.

        Returns
        -------
        float
            `acceptance_rate` as a number, or 1/500 if none was given.
        """
        written = DEFAULT_ACCEPTANCE_RATE if self.acceptance_rate is None else self.acceptance_rate
        return float(proportion("acceptance_rate", written))

    @property
    def budget(self) -> int:
        """How many candidates are drawn before the search fails.

        Returns
        -------
        int
            `max_draws`, or its default.
        """
        if self.max_draws is not None:
            return self.max_draws
        if self.threshold is not None:
            return BUDGET_WITH_THRESHOLD
        return math.ceil(BUDGET_FACTOR / self.rate)

    def exhausted(self, failed_fits: int = 0) -> DesignError:
        """The error for a search that spent its budget.

        Parameters
        ----------
        failed_fits : int
            How many candidates were rejected because a model could not be fitted.

        Returns
        -------
        DesignError
            With the likely cause and the remedies, for the caller to raise.
        """
        fits = f" The fit failed for {failed_fits:,} of them." if failed_fits else ""
        return DesignError(
            f"None of {self.budget:,} candidates was accepted.{fits} With few units or discrete covariates "
            "the acceptance region can be empty. Raise the acceptance rate or threshold, balance fewer "
            "covariates, or use the best-of-k criterion."
        )

    def until_accepted(self, propose: Proposer, penalty: Callable[[Ints], float], limit: float) -> Drawer:
        """Judge proposed assignments one by one, until one is accepted.

        Parameters
        ----------
        propose : callable
            Takes the number of draws left and a random generator. Returns a treatment and the draws that it took,
            or 0 draws if it found none.
        penalty : callable
            The penalty of a treatment. NaN means a failed fit, which is counted and rejected.
        limit : float
            The largest penalty to accept.

        Returns
        -------
        callable
            Takes a random generator and returns a `Draw`. It raises `DesignError` if the budget runs out.
        """

        def draw(rng: np.random.Generator) -> Draw:
            draws = 0
            failed_fits = 0
            while draws < self.budget:
                treatment, spent = propose(self.budget - draws, rng)
                if spent == 0:
                    break
                draws += spent
                value = penalty(treatment)
                if value <= limit:
                    return Draw(treatment=treatment, draws=draws, failed_fits=failed_fits)
                if math.isnan(value):
                    failed_fits += 1
            raise self.exhausted(failed_fits)

        return draw
