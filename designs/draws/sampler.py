"""Searching the candidates for one whose penalty is small."""

import numpy as np

from designs.draws.bits import seed_states
from designs.draws.candidates import Candidates
from designs.draws.picks import search_picks
from designs.draws.region import Region
from designs.draws.rule import Rule
from designs.draws.signs import search_signs
from simstudy.arrays import Ints


class Sampler:
    """Rejection sampling: every candidate is a fresh stratified draw, so accepted ones are uniform."""

    def __init__(self, candidates: Candidates, region: Region) -> None:
        self.layout = candidates.layout
        self.features = candidates.rows @ region.transform
        # Any other types would compile the kernels again.
        self.lead = bool(region.lead)
        self.order = float(region.order)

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
        search = search_signs if self.layout.is_pairs else search_picks
        return search(self.features, rule, self.layout.plan, seed_states(rng, searches))
