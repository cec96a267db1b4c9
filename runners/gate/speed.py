"""Each kernel's time as a ratio to a calibration workload, timed in turn so that a busy machine slows both."""

import time
from collections.abc import Callable

import numpy as np

import designs
from designs.draws import Candidates, Layout
from dgps import Dominant
from runners.sweep.worker import one_thread
from simstudy import ATE, Adjusted
from simstudy.memory import sealed

ROUNDS = 60


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def kernel_ratios() -> dict[str, float]:
    rng = np.random.default_rng(0)
    sample, numbers = Dominant(dim=10).sample(600, rng), rng.random(12_000)
    x = sample.covariates.values
    draw = designs.BestOf(30_000).prepare(Candidates(x, Layout(np.arange(600) // 2, np.ones(300, np.int64), 0.5)))
    assignment = sealed(designs.Stratified(designs.Grouping("key")).assign(sample.covariates, rng))
    data = sealed(sample.observe(assignment.treatment, 0.5))
    kernels: dict[str, Callable[[], object]] = {
        "matching": lambda: designs.match(x),
        "draws": lambda: draw(rng),
        "variances": lambda: [Adjusted().fit(data, assignment, ATE()) for _ in range(30)],
    }
    with one_thread():
        return {
            name: float(
                np.median([seconds(work) / seconds(lambda: np.sort(numbers, kind="stable")) for _ in range(ROUNDS)])
            )
            for name, work in kernels.items()
        }
