"""Searching the candidates for one whose penalty is small."""

from functools import cached_property

import numpy as np

from designs.draws.arrangements import list_arrangements, rounded_sums, search_arrangements
from designs.draws.bits import seed_states
from designs.draws.candidates import Candidates
from designs.draws.picks import search_picks
from designs.draws.region import Region
from designs.draws.rule import Rule
from designs.draws.signs import search_signs
from simstudy.arrays import Floats, Ints

CACHED_UNITS = 10_000  # The features of more do not stay in the cache.


class Sampler:
    """Rejection sampling: every candidate is a fresh stratified draw, so accepted ones are uniform."""

    def __init__(self, candidates: Candidates, region: Region) -> None:
        self.layout = candidates.layout
        self.features = candidates.rows @ region.transform
        # Any other types would compile the kernels again.
        self.lead = bool(region.lead)
        self.order = float(region.order)
        self.arrangements = list_arrangements(self.layout) if self.layout.counts.shape[1] > 2 else None
        self._tables: dict[float, Ints] = {}  # By threshold.

    def first_within(self, threshold: float, budget: int, rng: np.random.Generator) -> tuple[Ints, int]:
        """The first of at most `budget` candidates whose penalty is within the threshold.

        Returns its treatment and the draws that it took. With 0 draws the budget ran out, and there is no treatment.
        """
        treatments, draws = self.search(self.within(threshold, budget), 1, rng)
        return treatments[0].astype(np.int64), int(draws[0])

    def best_of(self, count: int, rng: np.random.Generator) -> Ints:
        """The treatment with the least penalty among `count` candidates."""
        treatments, _ = self.search(self.least_of(count), 1, rng)
        return treatments[0].astype(np.int64)

    def within(self, threshold: float, budget: int) -> Rule:
        """The rule of `first_within`."""
        return Rule(lead=self.lead, order=self.order, threshold=float(threshold), budget=budget, keep_best=False)

    def least_of(self, count: int, tie: float = 0.0) -> Rule:
        """The rule of `best_of`."""
        return Rule(lead=self.lead, order=self.order, threshold=np.inf, budget=count, keep_best=True, tie=tie)

    def search(self, rule: Rule, searches: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Each search's treatment and draws. They share their tables, and give what they would one at a time."""
        if self.arrangements is not None and not rule.keep_best:  # With several arms the penalty is a plain length.
            if rule.threshold not in self._tables:
                self._tables[rule.threshold] = rounded_sums(self.features, self.arrangements, rule.threshold)
            table = self._tables[rule.threshold]
            states = seed_states(rng, searches)
            return search_arrangements(self.features, rule, self.layout.plan, self.arrangements, table, states)
        if not self.layout.is_pairs and len(self.layout.labels) > CACHED_UNITS:
            return self._search_in_order(rule, seed_states(rng, searches))
        search = search_signs if self.layout.is_pairs else search_picks
        return search(self.features, rule, self.layout.plan, seed_states(rng, searches))

    @cached_property
    def _features_by_group(self) -> Floats:
        units = self.layout.plan.units
        width = self.features.shape[1]
        return self.features.reshape(-1, len(units), width).take(units, axis=1).reshape(-1, width)

    def _search_in_order(self, rule: Rule, states: Ints) -> tuple[Ints, Ints]:
        """The same draws, with the units renumbered by group, so that memory is read from one end to the other."""
        plan = self.layout.plan
        renumbered = plan._replace(
            units=np.arange(len(plan.units), dtype=np.uint32), unpicked=plan.unpicked[plan.units]
        )
        found, draws = search_picks(self._features_by_group, rule, renumbered, states)
        treatments = np.empty_like(found)
        treatments[:, plan.units] = found
        return treatments, draws
