"""Benchmarks of single kernels, on one thread."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import designs
from designs.criteria.logit import fit_logit
from designs.criteria.propensity import with_intercept
from designs.draws import Candidates, Layout
from runners.bench import plain
from runners.bench.timing import Options, Row, duration, faster, race
from simstudy.arrays import Floats
from simstudy.linalg import orthonormal

N = 600
PAIRS = np.arange(N).reshape(-1, 2)
BATCHES = (64, 128, 256, 512, 1024)


def matching(options: Options) -> Iterator[Row]:
    n, rng = 60 if options.quick else N, np.random.default_rng(0)

    def compare(points: Floats, neighbours: int | None, rounds: int) -> tuple[float, float]:
        def ours(_: int) -> None:
            for sample in points:  # Several in turn, so that the processor cannot learn one's branches.
                designs.match(sample)

        times = race(ours, lambda i: plain.pairs(points[i], neighbours), 1 if options.quick else rounds)
        return times[0] / len(points), times[1]

    for dim in (5, 20):
        points, work = rng.standard_normal((15, n, dim)), f"optimal pairs, n={n}, dim {dim}"
        yield faster(work, compare(points, None, 3), "rustworkx, dense", 700)
        yield faster(work, compare(points, 10, 15), "rustworkx, 10 neighbours", 10)


def _layout() -> Layout:
    return Layout(np.arange(N) // 2, np.ones(N // 2, np.int64), 0.5)


def _accepted(criterion: designs.Criterion, h: Floats, layout: Layout, rng: np.random.Generator) -> int:
    return criterion.prepare(Candidates(h, layout))(rng).draws


def _plain_accepted(h: Floats, rate: float, rng: np.random.Generator, batch: int) -> int:
    return plain.draw_pairs(h, PAIRS, rate, rng, batch)[1]


def _per_draw(contenders: list[Callable[[], int]], seconds: float) -> Floats:
    """Seconds for each candidate. Dividing by the draws actually made takes out the luck of the search."""
    totals = np.zeros((len(contenders), 2))
    for work in contenders:
        work()
    for _ in range(10):
        for place, work in enumerate(contenders):
            start = time.perf_counter()
            while time.perf_counter() - start < seconds / 10:
                totals[place, 1] += work()
            totals[place, 0] += time.perf_counter() - start
    return totals[:, 0] / totals[:, 1]


def draws(options: Options) -> Iterator[Row]:
    """The peer gets whichever batch size serves it best."""
    rng, layout = np.random.default_rng(0), _layout()
    for width in (4, 19):
        h = rng.standard_normal((N, width))
        for odds, target in ((500, 3), (2000 if options.quick else 100_000, 6)):
            ours = partial(_accepted, designs.Mahalanobis(acceptance_rate=1 / odds), h, layout, rng)
            peers = [partial(_plain_accepted, h, 1 / odds, rng, batch) for batch in BATCHES]
            own, *others = _per_draw([ours, *peers], 0.02 if options.quick else 1.0)
            work = f"accepted draw at 1/{odds:,}, {width} covariates"
            yield faster(work, (own * odds, min(others) * odds), "float32 BLAS", target)
        yield faster(f"one candidate, {width} covariates", (own, min(others)), "float32 BLAS", 2)


def criteria(options: Options) -> Iterator[Row]:
    from sklearn.linear_model import LogisticRegression

    rng, layout, seconds = np.random.default_rng(0), _layout(), 0.02 if options.quick else 1.0
    h = rng.standard_normal((N, 19))
    regressors = with_intercept(orthonormal(h))
    times = race(
        lambda _: fit_logit(regressors, layout.draw(rng)),
        lambda _: LogisticRegression(C=np.inf).fit(h, layout.draw(rng)),
        10,
        seconds / 10,
    )
    yield faster("logit fit of one candidate, 19 covariates", times, "scikit-learn", 10)
    for name, beliefs in (("ball", designs.Ball(0.23, 0.1)), ("rectangle", designs.Rectangle(0, 0.5))):
        by_rate = designs.Minimax(beliefs)
        by_threshold = designs.Minimax(beliefs, threshold=by_rate.epsilon(*by_rate.region(Candidates(h, layout))))
        contenders = [partial(_accepted, one, h, layout, rng) for one in (designs.Mahalanobis(), by_threshold, by_rate)]
        base, *others = _per_draw(list(contenders), seconds) * 500
        for own, how, target in zip(others, ("", ", and finding its threshold"), (3, None), strict=True):
            yield Row(
                f"minimax draw, {name}{how}", duration(own), f"{duration(base)}, Mahalanobis", own / base, target, True
            )
