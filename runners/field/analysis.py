"""Analyzing a real experiment: read it, call the estimators that studies measure, and tabulate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from runners.field.experiment import Experiment
from runners.field.fitter import SIZE, Fitter
from runners.field.outcomes import ROWS, Outcomes, read_outcomes
from runners.field.record import Record
from runners.files import PathLike
from runners.sweep.worker import one_thread
from simstudy import ATE, CATE, CLATE, LATE, Assignment, Covariates, InputError, Observed, Randomization, Weighted
from simstudy.arrays import Ints
from simstudy.errors import check_count, check_number
from simstudy.estimands import LinearEstimand
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import demean
from simstudy.memory import sealed
from simstudy.protocols import Estimand
from simstudy.robust.cautions import is_binary
from simstudy.robust.randomization import MAX_DRAWS

ABSORBED = 0.02  # The share of a covariate's variance left within matched groups.
NOTABLE_SHARE = 0.02  # Of the units.


@dataclass(frozen=True)
class Analysis:
    """`estimates` has a row for each term. A note that starts with "Warning" says not to trust an interval."""

    estimates: pd.DataFrame
    notes: list[str]


def analyze(
    data: pd.DataFrame,
    outcome: str,
    *,
    design: Record | PathLike | None = None,
    treatment: str | None = None,
    group: Names = None,
    match_on: Names = None,
    cluster: str | None = None,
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
) -> Analysis:
    """Estimates with both intervals, from the `design` that `assign` recorded or from `treatment` and `group`.

    This runs `simstudy.Robust`, or with `large_sample` the paper's `Adjusted` and `Unadjusted`. `adjust` adds to
    the recorded balance covariates. `weight_by` is "rows", for the average person under clustering, or a column
    of sampling weights. `test` is the number of draws for `simstudy.Randomization`.
    """
    check_number("level", level, 0.5, 0.9999)
    check_count("test", test, 0, MAX_DRAWS)
    if (design is None) == (treatment is None) or (design is not None and (group or match_on or cluster)):
        raise InputError("Give either --design, or --treatment with any of --group, --match-on and --cluster.")
    reader = FrameReader(data, categorical)
    for name in filter(None, (outcome, takeup, treatment)):
        reader.refuse_as_covariate(name, name_list(adjust) + name_list(heterogeneity))
    if design is None:
        experiment = Experiment.elsewhere(reader, str(treatment), group, match_on, cluster)
    else:
        experiment = Experiment.recorded(reader, design if isinstance(design, Record) else Record.load(design))
    outcomes = read_outcomes(experiment, outcome, takeup, weight_by)
    seen = outcomes.seen
    extra = name_list(adjust)
    if not large_sample:  # Robust adjusts for the matching covariates in any case.
        matched = name_list(match_on) if experiment.record is None else experiment.record.settings["match_on"]
        extra = [name for name in extra if name not in matched]
    h = _adjustment(experiment, extra, seen)
    if np.ptp(outcomes.outcome) and (h.values == outcomes.outcome[:, None]).all(axis=0).any():
        raise InputError(
            f"{outcome!r} equals a covariate that is adjusted for. Name an outcome measured after treatment."
        )
    by = _without_empty_levels(experiment.covariates(heterogeneity, seen))

    with one_thread():
        assignment = sealed(experiment.assignment(seen, _without_absorbed(experiment, h, seen) if large_sample else h))
        fitter = Fitter(_observed(by, assignment, outcomes), assignment, weight_by is not None, large_sample, level)
        reader.notes += _design_notes(experiment, assignment, large_sample)
        if takeup is not None:
            fitter.check_first_stage()
        overall = [ATE()] if takeup is None else [LATE(), ATE()]
        tables = [fitter.table(estimand) for estimand in _heterogeneity(reader, by, takeup is not None)]
        for estimand in overall:
            table = fitter.table(estimand)
            if test:
                redrawable = experiment.redrawable(assignment, seen, criterion)
                table = fitter.add_test(table, estimand, Randomization(test, level, seed), redrawable)
            tables.append(table)
        if takeup is not None:
            tables[-1]["term"] = "itt"
        estimand_notes = _estimand_notes(fitter, experiment.units.clustered, weight_by)

    estimates = pd.concat(tables, ignore_index=True)
    notes = [*estimand_notes, *reader.notes, *fitter.notes]
    if test:
        notes += _test_notes(experiment, outcomes)
    if estimates[["se_finite", "se_super"]].isna().any(axis=None):
        notes.append("A variance estimate is not positive, so its interval is not available.")
    return Analysis(estimates, list(dict.fromkeys(notes)))


def _observed(by: Covariates, assignment: Assignment, outcomes: Outcomes) -> Observed:
    covariates = Covariates(np.column_stack([by.values, outcomes.size]), (*by.names, SIZE))
    return Observed(covariates, assignment.treatment, outcomes.outcome, assignment.share, outcomes.takeup)


def _without_empty_levels(by: Covariates) -> Covariates:
    """A level, or a missing value, may occur only among the units that have no outcome."""
    occurs = dict(zip(by.names, by.values.any(axis=0), strict=True))
    sets = {name: [column for column in columns if occurs[column]] or columns for name, columns in by.sets.items()}
    names = tuple(column for column in by.names if any(column in columns for columns in sets.values()))
    return Covariates(by.values[:, [by.names.index(name) for name in names]], names, sets)


def _heterogeneity(reader: FrameReader, by: Covariates, among_compliers: bool) -> list[LinearEstimand]:
    """The best linear predictor of the effect, and then the effect in each subgroup of each text covariate."""
    if not by.names:
        return []
    kind, label = (CLATE, "late") if among_compliers else (CATE, "ate")
    estimands: list[LinearEstimand] = [kind(by.names)]
    for name, columns in by.sets.items():
        levels = reader.text_levels(name)
        levels = levels[:1] + [level for level in levels if f"{name}={level}" in columns]
        if levels and np.isin(by.select(name), (0, 1)).all():  # A cluster of mixed levels is in no subgroup.
            contrasts = {
                f"{label} if {name}={level}": [1.0, *(float(column == f"{name}={level}") for column in columns)]
                for level in levels
            }
            estimands.append(kind(columns, contrasts))
    return estimands


def _adjustment(experiment: Experiment, adjust: list[str], seen: Ints) -> Covariates:
    record = experiment.record
    if record is None:
        return experiment.covariates(adjust, seen)
    own = experiment.covariates([name for name in adjust if name not in record.settings["balance"]], seen)
    added = [j for j, name in enumerate(own.names) if name not in record.h_names]
    names = (*record.h_names, *(own.names[j] for j in added))
    return Covariates(np.hstack([record.h[seen], own.values[:, added]]), names)


def _without_absorbed(experiment: Experiment, h: Covariates, seen: Ints) -> Covariates:
    """The paper's theory needs h to vary within groups. A slope fitted to next to nothing only adds noise."""
    within = demean(h.values, experiment.groups[seen]).var(axis=0)
    absorbed = (within < ABSORBED * h.values.var(axis=0)) & bool(experiment.psi.size)
    if not absorbed.any():
        return h
    names = np.array(h.names, str)
    experiment.units.reader.notes.append(f"Not adjusted for, as matching absorbs them: {', '.join(names[absorbed])}.")
    return Covariates(h.values[:, ~absorbed], tuple(names[~absorbed].tolist()))


