"""Acceptance regions that are linear in the imbalance, and drawing from them."""

from dataclasses import dataclass

import numpy as np

from designs.draws.space import Candidates
from simstudy.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Region:
    """A penalty on the imbalance x through f = x @ transform: |f[0]| + ||f[1:]|| with `lead`, else ||f||."""

    transform: Floats
    lead: bool = False
    order: float = 2.0

    def penalty(self, imbalance: Floats) -> Floats:
        f = np.abs(imbalance @ self.transform)
        rest = f[..., int(self.lead) :]
        peak = rest.max(axis=-1, initial=1e-300)  # Dividing by it keeps high powers in range.
        return peak * np.linalg.norm(rest / peak[..., None], self.order, axis=-1) + f[..., 0] * self.lead


class Sampler:
    """Rejection sampling: every candidate is a fresh stratified draw, so accepted ones are uniform."""

    def __init__(self, candidates: Candidates, region: Region) -> None:
        self.layout = candidates.layout
        self.shape = (bool(region.lead), float(region.order))
        self.features = candidates.rows @ region.transform

    def first_within(self, threshold: float, budget: int, rng: np.random.Generator) -> tuple[Ints, int]:
        """An accepted assignment and the draws it took, or 0 draws if the budget ran out."""
        return self.layout.search(self.features, (*self.shape, float(threshold), budget, False), rng)

    def best_of(self, count: int, rng: np.random.Generator) -> Ints:
        return self.layout.search(self.features, (*self.shape, np.inf, count, True), rng)[0]
