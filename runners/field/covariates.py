"""The covariates of an analysis: those that it adjusts for, and those that the effect may vary with."""

import numpy as np

from runners.field.experiment import Experiment
from simstudy.arrays import Ints
from simstudy.balance import absorbed
from simstudy.covariates import Covariates
from simstudy.estimands import CATE, CLATE, LinearEstimand
from simstudy.frames import FrameReader, Names


def adjustment(experiment: Experiment, adjust: list[str], seen: Ints) -> Covariates:
    """Any recorded balance covariates, and then those of `adjust` that are new."""
    record = experiment.record
    if record is None:
        return experiment.covariates(adjust, seen)
    extra = experiment.covariates([name for name in adjust if name not in record.options.balance], seen)
    added = [j for j, name in enumerate(extra.names) if name not in record.h_names]
    names = (*record.h_names, *(extra.names[j] for j in added))
    return Covariates(np.hstack([record.h[seen], extra.values[:, added]]), names)


def without_absorbed(experiment: Experiment, h: Covariates, seen: Ints) -> Covariates:
    if not experiment.psi.size:
        return h
    dropped = absorbed(h.values, experiment.groups[seen])
    if not dropped.any():
        return h
    names = np.array(h.names, str)
    experiment.units.reader.notes.append(f"Not adjusted for, as matching absorbs them: {', '.join(names[dropped])}.")
    return Covariates(h.values[:, ~dropped], tuple(names[~dropped].tolist()))


def moderators(experiment: Experiment, heterogeneity: Names, seen: Ints) -> Covariates:
    """Without any level, or missing value, that occurs only among the units that have no outcome."""
    found = experiment.covariates(heterogeneity, seen)
    occurs = {column: values.any() for column, values in zip(found.names, found.values.T, strict=True)}
    sets = {name: [column for column in columns if occurs[column]] or columns for name, columns in found.sets.items()}
    kept = {column for columns in sets.values() for column in columns}
    places = [place for place, column in enumerate(found.names) if column in kept]
    return Covariates(found.values[:, places], tuple(found.names[place] for place in places), sets)


def heterogeneity_estimands(reader: FrameReader, by: Covariates, among_compliers: bool) -> list[LinearEstimand]:
    """The best linear predictor of the effect, and then the effect in each subgroup of each text covariate."""
    if not by.names:
        return []
    predictor = CLATE if among_compliers else CATE
    effect = "late" if among_compliers else "ate"
    estimands: list[LinearEstimand] = [predictor(by.names)]
    for name, columns in by.sets.items():
        levels = reader.text_levels(name)
        if not levels or not np.isin(by.select(name), (0, 1)).all():  # A cluster of mixed levels is in no subgroup.
            continue
        reference = levels[0]
        contrasts = {}
        for level in levels:
            indicator = f"{name}={level}"
            if level == reference or indicator in columns:
                contrasts[f"{effect} if {indicator}"] = [1.0, *(float(column == indicator) for column in columns)]
        estimands.append(predictor(columns, contrasts))
    return estimands
