"""An odd number of points, n, gets a *phantom*: vertex n, which takes the odd one out as its mate at no cost.

The phantom has no place in space, so the searches know nothing of it. Its edges are chosen and priced here.
"""

import numpy as np

from designs.matching.duals import Duals, Violations, slack
from designs.matching.graph import Edges
from simstudy.arrays import Ints
from simstudy.jit import kernel

CANDIDATES = 16


def phantom_candidates(n: int, edges: Edges) -> Ints:
    """Edges from the phantom to the most isolated points, one of which is usually left out.

    The last of `edges` must be the only one that already reaches the phantom.
    """
    lightest = np.full(n, np.iinfo(np.int64).max)
    for side in range(2):
        np.minimum.at(lightest, edges.ends[:-1, side], edges.weight[:-1])
    isolated = _largest(lightest, CANDIDATES)
    phantom = np.full(len(isolated), n)
    return np.column_stack([isolated, phantom]).astype(np.int32)


def _largest(values: Ints, count: int) -> Ints:
    """The places of the largest values. Among equals the last are taken, where NumPy's choice varies by machine."""
    least = np.sort(values)[-count:][0]
    above = np.flatnonzero(values > least)
    equal = np.flatnonzero(values == least)
    return np.concatenate([equal, above])[-count:]


@kernel
def phantom_violations(duals: Duals) -> Violations:
    """Every edge of the phantom that has negative slack."""
    phantom = len(duals.potential) - 1
    ends = np.empty((phantom, 2), np.int32)
    slacks = np.empty(phantom, np.int64)
    count = 0
    for v in range(phantom):
        edge_slack = slack(duals, 0, v, phantom)
        if edge_slack < 0:
            ends[count, 0] = phantom
            ends[count, 1] = v
            slacks[count] = edge_slack
            count += 1
    return Violations(ends=ends[:count], slack=slacks[:count])
