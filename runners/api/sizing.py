"""Asking a study how many units each method needs."""

from collections.abc import Callable

import pandas as pd

from runners.output import console
from runners.results.store import temporary_store
from runners.sweep.engine import Request
from runners.sweep.search import Search
from runners.sweep.study import Study
from simstudy.errors import check_count
from simstudy.size_search import Goal, Ladder


def smallest_n(
    study: Study,
    power: float | None = None,
    width: float | None = None,
    *,
    reps: int = 2000,
    seed: int = 0,
    jobs: int = 1,
    redraws: int = 1,
    step: int = 2,
    most: int = 20_000,
    verbose: bool = False,
) -> pd.DataFrame:
    """Find the smallest sample with which each design and estimator reaches a power, or a mean width of its interval.

    The study is run at sizes about a quarter apart until two lie on either side of the target, and the answer is
    interpolated between them. Power and width are about the target of the study's `Table`.

    Parameters
    ----------
    study : Study
        What to simulate. The first n in its grid is only where the search starts.
    power : float, optional
        The share of intervals that should exclude the study's `null`. A replication that fails counts as not doing so.
    width : float, optional
        In place of `power`, the greatest mean width of the interval.
    reps, seed, jobs, redraws : int
        As in `run`, for each size that decides the answer.
    step : int
        Every size is a multiple of this.
    most : int
        The largest size to try.
    verbose : bool
        Say which size is being tried.

    Returns
    -------
    pandas.DataFrame
        A row for each estimator under each design, in each setting. `n` is the answer, `n_mcse` its Monte Carlo error,
        and `low` to `high` a 95% range. `saved` is the share of units that it saves over the reference of `Table`,
        by default the first design and estimator. `cover` is its intervals' coverage at about that size: a method that
        covers too rarely saves nothing. Where there is no answer, `note` says why.

    Raises
    ------
    InputError
        If both or neither of `power` and `width` are given, or a setting cannot be used.

    Examples
    --------
    >>> import simstudy
    >>> designs = {"complete": simstudy.Stratified(), "pairs": simstudy.Stratified(simstudy.Grouping("key"))}
    >>> model = simstudy.Dominant(treated_intercept=1.5)
    >>> study = simstudy.Study({"model": model}, designs, {"n": [100]}, estimators={"plain": simstudy.Unadjusted()})
    >>> needed = simstudy.smallest_n(study, power=0.8, reps=500, redraws=8)
    >>> needed[["design", "n", "low", "high", "saved", "saved_mcse"]].round(2)
         design    n  low  high  saved  saved_mcse
    0  complete  180  174   188   0.00        0.00
    1     pairs  132  126   138   0.27        0.02
    """
    request = Request(study, reps, seed, jobs, redraws=redraws)
    return search(request, Goal.of(power, width, study.level), Ladder(step, most), console.notices(shown=verbose))


def search(request: Request, goal: Goal, ladder: Ladder, say: Callable[[str], None]) -> pd.DataFrame:
    check_count("reps", request.reps, 10)
    store = temporary_store()
    with store.locked():
        searching = Search(request, goal, ladder, store, say)
        searching.run()
    return searching.table()
