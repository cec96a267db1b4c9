"""Finding candidate and violated edges for large n in many dimensions, where a tree prunes nothing.

The method is that of `gram`, whose docstring defines an offset. But the `products` are made again for each pass, so
the memory grows only as n, and each vertex keeps only its best few edges.
"""

import numpy as np

from designs.matching.duals import Duals, Violations, slack
from designs.matching.gram import DUAL_SHARE, screening
from designs.matching.graph import PointSearch, edge_weight
from designs.matching.products import PACK, TILE, fill_stripe, in_packs, screen
from designs.matching.ranking import WORST_KEPT, Ranking, as_violations, listed_edges, new_ranking, offer
from designs.matching.rounding import rounded
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel

NEIGHBOURS = 12  # How many candidate edges each vertex chooses.
GUESS_REACH = TILE  # Duals are guessed from the nearest of the points that are this close in order.


class TileSearch(PointSearch):
    """Searches all edges between some points, by looking at each very briefly."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.rounded = rounded(points)

    def candidates(self) -> Ints:
        """The edges of least slack under a guess at the duals."""
        packs = in_packs(self.rounded.rows)
        offset = self.rounded.half_norm.astype(np.float32)
        half_squared_distance = lowest(packs, offset, min(2, len(offset) - 1), GUESS_REACH).score[:, -1]
        offset -= np.float32(DUAL_SHARE) * half_squared_distance
        return listed_edges(lowest(packs, offset, NEIGHBOURS).other)[0]

    def violations(self, scale: float, duals: Duals) -> Violations:
        """The worst few at each vertex."""
        n = len(self.points)
        order = np.argsort(duals.position[:n])
        screened = screening(self.rounded, scale, duals)

        # What each vertex in that order shares with the next. The phantom may stand between them.
        between = np.minimum.reduceat(duals.shared[0, : duals.position[order[-1]]], duals.position[order[:-1]])
        limit_between = (-screened.per_shared_dual * between).astype(np.float32)

        worst = new_ranking(n, WORST_KEPT, np.int64(0))
        packs = in_packs(np.asfortranarray(self.rounded.rows[order]))
        _price(packs, screened.offset[order], limit_between, order, self.points, scale, duals, worst)
        return as_violations(worst)


def lowest(packs: Floats, offset: Floats, count: int, reach: int | None = None) -> Ranking:
    """For each point v, the `count` others u of least offset[u] + offset[v] - product, within about `reach` places."""
    ranking = new_ranking(len(offset), count, np.float32(np.inf))
    _rank(packs, offset, min(reach or len(offset), len(offset)), ranking)
    return ranking


@kernel
def _rank(packs: Floats, offset: Floats, reach: int, ranking: Ranking) -> None:
    n = len(offset)
    stripe = np.empty((PACK, TILE), np.float32)
    flags = np.empty(TILE + 8, np.uint8)
    hits = np.empty(TILE, np.int64)
    limit = np.full(n, np.inf, np.float32)  # The score that each vertex's last place has.

    # Points that are near in order are near in space, so the tiles by the diagonal come first and tighten the limits.
    for gap in range(0, reach, TILE):
        for start in range(0, n - gap, TILE):
            for first_row in range(start + gap, min(start + gap + TILE, n), PACK):
                fill_stripe(packs, first_row, start, min(TILE, first_row + PACK - start), stripe)
                for v in range(first_row, min(first_row + PACK, n)):
                    stop = min(start + TILE, v)
                    products = stripe[v - first_row]
                    count = screen(products, offset[start:stop], limit[start:stop], offset[v], limit[v], flags, hits)
                    for hit in range(count - 1, -1, -1):
                        u = start + hits[hit]
                        score = offset[v] + offset[u] - products[u - start]
                        if score < limit[v]:
                            offer(ranking, v, u, score)
                            limit[v] = ranking.score[v, -1]
                        if score < limit[u]:
                            offer(ranking, u, v, score)
                            limit[u] = ranking.score[u, -1]


@kernel
def _price(
    packs: Floats,
    offset: Floats,
    limit_between: Floats,
    order: Ints,
    points: Floats,
    scale: float,
    duals: Duals,
    worst: Ranking,
) -> None:
    """The first three arrays follow `order`, in which the vertices of each blossom are consecutive.

    The duals that two vertices share add to their slack, and so lower the limit of the screen. Without that, every
    edge within a far cluster would pass. Their limit is the largest between any adjacent two from one to the other.
    """
    n = len(offset)
    stripe = np.empty((PACK, TILE), np.float32)
    flags = np.empty(TILE + 8, np.uint8)
    hits = np.empty(TILE, np.int64)
    limit = np.empty(TILE, np.float32)  # From each vertex of the tile to its end, or to the row if that comes first.
    for start in range(0, n, TILE):
        limit[:] = -np.inf
        own_limit = np.float32(-np.inf)  # From the end of the tile to the row.
        for first_row in range(start, n, PACK):
            fill_stripe(packs, first_row, start, min(TILE, first_row + PACK - start), stripe)
            for row in range(max(first_row, start + 1), min(first_row + PACK, n)):
                stop = min(start + TILE, row)
                step_limit = limit_between[row - 1]
                if row <= start + TILE:
                    for u in range(stop - start):
                        limit[u] = limit[u] if limit[u] > step_limit else step_limit
                else:
                    own_limit = max(own_limit, step_limit)

                count = screen(stripe[row - first_row], offset[start:stop], limit, offset[row], own_limit, flags, hits)
                v = order[row]
                for hit in range(count - 1, -1, -1):
                    u = order[start + hits[hit]]
                    edge_slack = slack(duals, edge_weight(points, scale, u, v), u, v)
                    offer(worst, v, u, edge_slack)
                    offer(worst, u, v, edge_slack)
