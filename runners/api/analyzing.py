"""Analyzing a real experiment: read it, call the estimators that studies measure, and tabulate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from runners.field import arm_tables, covariates, notes
from runners.field.arm_columns import arm_from_factors, arm_from_labels
from runners.field.experiment import Experiment
from runners.field.fitter import SIZE, Fitter
from runners.field.joining import recorded_codebook
from runners.field.outcomes import Outcomes, read_outcomes
from runners.files.safely import PathLike
from runners.output import console, showing, trials
from runners.output.formats import Display
from runners.results.record import Record
from runners.threads import one_thread
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.data import Observed
from simstudy.errors import InputError, check_count, check_number
from simstudy.estimands import ATE, LATE, LinearEstimand
from simstudy.frames import FrameReader, Names, name_list
from simstudy.memory import sealed
from simstudy.reading.answers import MissingCodes
from simstudy.reading.conditions import Conditions
from simstudy.robust.randomization import MAX_DRAWS, Randomization


@dataclass(frozen=True)
class Analysis:
    """What `analyze` found.

    Parameters
    ----------
    estimates : pandas.DataFrame
        A row for each `term`, with the overall effect last. Report `estimate`, which is adjusted for covariates.
        `se_finite`, `low_finite` and `high_finite` are for the effect on the units in the experiment. The same with
        `_super` are for the effect in a population that those units are a random sample of. Columns that start with
        `unadjusted` give all this without adjustment. A test adds `p_value`, `p_value_mcse`, `low_randomization`
        and `high_randomization`. With several arms, `simultaneous_low_finite` and the like give intervals that hold
        for all the terms at once, and `joint_p_value_finite` and `joint_p_value_super` test that all are 0.
    notes : list of str
        What had to be assumed or left out. One that starts with "Warning" says not to trust an interval, and what
        to do instead.
    outcome : str
        The outcome's name.
    level : float
        Of the intervals.
    test : int
        The number of draws of the randomization test, or 0.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstudy
    >>> trial = pd.DataFrame({"arm": [0, 1] * 20, "score": [10, 13, 12, 15] * 10})
    >>> analysis = simstudy.analyze(trial, "score", treatment="arm")
    >>> analysis.estimates[["term", "estimate", "n"]]
      term  estimate   n
    0  ate       3.0  40
    >>> analysis.notes
    ['No groups were given, so the experiment is analyzed as completely randomized.']
    """

    estimates: pd.DataFrame
    notes: list[str]
    outcome: str = "the outcome"
    level: float = 0.95
    test: int = 0

    def _table(self) -> Display:
        table = trials.estimates_table(self.estimates, self.outcome, self.level, self.test)
        return table._replace(notes=[*table.notes, *console.as_notices(self.notes)])

    def __repr__(self) -> str:
        return showing.as_text(self._table())

    def _repr_html_(self) -> str:
        return showing.as_html(self._table())


def analyze(
    data: pd.DataFrame,
    outcome: str,
    *,
    design: Record | PathLike | None = None,
    treatment: str | None = None,
    group: Names = None,
    match_on: Names = None,
    cluster: Names = None,
    adjust: Names = None,
    takeup: str | None = None,
    heterogeneity: Names = None,
    weight_by: str | None = None,
    level: float = 0.95,
    large_sample: bool = False,
    test: int = 0,
    seed: int = 0,
    criterion: Any = None,
    categorical: Names = None,
    control: str | float | None = None,
    missing: MissingCodes = None,
    where: Conditions = None,
    factors: Names = None,
    contrasts: Any = None,
) -> Analysis:
    """Estimate the effect of treatment in a real experiment, with confidence intervals.

    Give the `design` that `assign` recorded. For an experiment assigned elsewhere, give `treatment`, with any of
    `group`, `match_on` and `cluster`. The estimator is `Robust`, so a study can measure how it does.

    Parameters
    ----------
    data : pandas.DataFrame
        A row for each unit, or for each person in a cluster. Rows without an outcome are left out, with a note.
    outcome : str
        The column of outcomes.
    design : Record or str or path, optional
        The record of the assignment, or its JSON file.
    treatment : str, optional
        The column of assigned treatment: 0/1, yes/no, or two names of which one is plainly the control arm. For
        any other levels, two or more, give `control`. Rows in which it is empty were never assigned, and are left out.
    group : str or list of str, optional
        The columns of the strata or matched groups that treatment was drawn within.
    match_on : str or list of str, optional
        The covariates that those groups were matched on.
    cluster : str or list of str, optional
        The column or columns that name the clusters, if whole clusters were assigned.
    adjust : str or list of str, optional
        Covariates to adjust for, besides those that `design` records. They must not be affected by treatment.
    takeup : str, optional
        The column of treatment received. This adds the local average treatment effect (LATE), which is the effect
        on those who take treatment only if assigned to it. The effect of assignment is then called "itt".
    heterogeneity : str or list of str, optional
        Covariates that the effect may vary with. This adds the coefficients of the effect's best linear predictor,
        and the effect at each level of a text column.
    weight_by : str, optional
        "rows" to count each cluster by its number of rows, or a column of sampling weights. By default, each unit
        of randomization counts equally.
    level : float
        The confidence level.
    large_sample : bool
        Use the paper's formulas, `Adjusted` and `Unadjusted`, in place of `Robust`.
    test : int
        The number of redraws, such as 999, for a `Randomization` test and interval. With 0 there is none.
    seed : int
        For those redraws.
    criterion : Criterion, optional
        Needed for the test only if the assignment used a criterion that holds your own code.
    categorical : str or list of str, optional
        Columns whose numbers are categories.
    control : str or number, optional
        The level of `treatment` that is the control arm, by its label or its code.
    missing : str or number or list or dict, optional
        Codes that stand for no answer: `[-999, -888]` in every column, or `{"age": 99}` in one.
    where : str or list of str or dict, optional
        Use only the rows that meet every condition, such as "visit=2", "site!=pilot" or `{"arm": ["A", "B"]}`.
    factors : str or list of str, optional
        In place of `treatment`, the binary columns of a factorial design.
    contrasts : list of str or dict, optional
        With several arms, more terms: names such as "cash - training", or weights by arm as for `ArmEffects`.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If a column cannot be used, or the data do not fit the record.
    EstimationError
        If the data do not determine an estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> units = pd.DataFrame({"baseline": rng.normal(50, 10, 200), "age": rng.integers(18, 65, 200)})
    >>> assigned = simstudy.assign(units, match_on="baseline", balance="age", seed=1)
    >>> trial = assigned.data
    >>> trial["score"] = trial["baseline"] + 3 * trial["treatment"] + rng.normal(0, 4, 200)
    >>> analysis = simstudy.analyze(trial, "score", design=assigned.record)
    >>> analysis.estimates[["term", "estimate", "low_finite", "high_finite"]].round(2)
      term  estimate  low_finite  high_finite
    0  ate      3.52        2.39         4.65
    """
    check_number("level", level, 0.5, 0.9999)
    check_count("test", test, 0, MAX_DRAWS)
    if (design is not None) + (treatment is not None) + (factors is not None) != 1 or (
        design is not None and (group or match_on or cluster)
    ):
        raise InputError("Give either --design, or --treatment with any of --group, --match-on and --cluster.")
    if design is not None and control is not None:
        raise InputError("--control goes with --treatment. A record knows its own arms.")
    record = design if design is None or isinstance(design, Record) else Record.load(design)
    reader = FrameReader(data, categorical, missing, None if record is None else recorded_codebook(record))
    reader.pick(where)
    if where and record is not None:
        reader.notes.append("Any unit that has no row left counts among those with a missing outcome.")
    for name in (outcome, takeup, treatment, *name_list(factors)):
        if name:
            reader.refuse_as_covariate(name, name_list(adjust) + name_list(heterogeneity))
    if record is None:
        of_row = (
            arm_from_labels(reader, treatment, control) if treatment else arm_from_factors(reader, name_list(factors))
        )
        columns = treatment or " or ".join(name_list(factors))
        experiment = Experiment.elsewhere(reader, of_row, columns, group, match_on, cluster)
        matched = name_list(match_on)
    else:
        experiment = Experiment.recorded(reader, record)
        matched = record.options.match_on

    arms = experiment.arms
    if arms is not None and len(arms) > 2:
        arm_tables.refuse_uncovered(arms, takeup, bool(name_list(heterogeneity)))
    elif contrasts:
        raise InputError("--contrast is for a trial with three or more arms.")

    outcomes = read_outcomes(experiment, outcome, takeup, weight_by)
    seen = outcomes.seen
    extra = name_list(adjust)
    if not large_sample:  # Robust adjusts for the matching covariates in any case.
        extra = [name for name in extra if name not in matched]
    h = covariates.adjustment(experiment, extra, seen)
    _refuse_outcome_among(h, outcome, outcomes)
    moderators = covariates.moderators(experiment, heterogeneity, seen)

    with one_thread():
        if large_sample:
            h = covariates.without_absorbed(experiment, h, seen)
        assignment = sealed(experiment.assignment(seen, h))
        observed = _observed(moderators, assignment, outcomes)
        fitter = Fitter(observed, assignment, weighted=weight_by is not None, large_sample=large_sample, level=level)
        reader.notes += notes.design_notes(experiment, assignment, large_sample)
        method = Randomization(test, level, seed) if test else None
        redrawable = experiment.redrawable(assignment, seen, criterion) if test else assignment
        if arms is not None and len(arms) > 2:
            effects = arm_tables.effects_of(arms, contrasts, is_tested=method is not None)
            estimates = arm_tables.arms_table(fitter, effects)
            if method is not None:
                estimates = arm_tables.with_tests(estimates, fitter, effects, method, redrawable)
        else:
            varying = covariates.heterogeneity_estimands(reader, moderators, among_compliers=takeup is not None)
            estimates = _two_arm_table(fitter, varying, method, redrawable)
        remarks = notes.estimand_notes(fitter, experiment.units.clustered, weight_by)

    remarks += reader.notes + fitter.notes
    if test:
        remarks += notes.randomization_notes(experiment, outcomes)
    if estimates[["se_finite", "se_super"]].isna().any(axis=None):
        remarks.append("A variance estimate is not positive, so its interval is not available.")
    return Analysis(estimates, list(dict.fromkeys(remarks)), outcome, level, test)


def _two_arm_table(
    fitter: Fitter, varying: list[LinearEstimand], method: Randomization | None, redrawable: Assignment
) -> pd.DataFrame:
    has_takeup = fitter.data.takeup is not None
    if has_takeup:
        fitter.check_first_stage()
    tables = [fitter.table(estimand) for estimand in varying]
    for estimand in [LATE(), ATE()] if has_takeup else [ATE()]:
        table = fitter.table(estimand)
        if method is not None:
            table = fitter.add_test(table, estimand, method, redrawable)
        tables.append(table)
    names = fitter.assignment.arm_names
    if has_takeup:
        tables[-1]["term"] = "itt"
    elif names is not None:
        tables[-1]["term"] = f"{names[1]} - {names[0]}"
    return pd.concat(tables, ignore_index=True)


def _refuse_outcome_among(h: Covariates, name: str, outcomes: Outcomes) -> None:
    is_copy = (h.values == outcomes.outcome[:, None]).all(axis=0)
    if np.ptp(outcomes.outcome) > 0 and is_copy.any():
        raise InputError(f"{name!r} equals a covariate that is adjusted for. Name an outcome measured after treatment.")


def _observed(moderators: Covariates, assignment: Assignment, outcomes: Outcomes) -> Observed:
    known = Covariates(np.column_stack([moderators.values, outcomes.size]), (*moderators.names, SIZE))
    return Observed(known, assignment.treatment, outcomes.outcome, assignment.share, outcomes.takeup)
