"""Leaving most copies of a point out of the search, until the duals show that they may be needed.

All but one or two copies of each site start out *dormant*: paired with each other at no cost, with no other edge.
That is optimal if some other copy c of the site has a dual y of at least 0. For then c and the dormant copies can form
a blossom with the dual y, and take 0 each. Every edge of theirs has the slack of c's, and the duals have the same sum.
Where no copy has such a dual, one more pair wakes.
"""

from collections.abc import Callable

import numpy as np

from designs.matching.duals import Duals, Violations, own_duals
from designs.matching.graph import PointSearch, Search
from simstudy.arrays import Floats, Ints


class SparingSearch(PointSearch):
    """The points start with the `dormant` ones, two by two. `search_among` makes the search for the others."""

    def __init__(self, points: Floats, site: Ints, dormant: int, search_among: Callable[[Floats], Search]) -> None:
        self.points = points
        self.site = site
        self.search_among = search_among
        self.dormant = np.arange(0, dormant, 2)  # The first of each pair.
        self._set_awake(np.arange(dormant, len(points), dtype=np.int32))

    def _set_awake(self, awake: Ints) -> None:
        self.awake = awake
        self.search = self.search_among(self.points[awake])

    def candidates(self) -> Ints:
        return self.awake[self.search.candidates()]

    def violations(self, scale: float, duals: Duals) -> Violations:
        self._wake(duals)
        of_awake = duals._replace(potential=duals.potential[self.awake], position=duals.position[self.awake])
        found = self.search.violations(scale, of_awake)
        return found._replace(ends=self.awake[found.ends])

    def _wake(self, duals: Duals) -> None:
        """A pair that wakes has duals of 0, so if pricing then finds nothing, its site is settled."""
        own_dual = own_duals(duals)[self.awake]
        is_settled = np.zeros(self.site.max() + 1, bool)
        is_settled[self.site[self.awake[own_dual >= 0]]] = True

        sites = self.site[self.dormant]
        is_first_of_site = np.diff(sites, prepend=-1) != 0
        # The phantom has an edge to every vertex, and so may have moved a dormant one's dual.
        is_disturbed = (duals.potential[self.dormant] != 0) | (duals.potential[self.dormant + 1] != 0)
        wakes = (is_first_of_site & ~is_settled[sites]) | is_disturbed
        if wakes.any():
            woken = self.dormant[wakes]
            self.dormant = self.dormant[~wakes]
            self._set_awake(np.concatenate([self.awake, woken, woken + 1]).astype(np.int32))