def _design_notes(experiment: Experiment, assignment: Assignment, large_sample: bool) -> list[str]:
    # Only the paper's variance merges groups.
    notes = [note for note in assignment.notes if large_sample or not note.startswith("For the variance")]
    if large_sample:
        dropped = ", ".join(np.array(assignment.h_names, str)[~assignment.basis.kept])
        if dropped:
            notes.append(f"Dropped from the adjustment, as constant within groups or collinear: {dropped}.")
    shares = np.bincount(experiment.groups, experiment.treatment) / np.bincount(experiment.groups)
    if experiment.record is None and np.ptp(shares) > 0.05:
        notes.append(
            f"Treated shares range from {shares.min():.2f} to {shares.max():.2f}; each group is weighted by its own."
        )
    return notes


def _estimand_notes(fitter: Fitter, clustered: bool, weight_by: str | None) -> list[str]:
    """Whose effect is reported. Where clusters differ in size, also the other answer."""
    if weight_by not in (None, ROWS):
        return [f"Estimand: the average effect, with each row counting in proportion to {weight_by}."]
    if not clustered:
        return []
    if weight_by is None:
        note = "Estimand: each cluster's mean effect, averaged over clusters, so that every cluster counts equally."
        other: Estimand = Weighted(SIZE)
        pointer = "the effect of assignment on the average person is {:.3g}: add --weight-by rows for that."
    else:
        note = "Estimand: the effect on the average person, so that each cluster counts by its number of rows."
        other = ATE()
        pointer = "the effect of assignment on the average cluster is {:.3g}: leave out --weight-by for that."
    if np.ptp(fitter.data.covariates.select(SIZE)) == 0:
        return [note]
    estimate = fitter.adjusted.fit(fitter.data, fitter.assignment, other).estimate[0]
    return [f"{note} Clusters differ in size, and {pointer.format(estimate)}"]


def _test_notes(experiment: Experiment, outcomes: Outcomes) -> list[str]:
    notes = []
    if experiment.record is None:
        notes.append("The test redraws within groups; it assumes that there was no acceptance rule.")
    groups = experiment.groups if experiment.record is None else experiment.record.groups
    shares = (np.bincount(groups, experiment.treatment) / np.bincount(groups))[groups[outcomes.seen]]
    unused = np.count_nonzero((shares == 0) | (shares == 1))
    if unused > NOTABLE_SHARE * len(shares):
        notes.append(
            f"The test and its interval do not use the {unused} unit(s) in groups with one arm only. If the effect "
            "on them differs, the interval is not for the same average as the estimate."
        )
    if is_binary(outcomes.outcome):
        notes.append(
            "An effect on a binary outcome is constant only if it is 0. With few events, the randomization "
            "interval shows whether 0 is rejected, but can be too narrow for the size of an effect."
        )
    return notes
