"""Advice on a design, from a file of baseline data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from designs.advice import SPLITS, Adviser, Score, hardest_term, rows_needed
from designs.criteria.calibrated import Calibrated
from designs.recommended import Recommended
from designs.shares import read_share
from runners.field.allocation import chosen_arms
from runners.field.units import Units
from runners.threads import one_thread
from simstudy.errors import InputError, check_count, check_number
from simstudy.frames import FrameReader, Names, name_list
from simstudy.reading.answers import MissingCodes
from simstudy.reading.conditions import Conditions
from simstudy.seeds import stream

DEFAULT_EFFECT = 0.2  # In standard deviations of the outcome.
WORTH_SAVING = 0.02  # Of the sample.


@dataclass(frozen=True)
class Advice:
    """The design that `advise` recommends, and how each candidate did.

    Parameters
    ----------
    match_on : list of str
        The covariates to form groups on. Pass them to `assign`.
    balance : list of str
        The covariates to rerandomize on. Pass them to `assign`.
    criterion : Calibrated
        The acceptance rule that was simulated.
    table : pandas.DataFrame
        A row for each `design`, with the `width` of its 95% interval, its `power`, and the `sample_saved` relative
        to complete randomization. Each has its Monte Carlo standard error in a column that ends in `_mcse`.
    n : int
        The sample size that the table is for.
    effect : float
        The effect that the power is for.
    notes : list of str
        What had to be assumed or left out.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> pilot = pd.DataFrame(rng.normal(size=(80, 3)), columns=["income", "age", "score"])
    >>> advice = simstudy.advise(pilot, "score", ["income", "age"], reps=40)
    >>> assigned = simstudy.assign(pilot, match_on=advice.match_on, balance=advice.balance)
    >>> list(advice.table["design"][:3])
    ['complete randomization', 'complete, with adjustment', 'rerandomize all']
    """

    match_on: list[str]
    balance: list[str]
    criterion: Calibrated
    table: pd.DataFrame
    n: int
    effect: float
    notes: list[str]


def advise(
    data: pd.DataFrame,
    outcome: str,
    covariates: Names,
    *,
    treated: float | str = "1/2",
    accept: float | str | None = None,
    n: int | None = None,
    effect: float | None = None,
    reps: int = 600,
    seed: int = 0,
    categorical: Names = None,
    cluster: Names = None,
    missing: MissingCodes = None,
    where: Conditions = None,
    arms: Any = None,
    factors: Names = None,
) -> Advice:
    """Choose which covariates to match on and which to rerandomize, by simulating on baseline or pilot data.

    A baseline outcome stands in for the real one, and treatment adds the same amount for every unit. Designs are
    chosen on one half of the rows and scored on the other, so that the choice does not flatter itself.

    Parameters
    ----------
    data : pandas.DataFrame
        At least 40 rows, and 8 for each covariate.
    outcome : str
        The column of the baseline outcome.
    covariates : str or list of str
        The candidates, all measured before that outcome.
    treated : float or str
        The share to treat, such as "1/3".
    accept : float or str, optional
        The share of assignments to accept, as for `assign`.
    n : int, optional
        The planned sample size. By default, that of `data`.
    effect : float, optional
        The effect to give the power for. By default, 0.2 standard deviations of the outcome.
    reps : int
        The number of simulated experiments for each design, at least 20.
    seed : int
        The same seed gives the same advice.
    categorical : str or list of str, optional
        Columns whose numbers are categories.
    cluster : str or list of str, optional
        The column of clusters, if whole clusters will be assigned. The units are then clusters, with the means of
        their rows, and `n` counts clusters.
    missing : str or number or list or dict, optional
        Codes that stand for no answer: `[-999, -888]` in every column, or `{"age": 99}` in one.
    where : str or list of str or dict, optional
        Use only the rows that meet every condition, such as "visit=2", "site!=pilot" or `{"arm": ["A", "B"]}`.
    arms : str or list of str or dict, optional
        Named arms in place of `treated`, as for `assign`. The figures are then for the smallest against the control.
    factors : str or list of str, optional
        Those of a factorial design, as for `assign`.

    Returns
    -------
    Advice

    Raises
    ------
    InputError
        If there are too few rows, or a column cannot be used.

    Examples
    --------
    Here the score depends on income through a curve, which matching handles and rerandomization does not:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> pilot = pd.DataFrame(rng.normal(size=(200, 3)), columns=["income", "age", "distance"])
    >>> pilot["score"] = 2 * pilot["income"] ** 2 + rng.normal(size=200)
    >>> advice = simstudy.advise(pilot, "score", ["income", "age", "distance"], reps=40)
    >>> advice.match_on, advice.balance
    (['income'], ['age', 'distance'])
    """
    reader = FrameReader(data, categorical, missing)
    reader.pick(where)
    names = list(dict.fromkeys(name_list(covariates)))
    reader.refuse_as_covariate(outcome, names)
    baseline, rows = reader.present(outcome)
    if effect is None:
        effect = DEFAULT_EFFECT * float(baseline.std(ddof=1))
    if cluster is None:
        known = reader.covariates(names, rows)
        available = len(reader.frame)
    else:
        units = Units.read(reader, None, cluster)
        means = units.mean(reader.numbers(outcome))
        seen = np.flatnonzero(~np.isnan(means))
        baseline = means[seen]
        known = units.covariates(names).take(seen)
        available = len(units)
    if n is None:
        n = available
    check_count("n", n, 4)
    check_count("reps", reps, SPLITS, 10**6)
    check_number("effect", effect)
    criterion = Calibrated(acceptance_rate=accept)
    named = chosen_arms(arms, factors)
    share = float(read_share(treated)[0] if named is None else named.shares.min())
    needed = rows_needed(known, share)
    kind = "rows" if cluster is None else "clusters"
    if len(baseline) < needed or not names or np.ptp(baseline) == 0:
        raise InputError(
            f"Advice needs covariates and at least {needed} {kind} with a varying {outcome}; got {len(baseline)}."
        )

    adviser = Adviser(names, Recommended(share=treated, criterion=criterion, arms=named), stream(seed, "advice"))
    with one_thread():
        ranking = adviser.rank(known, baseline, share, n, effect, reps)
    notes = [
        *reader.notes,
        f"Scored on {ranking.held_out} held-out {kind} and scaled to n = {n}. "
        "Errors are of the simulation, not of your sample.",
    ]
    if named is not None and len(named) > 2:
        notes.append(f"The figures are for {hardest_term(named)}. No arm is harder to compare with the control.")
    if ranking.scores[-1].sample_saved.value < WORTH_SAVING:
        notes.append(f"These covariates hardly predict {outcome}: complete randomization does about as well.")
    return Advice(
        match_on=ranking.winner.match_on,
        balance=ranking.winner.balance,
        criterion=criterion,
        table=pd.DataFrame(map(_row, ranking.scores)),
        n=n,
        effect=effect,
        notes=notes,
    )


def _row(score: Score) -> dict[str, object]:
    return {
        "design": score.design,
        "match_on": ",".join(score.match_on),
        "width": score.width.value,
        "width_mcse": score.width.mcse,
        "power": score.power.value,
        "power_mcse": score.power.mcse,
        "sample_saved": score.sample_saved.value,
        "sample_saved_mcse": score.sample_saved.mcse,
    }
