"""Reading the pairs out of the forest, and checking that the duals prove them optimal.

Pricing has shown that no edge has negative slack. If no blossom's dual is negative either, no perfect matching weighs
less than the sum of the duals. So a perfect matching that weighs exactly that much is optimal.
"""

import numpy as np

from designs.matching.forest import Forest, is_blossom, potential, split, top
from designs.matching.graph import Search
from simstudy.arrays import Ints
from simstudy.jit import kernel


def read_pairing(forest: Forest, search: Search, scale: float) -> tuple[Ints, bool]:
    """The points two by two, with an odd one out last, and whether that matching is proved optimal.

    This opens every blossom, so the forest is of no use afterwards.
    """
    n = len(search)
    order, dual_sum, is_valid = _open_blossoms(forest, n)
    if not is_valid:
        return order, False
    pairs = order[: n - n % 2].astype(np.int32).reshape(-1, 2)
    return order, bool(search.weights(scale, pairs).sum() == dual_sum)


@kernel
def _open_blossoms(forest: Forest, points: int) -> tuple[Ints, int, bool]:
    """The order, the sum of the duals, and whether the matching is perfect with no blossom's dual negative."""
    nodes = forest.nodes
    n = len(forest.vertices)
    is_valid = True

    dual_sum = 0
    for v in range(n):
        dual_sum += potential(forest, v)
    for v in range(n):
        while is_blossom(forest, top(forest, v)):
            blossom = top(forest, v)
            # Its dual was counted in the potential of each of its vertices, and should count once.
            dual_sum -= nodes[blossom].dual * (nodes[blossom].length - 1)
            if nodes[blossom].dual < 0:
                is_valid = False
            split(forest, blossom)

    phantom = points  # No vertex has this number if the points are even in number.
    order = np.empty(points, np.int64)
    placed = 0
    for v in range(n):
        mate = nodes[v].mate_out
        if mate < 0 or mate == v or nodes[mate].mate_out != v:
            is_valid = False
            break
        if mate == phantom:
            order[-1] = v
        elif mate > v:
            order[placed] = v
            order[placed + 1] = mate
            placed += 2
    return order, dual_sum, is_valid
