"""Benchmarks of matching, on one thread."""

import time
from collections.abc import Iterator

import numpy as np

from designs.matching.groups import match, match_cost
from runners.bench import plain
from runners.bench.kernels import N
from runners.bench.timing import Options, Row, Times, duration, faster, longer, race
from simstudy.arrays import Floats

# On both sides of the sizes at which the method changes.
SMALLER = ((2500, 2), (2750, 2), (4000, 20), (4400, 20), (8000, 16), (8000, 50), (8800, 50))
LARGER = ((30_000, 2), (30_000, 5), (30_000, 20), (30_000, 50), (100_000, 20))
GRAM_ROWS = 512
REASSIGNMENTS = 300


def small_pairs(options: Options) -> Iterator[Row]:
    n = 60 if options.quick else N
    rng = np.random.default_rng(0)

    def compare(points: Floats, neighbours: int | None, rounds: int) -> Times:
        def ours(_: int) -> None:
            for sample in points:  # Several in turn, so that the processor cannot learn one's branches.
                match(sample)

        times = race(ours, lambda i: plain.pairs(points[i], neighbours), 1 if options.quick else rounds)
        return Times(times.ours / len(points), times.peer)

    for dim in (5, 20):
        points = rng.standard_normal((15, n, dim))
        work = f"optimal pairs, n={n}, dim {dim}"
        yield faster(work, compare(points, neighbours=None, rounds=3), "rustworkx, dense", 700)
        yield faster(work, compare(points, neighbours=10, rounds=15), "rustworkx, 10 neighbours", 10)


def _gram_product(points: Floats) -> None:
    """Every product, a block of rows at a time, since all at once might not fit in memory."""
    columns = points.T.copy()
    block = np.empty((GRAM_ROWS, GRAM_ROWS), np.float32)
    for top in range(0, len(points), GRAM_ROWS):
        rows = points[top : top + GRAM_ROWS]
        for left in range(0, len(points), GRAM_ROWS):
            part = columns[:, left : left + GRAM_ROWS]
            np.matmul(rows, part, out=block[: len(rows), : part.shape[1]])


def large_pairs(options: Options) -> Iterator[Row]:
    """In many dimensions, no exact method can be much quicker than computing every distance once."""
    rng = np.random.default_rng(0)

    def compare(points: Floats, rounds: int) -> Times:
        single = points.astype(np.float32)
        return race(lambda _: match(points), lambda _: _gram_product(single), rounds)

    for n, dim in ((100, 20),) if options.quick else SMALLER + LARGER:
        times = compare(rng.standard_normal((n, dim)), rounds=3 if n < 50_000 else 1)
        yield longer(f"optimal pairs, n={n:,}, dim {dim}", times, "one float32 Gram product")


def groups(options: Options) -> Iterator[Row]:
    """SciPy starts from the groups that effort 0 gives."""
    n = 60 if options.quick else 960
    rng = np.random.default_rng(0)
    match(rng.standard_normal((n, 10)), 3)  # Compiles.
    for k in (3, 4, 10):
        for dim in (3, 10):
            totals = np.sum([_both_searches(rng.standard_normal((n, dim)), k, rng) for _ in range(4)], axis=0)
            our_cost, peer_cost, our_seconds, peer_seconds = totals / 4
            yield Row(
                work=f"cost of groups of {k}, n={n}, dim {dim}",
                ours=f"{our_cost:.5g} in {duration(our_seconds)}",
                peer=f"{peer_cost:.5g} in {duration(peer_seconds)}, SciPy's reassignment",
                ratio=our_cost / peer_cost,
                target=1,
                at_most=True,
            )


def _both_searches(points: Floats, k: int, rng: np.random.Generator) -> tuple[float, float, float, float]:
    start = time.perf_counter()
    ours = match(points, k)
    between = time.perf_counter()
    first_groups = np.argsort(match(points, k, effort=0)).reshape(-1, k)
    peer = plain.labels_of(plain.reassigned(points, first_groups, REASSIGNMENTS, rng))
    end = time.perf_counter()
    return match_cost(points, ours), match_cost(points, peer), between - start, end - between
