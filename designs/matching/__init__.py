"""Matching: optimal pairs by the blossom algorithm, and larger groups by local search.

`groups` is the way in. Without rules, `methods` hands one covariate to `line`, groups of more than two to `tuples`,
and pairs to `pairs`. `quality` measures the result.

`pairs` solves on a sparse `graph`, looks for edges that it should have included, and repeats:

- `blossom` explains the algorithm and runs it. `forest` is its state, `events` its clock, and `moves` the four
  things that it can do. Read them in that order.
- `rematch` starts each run, and `duals` reads off the result.
- `gram` (small n), `kdtree` (few dimensions) and `tiles` (many) choose the first edges and find the missing ones.
- `rounding` makes the `products` in those exact, and so the same on any processor.
- `proof` checks the final answer.
- `duplicates` and `dormant` deal with repeated points, and `phantom` with an odd n.

`tuples` improves its groups by `swaps` and `cycles`.

A user's `distances` and `rules` become `costs`. `constrained` minimizes those, by `dense` for pairs and by `cycles`.

`boxes`, `neighbours`, `nearby` and `ranking` are the geometry that all of them need.
"""

from designs.matching.groups import match, match_cost
from designs.matching.quality import MatchQuality, match_quality

__all__ = ["MatchQuality", "match", "match_cost", "match_quality"]
