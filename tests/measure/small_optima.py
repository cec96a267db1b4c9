"""How far groups of 3 and 4 are from the true optimum, which integer programming finds for up to 24 units.

python tests/measure/small_optima.py
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_array
from scipy.spatial.distance import cdist

from designs.matching import match, match_cost


def least_cost(costs, k, together=()):
    """Choose among all possible groups, so that each unit is in one. Infinite if the finite costs allow no choice."""
    n = len(costs)
    groups = [group for size in {k, n % k} - {0} for group in itertools.combinations(range(n), size)]
    groups = [group for group in groups if all((u in group) == (v in group) for u, v in together)]
    priced = {group: sum(costs[pair] for pair in itertools.combinations(group, 2)) for group in groups}
    priced = {group: cost for group, cost in priced.items() if cost < np.inf}
    if not priced:
        return np.inf
    # Row n counts the short groups.
    entries = [(unit, j) for j, group in enumerate(priced) for unit in (*group, *([n] if len(group) < k else []))]
    holds = csc_array((np.ones(len(entries)), tuple(np.transpose(entries))), shape=(n + 1, len(priced)))
    needed = np.append(np.ones(n), n % k > 0)
    options = {"mip_rel_gap": 0, "presolve": False}
    found = milp(
        list(priced.values()), constraints=LinearConstraint(holds, needed, needed), integrality=1, options=options
    )
    return found.fun if found.success else np.inf


def gaps(n, k, seeds):
    rows = []
    for seed in seeds:
        rng = np.random.default_rng([n, k, seed])
        points = rng.normal(size=(n, (2, 3, 5, 10)[seed % 4]))
        best = least_cost(cdist(points, points, "sqeuclidean"), k)
        rows.append([match_cost(points, match(points, k, rng=seed, effort=effort)) / best - 1 for effort in (0, 1)])
    return pd.DataFrame(rows, columns=["effort 0", "effort 1"])


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    for k in (3, 4):
        found = pd.concat([gaps(n, k, range(2 if quick else 40)) for n in ((12,) if quick else (12, 18, 23, 24))])
        summary = found.agg(["count", "mean", "sem", "max"])
        summary.loc["optimal"] = (found < 1e-7).sum()
        print(f"k = {k}\n{summary.to_string(float_format='{:.3g}'.format)}")
