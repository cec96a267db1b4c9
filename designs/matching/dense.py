"""Optimal pairs under any `costs`, by looking at every edge in each round of pricing."""

import numpy as np

from designs.matching.costs import Costs, cheapest_partners, fill_row, pair_costs, with_penalty
from designs.matching.duals import Duals, Violations, slack
from designs.matching.graph import BUDGET, as_weight
from designs.matching.pairs import NEGLIGIBLE_COST, solve_and_price
from designs.matching.ranking import WORST_KEPT, Ranking, as_violations, listed_edges, new_ranking, offer
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel

NEIGHBOURS = 10  # How many candidate edges each vertex chooses.
FINE_ENOUGH = 2.0**-10  # A solution that costs this share of the one that set the scale keeps 44 bits.


class DenseSearch:
    """Searches all edges between some units."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self.columns = costs.points.T.copy()

    def __len__(self) -> int:
        return self.costs.n

    def weights(self, scale: float, ends: Ints) -> Ints:
        return _as_weights(pair_costs(self.costs, ends.astype(np.int64)), scale)

    def candidates(self) -> Ints:
        return listed_edges(cheapest_partners(self.costs, NEIGHBOURS).other)[0]

    def violations(self, scale: float, duals: Duals) -> Violations:
        worst = new_ranking(len(self), WORST_KEPT, np.int64(0))
        _price(self.costs, self.columns, scale, duals, worst)
        return as_violations(worst)


def dense_pair_order(costs: Costs, order: Ints) -> Ints:
    """Improve an order until its consecutive pairs are an optimal matching. An odd one out is last.

    Getting rid of penalties lowers the cost by far, so the rest is then solved again on its own scale.
    """
    to_beat = np.inf
    while True:
        cost = pair_costs(costs, order[: costs.n - costs.n % 2].reshape(-1, 2)).sum()
        if cost < NEGLIGIBLE_COST or cost > FINE_ENOUGH * to_beat or costs.n <= 2:
            return order
        to_beat = cost
        order = order[solve_and_price(DenseSearch(costs.take(order)), BUDGET / to_beat)]


@kernel
def _as_weights(costs: Floats, scale: float) -> Ints:
    weights = np.empty(len(costs), np.int64)
    for edge in range(len(costs)):
        weights[edge] = as_weight(costs[edge], scale)
    return weights


@kernel
def _price(costs: Costs, columns: Floats, scale: float, duals: Duals, worst: Ranking) -> None:
    n = len(costs.unit)
    row = np.empty(n)
    for v in range(n):
        fill_row(costs, columns, v, row)
        for ahead in range(1, n):  # As in `cheapest_partners`.
            u = v + ahead if v + ahead < n else v + ahead - n
            # Penalties and shared blossoms only add to a slack, so they are looked up last.
            least_weight = as_weight(costs.penalty if row[u] == np.inf else row[u], scale)
            if least_weight - duals.potential[u] - duals.potential[v] < worst.score[v, -1]:
                weight = as_weight(with_penalty(costs, u, v, row[u]), scale)
                offer(worst, v, u, slack(duals, weight, u, v))
