"""Matching: optimal pairs by the blossom algorithm, and k-tuples by local search."""

from designs.matching.groups import MatchQuality, match, match_cost, match_quality

__all__ = ["MatchQuality", "match", "match_cost", "match_quality"]
