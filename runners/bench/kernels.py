"""Benchmarks of single kernels, on one thread."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from designs.criteria.base import Criterion
from designs.criteria.drawers import draw_many
from designs.criteria.linear import Mahalanobis
from designs.criteria.logit import fit_logit
from designs.criteria.minimax import Ball, Minimax, Rectangle
from designs.criteria.propensity import with_intercept
from designs.draws import Candidates, Layout
from designs.draws.arms import ArmCandidates
from runners.bench import plain
from runners.bench.timing import Options, Row, Times, faster, longer, race
from simstudy.arrays import Floats
from simstudy.batch import LARGEST_BATCH
from simstudy.linalg import orthonormal

N = 600
PAIRS = np.arange(N).reshape(-1, 2)
BATCHES = (64, 128, 256, 512, 1024)


def _pairs() -> Layout:
    return Layout(np.arange(N) // 2, np.ones(N // 2, np.int64), 0.5)


def _accepted(criterion: Criterion, h: Floats, layout: Layout, rng: np.random.Generator) -> int:
    return criterion.prepare(Candidates(h, layout))(rng).draws


def _plain_accepted(h: Floats, rate: float, rng: np.random.Generator, batch: int) -> int:
    _, draws_made = plain.draw_pairs(h, PAIRS, rate, rng, batch)
    return draws_made


def _accepted_in_batch(h: Floats, layout: Layout, rng: np.random.Generator) -> int:
    drawer = Mahalanobis(acceptance_rate=1 / 500).prepare(Candidates(h, layout))
    return int(draw_many(drawer, N, LARGEST_BATCH, rng).draws.sum())


def _plain_accepted_in_batch(h: Floats, rng: np.random.Generator, batch: int) -> int:
    return plain.draw_many_pairs(h, PAIRS, 1 / 500, LARGEST_BATCH, rng, batch).draws


def _per_draw(contenders: Sequence[Callable[[], int]], options: Options) -> Floats:
    """Seconds for each candidate. Dividing by the draws actually made takes out the luck of the search."""
    lap = 0.002 if options.quick else 0.1
    seconds = np.zeros(len(contenders))
    draws_made = np.zeros(len(contenders))
    for work in contenders:
        work()  # Compiles.
    for _ in range(1 if options.quick else 10):
        for place, work in enumerate(contenders):
            start = time.perf_counter()
            while time.perf_counter() - start < lap:
                draws_made[place] += work()
            seconds[place] += time.perf_counter() - start
    return seconds / draws_made


def arms(options: Options) -> Iterator[Row]:
    """Both sides draw a batch of accepted assignments, and the peer gets whichever size of product serves it best."""
    rng = np.random.default_rng(0)
    layout = Layout.of_counts(np.arange(N) // 4, np.ones((N // 4, 4), np.int64))
    count = 2 if options.quick else 32

    def ours(h: Floats) -> int:
        drawer = Mahalanobis().prepare(ArmCandidates(h, layout))
        return int(draw_many(drawer, N, count, rng).draws.sum())

    def peer(h: Floats, batch: int) -> int:
        return plain.draw_many_in_arms(h, 4, 1 / 500, count, rng, batch).draws

    for width in (4, 19):
        h = rng.standard_normal((N, width))
        own, *others = _per_draw([partial(ours, h), *(partial(peer, h, batch) for batch in (32, *BATCHES))], options)
        work = f"accepted draw with four arms at 1/500, {width} covariates"
        yield faster(work, Times(own * 500, min(others) * 500), "float32 BLAS", 3)


def draws(options: Options) -> Iterator[Row]:
    """The peer gets whichever batch size serves it best."""
    rng = np.random.default_rng(0)
    layout = _pairs()
    long_odds = 2000 if options.quick else 100_000
    for width in (4, 19):
        h = rng.standard_normal((N, width))
        for odds, target in ((500, 3), (long_odds, 6)):
            ours = partial(_accepted, Mahalanobis(acceptance_rate=1 / odds), h, layout, rng)
            peers = [partial(_plain_accepted, h, 1 / odds, rng, batch) for batch in BATCHES]
            own, *others = _per_draw([ours, *peers], options)
            work = f"accepted draw at 1/{odds:,}, {width} covariates"
            yield faster(work, Times(own * odds, min(others) * odds), "float32 BLAS", target)
        yield faster(f"one candidate, {width} covariates", Times(own, min(others)), "float32 BLAS", 2)

        peers = [partial(_plain_accepted_in_batch, h, rng, batch) for batch in BATCHES]
        own, *others = _per_draw([partial(_accepted_in_batch, h, layout, rng), *peers], options)
        work = f"accepted draw at 1/500, in a batch of {LARGEST_BATCH}, {width} covariates"
        yield faster(work, Times(own * 500, min(others) * 500), "float32 BLAS", 7)


def criteria(options: Options) -> Iterator[Row]:
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(0)
    layout = _pairs()
    h = rng.standard_normal((N, 19))
    regressors = with_intercept(orthonormal(h))
    times = race(
        ours=lambda _: fit_logit(regressors, layout.draw(rng)),
        peer=lambda _: LogisticRegression(C=np.inf).fit(h, layout.draw(rng)),
        rounds=10,
        at_least=0.002 if options.quick else 0.1,
    )
    yield faster("logit fit of one candidate, 19 covariates", times, "scikit-learn", 10)
    for name, beliefs in (("ball", Ball(0.23, 0.1)), ("rectangle", Rectangle(0, 0.5))):
        by_rate = Minimax(beliefs)
        by_threshold = Minimax(beliefs, threshold=by_rate.epsilon(*by_rate.region(Candidates(h, layout))))
        contenders = [partial(_accepted, rule, h, layout, rng) for rule in (Mahalanobis(), by_threshold, by_rate)]
        mahalanobis, given, found = 500 * _per_draw(contenders, options)
        yield longer(f"minimax draw, {name}", Times(given, mahalanobis), "Mahalanobis", 3)
        yield longer(f"minimax draw, {name}, and finding its threshold", Times(found, mahalanobis), "Mahalanobis")
