"""Finely stratified rerandomization: a grouping plus an acceptance rule."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from designs.criteria.base import Criterion, Draw, Drawer
from designs.criteria.calibrated import Calibrated
from designs.criteria.linear import BestOf, Mahalanobis
from designs.criteria.propensity import Propensity
from designs.draws import Balance, Candidates, Layout
from designs.grouping import Grouping, Groups
from simstudy.arrays import Ints
from simstudy.assignment import Assignment, check_directions
from simstudy.data import Columns, Covariates
from simstudy.linalg import whitener
from simstudy.protocols import StagedDesign
from simstudy.theory import LimitDesign


@lru_cache(maxsize=256)
def _unmatched(terms: tuple[str, ...], matched: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(t for t in terms if t not in matched and not {part.strip() for part in t.split("*")} <= set(matched))


@dataclass(frozen=True)
class Stratified(StagedDesign):
    """Forms groups, then redraws treatment within them until `criterion` accepts the `balance` covariates.

    With the default grouping and no criterion, this is complete randomization. Estimators adjust for
    `adjust_for`, which defaults to `balance`. `drop_matched` leaves out of both any column, or product of
    columns, that the matching covariates determine.
    """

    grouping: Grouping = field(default_factory=Grouping)
    criterion: Criterion | None = None
    balance: Columns = "all"
    adjust_for: Columns = None
    drop_matched: bool = False

    @property
    def uses_prior(self) -> tuple[str, ...]:
        blind = self.criterion is None or type(self.criterion) in (Mahalanobis, Calibrated, BestOf, Propensity)
        return self.grouping.uses_prior + (() if blind else ("slopes",))

    @property
    def share(self) -> float:
        return self.grouping.probability

    def _terms(self, covariates: Covariates, columns: Columns) -> tuple[str, ...]:
        terms = covariates.expand(self.balance if columns is None else columns)
        return _unmatched(terms, covariates.expand(self.grouping.match_on)) if self.drop_matched else terms

    def prepare(self, covariates: Covariates, layout: Layout) -> tuple[Drawer, tuple[str, ...]]:
        """A function that draws accepted assignments, and notices about the balance covariates."""
        terms = self._terms(covariates, self.balance) if self.criterion else ()
        if self.criterion is None or not terms:
            return lambda rng: Draw(layout.draw(rng)), ()
        candidates = Candidates(covariates.shared(terms), layout, covariates.prior("slopes", terms))
        kept = whitener(candidates.covariance)[1]
        check_directions(int(kept.sum()), len(covariates), len(layout.sizes))
        dropped = ", ".join(term for term, keep in zip(terms, kept, strict=True) if not keep)
        notes = (f"Dropped from balancing, as constant within groups or collinear: {dropped}.",) if dropped else ()
        return self.criterion.prepare(candidates), notes

    def draw(self, covariates: Covariates, groups: Groups, rng: np.random.Generator) -> Assignment:
        drawer, notes = self.prepare(covariates, groups.layout(rng))
        terms = self._terms(covariates, self.adjust_for)
        return groups.assignment(drawer(rng), covariates.shared(terms), terms, groups.notes + notes)

    def stratified_on(self, covariates: Covariates) -> tuple[str, ...]:
        """The columns that the theory conditions on."""
        return covariates.expand(self.grouping.match_on) + covariates.expand(self.grouping.strata)

    def limit(self, covariates: Covariates, cells: Ints, inflation: float, rng: np.random.Generator) -> LimitDesign:
        """What the theory needs, for a population whose `cells` share their `stratified_on` values."""
        terms, imbalance = self._terms(covariates, self.balance), None
        balance = Balance(covariates.select(terms), cells, self.share, covariates.prior("slopes", terms), inflation)
        if self.criterion is not None and terms and balance.covariance.any():
            imbalance = self.criterion.limit(balance, rng)
        return LimitDesign(self._terms(covariates, self.adjust_for), terms, imbalance)
