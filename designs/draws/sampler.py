"""Searching the candidates for one whose penalty is small."""

import numpy as np

from designs.draws.bits import seed_state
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
        rule = Rule(lead=self.lead, order=self.order, threshold=float(threshold), budget=budget, keep_best=False)
        return self._search(rule, rng)

    def best_of(self, count: int, rng: np.random.Generator) -> Ints:
        """The treatment with the least penalty among `count` candidates."""
        rule = Rule(lead=self.lead, order=self.order, threshold=np.inf, budget=count, keep_best=True)
        treatment, _ = self._search(rule, rng)
        return treatment

    def _search(self, rule: Rule, rng: np.random.Generator) -> tuple[Ints, int]:
        search = search_signs if self.layout.is_pairs else search_picks
        return search(self.features, rule, self.layout.plan, seed_state(rng))
