"""Each kernel's time as a ratio to a calibration workload, timed in turn so that a busy machine slows both."""

import time
from collections.abc import Callable

import numpy as np

from designs.criteria.linear import BestOf
from designs.design import Stratified
from designs.draws import Candidates, Layout
from designs.grouping import Grouping
from designs.matching.groups import match
from dgps.gaussian import Dominant
from runners.threads import one_thread
from simstudy.estimands import ATE
from simstudy.estimators import Adjusted
from simstudy.memory import sealed

ROUNDS = 60


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def kernel_ratios() -> dict[str, float]:
    rng = np.random.default_rng(0)
    sample = Dominant(dim=10).sample(600, rng)
    numbers = rng.random(12_000)
    covariates = sample.covariates.values
    pairs = Layout(np.arange(600) // 2, np.ones(300, np.int64), 0.5)
    draw = BestOf(30_000).prepare(Candidates(covariates, pairs))
    assignment = sealed(Stratified(Grouping("key")).assign(sample.covariates, rng))
    data = sealed(sample.observe(assignment.treatment, 0.5))

    def calibration() -> None:
        np.sort(numbers, kind="stable")

    def ratio(work: Callable[[], object]) -> float:
        return float(np.median([seconds(work) / seconds(calibration) for _ in range(ROUNDS)]))

    with one_thread():
        return {
            "matching": ratio(lambda: match(covariates)),
            "draws": ratio(lambda: draw(rng)),
            "variances": ratio(lambda: [Adjusted().fit(data, assignment, ATE()) for _ in range(30)]),
        }
