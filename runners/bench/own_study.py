"""What running a user's functions in a study costs, beside a bare loop over them."""

import timeit
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from runners.bench.timing import Options, Row, Times, longer, race
from runners.results.store import temporary_store
from runners.results.study import StudyResults
from runners.sweep.engine import Request, Sweep
from runners.sweep.study import Study
from simstudy.covariates import Covariates
from simstudy.data import Observed

UNITS = 200
MILLISECOND = 1e-3


def _model(n: int, rng: np.random.Generator, as_frame: bool = False) -> tuple[Any, ...]:
    x = rng.normal(size=(n, 2))
    y0 = x[:, 0] + rng.normal(size=n)
    if as_frame:
        return pd.DataFrame({"age": x[:, 0], "score": x[:, 1], "town": rng.choice(["hill", "port"], n)}), y0, y0 + 1
    return x, y0, y0 + 1


def _design(covariates: Covariates, rng: np.random.Generator) -> Any:
    return rng.permutation(len(covariates)) % 2


def _estimator(data: Observed, assignment: object, estimand: object, passes: int = 1) -> tuple[float, float]:
    """Welch's, computed again and again until a replication takes as long as is wanted."""
    for _ in range(passes):
        treated = data.outcome[data.treatment == 1]
        control = data.outcome[data.treatment == 0]
        variance = treated.var(ddof=1) / len(treated) + control.var(ddof=1) / len(control)
    return treated.mean() - control.mean(), variance**0.5


def _bare_loop(study: Study, reps: int) -> pd.Series:
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(reps):
        x, y0, y1 = study.dgps["model"](UNITS, rng)
        treatment = _design(x, rng)
        data = SimpleNamespace(treatment=treatment, outcome=np.where(treatment, y1, y0))
        rows.append(study.estimators["own"](data, None, None))
    return pd.DataFrame(rows).mean()


def _summary(study: Study, reps: int) -> pd.DataFrame:
    store = temporary_store()
    manifest = Sweep(Request(study, reps, seed=0, jobs=1), store, say=lambda text: None).run(lambda done, total: None)
    return StudyResults(manifest, store).summary


def own(options: Options) -> Iterator[Row]:
    """Whole runs, from the first check to the summary."""
    reps = 20 if options.quick else 2000
    for as_frame, kind in ((False, "arrays"), (True, "a DataFrame")):
        for passes in range(2, 3 if options.quick else 100):
            study = _study(as_frame, passes)
            if min(timeit.repeat(partial(_bare_loop, study, 20), number=1, repeat=3)) > 20 * MILLISECOND:
                break
        times = _race(study, reps, rounds=1 if options.quick else 5)
        yield longer(
            f"own study of {kind}, one replication", Times(times.ours / reps, times.peer / reps), "bare loop", 1.5
        )


def _study(as_frame: bool, passes: int) -> Study:
    dgps = {"model": partial(_model, as_frame=as_frame)}
    return Study(dgps, {"own": _design}, {"n": [UNITS]}, estimators={"own": partial(_estimator, passes=passes)})


def _race(study: Study, reps: int, rounds: int) -> Times:
    return race(ours=lambda _: _summary(study, reps), peer=lambda _: _bare_loop(study, reps), rounds=rounds)
