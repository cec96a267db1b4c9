"""Analyzing a real experiment with the estimators that the simulations measure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from runners.field.experiment import Experiment
from runners.field.record import Record
from runners.files import PathLike
from runners.sweep.worker import one_thread
from simstudy import ATE, CATE, CLATE, LATE, Adjusted, Assignment, InputError, Observed, SimstudyError, Unadjusted
from simstudy.arrays import Floats, Ints
from simstudy.errors import check_count, check_number
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import demean
from simstudy.metrics import TARGETS
from simstudy.protocols import Estimand
from simstudy.seeds import stream
from simstudy.small_sample import critical_value

NO_INSTRUMENT, WEAK_INSTRUMENT = 4, 10  # First-stage F statistics.
ABSORBED = 0.02  # The share of a covariate's variance left within matched groups.


@dataclass(frozen=True)
class Analysis:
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
    level: float = 0.95,
    large_sample: bool = False,
    test: int = 0,
    seed: int = 0,
    criterion: Any = None,
    categorical: Names = None,
) -> Analysis:
    """Estimates with both intervals, from the `design` that `assign` recorded or from `treatment` and `group`.

    `adjust` adds to the recorded balance covariates. `test` is the number of draws for a randomization test.
    """
    check_number("level", level, 0.5, 0.9999)
    check_count("test", test, 0, 10**6)
    if (design is None) == (treatment is None) or (design is not None and (group or match_on or cluster)):
        raise InputError("Give either --design, or --treatment with any of --group, --match-on and --cluster.")
    reader = FrameReader(data, categorical)
    for name in filter(None, (outcome, takeup, treatment)):
        reader.refuse_as_covariate(name, name_list(adjust) + name_list(heterogeneity))
    if design is None:
        experiment = Experiment.elsewhere(reader, str(treatment), group, match_on, cluster)
    else:
        experiment = Experiment.recorded(reader, design if isinstance(design, Record) else Record.load(design))
    y, dose, seen = _outcomes(experiment, outcome, takeup)
    h, h_names = _adjustment(experiment, adjust, seen)
    if np.ptp(y) and (h == y[:, None]).all(axis=0).any():
        raise InputError(
            f"{outcome!r} equals a covariate that is adjusted for. Name an outcome measured after treatment."
        )
    by = experiment.covariates(heterogeneity, seen)

    with one_thread():
        assignment = experiment.assignment(experiment.treatment, seen, h)
        observed = Observed(by, assignment.treatment, y, assignment.share, dose)
        reader.notes += _design_notes(experiment, assignment, h_names)
        estimands: list[Estimand] = [(CATE if dose is None else CLATE)("all")] if by.names else []
        if dose is not None:
            reader.notes += _check_first_stage(observed, assignment)
            estimands.append(LATE())
        rows = [
            row
            for estimand in (*estimands, ATE())
            for row in _rows(observed, assignment, estimand, level, large_sample)
        ]
        if dose is not None:
            rows[-1]["term"] = "itt"
        if test:
            rows[-1] |= _randomization_test(experiment, observed, seen, h, test, seed, criterion)
    if any(np.isnan(row[f"se_{target}"]) for row in rows for target in TARGETS):
        reader.notes.append("A variance estimate is not positive, so its interval is not available.")
    return Analysis(pd.DataFrame(rows), list(dict.fromkeys(reader.notes)))


def _outcomes(experiment: Experiment, outcome: str, takeup: str | None) -> tuple[Floats, Floats | None, Ints]:
    """Complete cases: the outcome, take-up, and which units have them."""
    reader, units = experiment.units.reader, experiment.units
    by_row = reader.numbers(outcome)
    received = None if takeup is None else reader.binary(takeup)
    lost = np.isnan(by_row) | (received is not None and np.isnan(received))
    y = experiment.column(np.where(lost, np.nan, by_row))
    seen: Ints = np.flatnonzero(~np.isnan(y))
    arms = experiment.treatment
    if units.clustered:
        reader.notes.append(
            "Estimand: each cluster's mean effect, averaged over clusters, so that every cluster counts equally."
        )
        if lost.any():
            counts = np.bincount(units.of_row, lost)[experiment.place] * (experiment.place >= 0)
            reader.notes.append(
                f"Rows left out of cluster means: {counts @ arms:.0f} treated, {counts @ (1 - arms):.0f} control."
            )
    kept, total = np.bincount(arms[seen], minlength=2), np.bincount(arms, minlength=2)
    if kept.min() < 2:
        raise InputError(f"At least 2 treated and 2 control units need an outcome; there are {kept[1]} and {kept[0]}.")
    if len(seen) < len(y):
        reader.notes.append(
            f"Missing outcome{' or take-up' * (takeup is not None)}: {total[1] - kept[1]} of {total[1]} treated and "
            f"{total[0] - kept[0]} of {total[0]} control units. They are left out, which is valid only if treatment "
            "does not change who is missing."
        )
    seen = experiment.comparable(seen)
    return (y[seen], None if received is None else experiment.column(np.where(lost, np.nan, received))[seen], seen)


def _adjustment(experiment: Experiment, adjust: Names, seen: Ints) -> tuple[Floats, list[str]]:
    record = experiment.record
    own = experiment.covariates(
        [n for n in name_list(adjust) if not record or n not in record.settings["balance"]], seen
    )
    h, names = own.values, np.array(own.names, str)
    if record is not None:
        h, names = np.hstack([record.h[seen], h]), np.array([*record.h_names, *names], str)
    # The theory needs h to vary within groups. A slope fitted to next to nothing only adds noise to the variance.
    within = demean(h, experiment.groups[seen]).var(axis=0)
    absorbed = (within < ABSORBED * h.var(axis=0)) & bool(experiment.psi.size)
    if absorbed.any():
        experiment.units.reader.notes.append(
            f"Not adjusted for, as matching absorbs them: {', '.join(names[absorbed])}."
        )
    return h[:, ~absorbed], names[~absorbed].tolist()


def _design_notes(experiment: Experiment, assignment: Assignment, h_names: list[str]) -> list[str]:
    notes, kept = list(assignment.notes), assignment.basis.kept
    if dropped := ", ".join(np.array(h_names)[~kept]):
        notes.append(f"Dropped from the adjustment, as constant within groups or collinear: {dropped}.")
    shares = np.bincount(experiment.groups, experiment.treatment) / np.bincount(experiment.groups)
    if experiment.record is None and np.ptp(shares) > 0.05:
        notes.append(
            f"Treated shares range from {shares.min():.2f} to {shares.max():.2f}; each group is weighted by its own."
        )
    return notes


def _check_first_stage(observed: Observed, assignment: Assignment) -> list[str]:
    first = Unadjusted().fit(replace(observed, outcome=np.asarray(observed.takeup)), assignment, ATE())
    change, error = first.estimate[0], np.nan_to_num(first.se_finite[0])
    strength = (change / max(error, 1e-9)) ** 2
    found = f"Assignment changes take-up by {change:.3g} (first-stage F = {strength:.1f})"
    if strength < NO_INSTRUMENT:
        raise InputError(
            f"{found}: too weak an instrument for a LATE. Leave out --takeup for the intention-to-treat effect."
        )
    return [f"Weak instrument. {found}, so the intervals may mislead."] if strength < WEAK_INSTRUMENT else []


def _rows(
    observed: Observed, assignment: Assignment, estimand: Estimand, level: float, large: bool
) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {"term": estimand.terms(observed.covariates)}
    for estimator, name, prefix in ((Adjusted(), "estimate", ""), (Unadjusted(), "unadjusted", "unadjusted_")):
        fit = estimator.fit(observed, assignment, estimand)  # type: ignore
        critical = ndtri((1 + level) / 2) if large else critical_value(assignment, level, not prefix)
        columns |= {name: fit.estimate, f"{prefix}critical_value": critical}
        for target in TARGETS:
            error = getattr(fit, f"se_{target}")
            columns[f"{prefix}se_{target}"] = error
            columns[f"{prefix}low_{target}"] = fit.estimate - critical * error
            columns[f"{prefix}high_{target}"] = fit.estimate + critical * error
    first = ["term", "estimate", "unadjusted", "se_finite", "se_super"]
    return pd.DataFrame(dict.fromkeys(first) | columns).assign(n=len(observed.outcome)).to_dict("records")


def _randomization_test(
    experiment: Experiment, observed: Observed, seen: Ints, h: Floats, draws: int, seed: int, criterion: Any
) -> dict[str, float]:
    """Of no effect on any unit, by the studentized adjusted estimate. A redraw with no estimate counts as extreme."""

    def statistic(treatment: Ints) -> float:
        try:
            assignment = experiment.assignment(treatment, seen, h)
            fit = Adjusted().fit(
                Observed(observed.covariates, assignment.treatment, observed.outcome, assignment.share),
                assignment,
                ATE(),
            )
        except SimstudyError:
            return np.inf
        return abs(fit.estimate[0]) / np.fmax(fit.se_finite[0], 1e-100)

    draw, rng = experiment.drawer(seen, criterion), stream(seed, "randomization test")
    actual = statistic(experiment.treatment) * (1 - 1e-9)
    p = (1 + sum(statistic(draw(rng).treatment) >= actual for _ in range(draws))) / (1 + draws)
    if experiment.record is None:
        experiment.units.reader.notes.append(
            "The test redraws within groups; it assumes that there was no acceptance rule."
        )
    return {"p_value": p, "p_value_mcse": (p * (1 - p) / draws) ** 0.5}
