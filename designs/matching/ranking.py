"""Keeping, for each vertex, the few others with the lowest scores."""

from typing import NamedTuple

import numpy as np

from designs.matching.duals import Violations
from simstudy.arrays import Ints
from simstudy.jit import kernel, step

NOBODY = -1
WORST_KEPT = 3  # How many violated edges each vertex keeps in a round of pricing.


class Ranking(NamedTuple):
    """A row for each vertex, lowest score first."""

    score: np.ndarray
    other: Ints


def new_ranking(n: int, count: int, to_beat: np.generic) -> Ranking:
    """Scores have the type of `to_beat`, and only those below it are kept."""
    return Ranking(np.full((n, count), to_beat), np.full((n, count), NOBODY, np.int32))


@step
def offer(ranking: Ranking, v: int, other: int, score: float) -> None:
    """Of equal scores, the first to be offered stays."""
    rank = ranking.score.shape[1] - 1
    if not score < ranking.score[v, rank]:
        return
    while rank > 0 and ranking.score[v, rank - 1] > score:
        ranking.score[v, rank] = ranking.score[v, rank - 1]
        ranking.other[v, rank] = ranking.other[v, rank - 1]
        rank -= 1
    ranking.score[v, rank] = score
    ranking.other[v, rank] = other


@kernel
def listed_edges(others: Ints) -> tuple[Ints, Ints]:
    """The ends of the edges from each vertex to those in its row, each once, and their flat places in `others`."""
    n, count = others.shape
    ends = np.empty((n * count, 2), np.int32)
    places = np.empty(n * count, np.int64)
    found = 0
    for v in range(n):
        for rank in range(count):
            u = others[v, rank]
            is_new = u != NOBODY and u != v
            if is_new and u < v:
                for earlier in range(count):
                    is_new &= others[u, earlier] != v
            if is_new:
                ends[found, 0] = v
                ends[found, 1] = u
                places[found] = v * count + rank
                found += 1
    return ends[:found], places[:found]


def as_violations(worst: Ranking) -> Violations:
    ends, places = listed_edges(worst.other)
    return Violations(ends=ends, slack=worst.score.ravel()[places])
