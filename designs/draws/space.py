"""The assignments that stratified randomization can draw, and the law of their imbalance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from designs.draws.bits import seed_state
from designs.draws.picks import draw_picks, pick_plan, search_picks
from designs.draws.signs import search_signs
from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel
from simstudy.linalg import ROUNDING, demean


class Layout:
    """Groups, and how many of each are treated."""

    def __init__(self, labels: Ints, treated: Ints, share: float) -> None:
        self.labels, self.treated, self.share = labels, treated, share
        self.sizes = np.bincount(labels)
        self.units, self.places, self.spans, self.unpicked = pick_plan(labels, self.sizes, treated)
        self.is_pairs = bool((self.spans == 2).all())
        if self.is_pairs:
            self.first, self.second = self.units[self.places], self.units[self.places + 1]

    def draw(self, rng: np.random.Generator) -> Ints:
        return draw_picks(self.units, self.places, self.spans, seed_state(rng)) ^ self.unpicked

    def search(
        self, features: Floats, rule: tuple[bool, float, float, int, bool], rng: np.random.Generator
    ) -> tuple[Ints, int]:
        """`rule` is the lead, order, threshold, budget and keep_best of the search kernels."""
        if not self.is_pairs:
            picked, draws = search_picks(features, *rule, seed_state(rng), self.units, self.places, self.spans)
            return picked ^ self.unpicked, draws
        first_is_treated, draws = search_signs(features, *rule, seed_state(rng))
        treatment = self.unpicked.copy()
        treatment[self.first], treatment[self.second] = first_is_treated, 1 - first_is_treated
        return treatment, draws


@dataclass(frozen=True, eq=False)
class Balance:
    """Covariates h to balance, with the covariance of their imbalance sqrt(n) (mean_1 - mean_0)."""

    h: Floats
    groups: Ints
    share: float
    slopes: Floats | None = None
    inflation: float = 1.0  # Makes up for the degrees of freedom that demeaning a sample costs.

    @cached_property
    def covariance(self) -> Floats:
        """The limit for groups whose units have equal matching covariates."""
        within = demean(self.h, self.groups)
        return self.inflation * within.T @ within / (len(within) * self.share * (1 - self.share))

    def on(self, h: Floats) -> "Balance":
        """The same groups with other covariates."""
        return Balance(h, self.groups, self.share, None, self.inflation)


class Candidates(Balance):
    """A `Balance` for the units at hand. Its covariance is exact under the stratified draw.

    Imbalance is measured from group means. With equal groups that is the plain difference in means; with
    leftovers it keeps the chance size of their arms from counting as imbalance.
    """

    layout: Layout

    def __init__(self, h: Floats, layout: Layout, slopes: Floats | None = None) -> None:
        super().__init__(h, layout.labels, layout.share, slopes)
        self.layout = layout
        self.scale = 1 / (len(h) ** 0.5 * layout.share * (1 - layout.share))

    def on(self, h: Floats) -> "Candidates":
        return Candidates(h, self.layout)

    @cached_property
    def _contributions(self) -> Floats:
        return demean(self.h, self.groups) * self.scale

    def imbalance(self, treatment: Ints) -> Floats:
        return treatment @ self._contributions

    @cached_property
    def rows(self) -> Floats:
        """What the search kernels add up: a row for each pair, or for each unit that may be picked."""
        layout = self.layout
        if layout.is_pairs:
            return _differences(self.h, layout.first, layout.second, self.scale / 2)
        return _scale_rows(demean(self.h, self.groups), self.scale * (1 - 2 * layout.unpicked))

    @cached_property
    def covariance(self) -> Floats:
        layout, rows = self.layout, self.rows
        if layout.is_pairs:
            return rows.T @ rows
        sizes, treated = layout.sizes, layout.treated
        weights = treated * (sizes - treated) / (sizes * np.maximum(sizes - 1, 1))
        if (weights != weights[0]).any():
            rows, weights = _scale_rows(rows.copy(), np.sqrt(weights)[layout.labels]), np.ones(1)
        return weights[0] * (rows.T @ rows)


@vector_kernel
def _differences(h: Floats, first: Ints, second: Ints, scale: float) -> Floats:
    width = h.shape[1]
    rows, excess = np.empty((len(first), width)), np.zeros(width)
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        for j in range(width):
            rows[pair, j] = (h[a, j] - h[b, j]) * scale
            excess[j] += abs(h[a, j] - h[b, j]) - 2 * ROUNDING * abs(h[a, j])
    for j in range(width):
        if excess[j] <= 0:  # Constant within pairs but for rounding, as in `demean`.
            for pair in range(len(first)):
                rows[pair, j] = 0.0
    return rows


@vector_kernel
def _scale_rows(rows: Floats, factors: Floats) -> Floats:
    for i in range(len(rows)):
        factor = factors[i]
        for j in range(rows.shape[1]):
            rows[i, j] *= factor
    return rows
