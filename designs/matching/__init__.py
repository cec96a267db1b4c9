"""Matching: optimal pairs by the blossom algorithm, and larger groups by local search.

`groups` is the way in. It hands one covariate to `line`, groups of more than two to `tuples`, and pairs to `pairs`.

`pairs` solves on a sparse `graph`, looks for edges that it should have included, and repeats:

- `blossom` explains the algorithm and runs it. `forest` is its state, `events` its clock, and `moves` the four
  things that it can do. Read them in that order.
- `rematch` starts each run, and `duals` reads off the result.
- `gram` (small n) and `kdtree` (large n) choose the first edges and find the missing ones.
- `rounding` makes the products in `gram` exact, and so the same on any processor.
- `proof` checks the final answer.
- `duplicates` and `phantom` deal with repeated points and with an odd n.

`boxes` and `neighbours` are the geometry that pairs and larger groups both need.
"""

from designs.matching.groups import MatchQuality, match, match_cost, match_quality

__all__ = ["MatchQuality", "match", "match_cost", "match_quality"]
