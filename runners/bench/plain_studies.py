"""One replication of two studies in plain NumPy, sharing samples, matchings and assignments as the sweep does.

With redraws, all of a sample's assignments are drawn and fitted at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runners.bench import plain
from runners.bench.plain_inference import Fit, Inference, mean
from simstudy.arrays import Floats, Ints
from simstudy.covariates import Covariates
from simstudy.data import Sample
from simstudy.protocols import DGP

RATE = 1 / 500  # The acceptance rate of rerandomization.
NEIGHBOURS = 10  # Pairs are sought among so many nearest neighbours, as the dense graph is far slower.

# Opportunity Knocks treats 3 of each 10.
GROUP_SIZE = 10
TREATED_SHARE = 0.3


class _Result(NamedTuple):
    fit: Fit
    truth: float


class _Pairs(NamedTuple):
    groups: Ints
    labels: Ints
    merged: Ints  # The label of each unit's pair of pairs.


class _Grouping(NamedTuple):
    labels: Ints
    matched_on: Sequence[str]


def efficiency(models: Sequence[DGP], n: int, index: int, redraws: int) -> Sequence[object]:
    """The efficiency table at one sample size and dimension. The models must draw the same covariates."""
    samples = [model.sample(n, np.random.default_rng(index)) for model in models]
    covariates = samples[0].covariates.values
    rng = np.random.default_rng([1, index])
    complete = _completely_randomized(covariates, redraws, rng)
    rerandomized = _paired_on_first_and_rerandomized(covariates, redraws, rng)

    paired_by_importance: dict[float, Inference] = {}  # Only that of the first covariate varies.
    results = []
    for sample in samples:
        importance = np.asarray(sample.covariates.importance)
        if importance[0] not in paired_by_importance:
            paired_by_importance[importance[0]] = _paired_on_all(covariates, importance, redraws, rng)
        for inference in (complete, rerandomized, paired_by_importance[importance[0]]):
            outcome = np.where(inference.treatment, sample.y1, sample.y0)
            score = inference.contrast * (outcome - mean(outcome))
            truth = float(np.mean(sample.y1 - sample.y0))
            for adjust in (False, True):
                fit = inference.fit(score.mean(axis=-1), score - mean(score), adjust)
                results.append(_Result(fit=fit, truth=truth))
    return results


def _completely_randomized(covariates: Floats, redraws: int, rng: np.random.Generator) -> Inference:
    n = len(covariates)
    one_group = np.zeros(n, np.int64)
    treatments = rng.permuted(np.tile(np.arange(n) % 2, (redraws, 1)), axis=1)
    return Inference(treatment=_unstacked(treatments), groups=one_group, merged=one_group, h=covariates)


def _paired_on_first_and_rerandomized(covariates: Floats, redraws: int, rng: np.random.Generator) -> Inference:
    pairs = _pairs_of_pairs(covariates[:, :1])
    others = covariates[:, 1:]
    if redraws == 1:
        treatment = plain.draw_pairs(others, pairs.groups, RATE, rng).treatment
    else:
        treatment = plain.draw_many_pairs(others, pairs.groups, RATE, redraws, rng).treatments
    return Inference(treatment=treatment, groups=pairs.labels, merged=pairs.merged, h=others)


def _paired_on_all(covariates: Floats, importance: Floats, redraws: int, rng: np.random.Generator) -> Inference:
    pairs = _pairs_of_pairs(covariates * importance)
    treatment = _unstacked(plain.treat_pairs(rng.integers(2, size=(redraws, len(pairs.groups))), pairs.groups))
    return Inference(treatment=treatment, groups=pairs.labels, merged=pairs.merged, h=covariates)


def _unstacked(treatments: Ints) -> Ints:
    """One assignment is quicker to fit as a vector."""
    return treatments[0] if len(treatments) == 1 else treatments


def _pairs_of_pairs(psi: Floats) -> _Pairs:
    groups = _pair(psi)
    labels = plain.labels_of(groups)
    centres = psi[groups].mean(axis=1)
    merged_label_of_pair = plain.labels_of(_pair(centres))
    return _Pairs(groups=groups, labels=labels, merged=merged_label_of_pair[labels])


def _pair(points: Floats) -> Ints:
    if points.shape[1] == 1:
        return plain.halved(points, 2)
    return plain.pairs(points, NEIGHBOURS)


def opportunity_knocks(sample: Sample, redraws: int, rng: np.random.Generator) -> Sequence[object]:
    """The Opportunity Knocks table: four groupings, with and without rerandomization, for three estimands."""
    covariates = sample.covariates
    intercept = np.ones(len(sample))
    moderators = ((), "s_highfundsconcern", "s_hsgrade3")  # None at all gives the LATE.
    regressors = [np.column_stack([intercept, covariates.select(moderator)]) for moderator in moderators]
    truths = [_complier_coefficient(sample, x) for x in regressors]

    results = []
    for grouping in _groupings(covariates):
        labels = grouping.labels
        h = _terms_not_matched_on(covariates, grouping.matched_on)
        for balanced in (None, h):
            treatment = _unstacked(plain.draw_groups(balanced, labels, TREATED_SHARE, RATE, redraws, rng))
            inference = Inference(treatment=treatment, groups=labels, merged=labels, h=h)
            outcome = np.where(treatment, sample.y1, sample.y0)
            takeup = np.where(treatment, np.asarray(sample.takeup1), np.asarray(sample.takeup0))
            for x, truth in zip(regressors, truths, strict=True):
                estimate, influence = inference.linear(outcome, x, takeup)
                for adjust in (False, True):
                    fit = inference.fit(estimate, influence, adjust)
                    results.append(_Result(fit=fit, truth=truth))
    return results


def _complier_coefficient(sample: Sample, x: Floats) -> float:
    """The last coefficient in the regression of the compliers' true effects on x."""
    is_complier = np.asarray(sample.takeup1) == 1
    effects = sample.y1 - sample.y0
    coefficients = np.linalg.lstsq(x[is_complier], effects[is_complier])[0]
    return coefficients[-1]


def _groupings(covariates: Covariates) -> list[_Grouping]:
    """One group of all, the trial's own coarse strata, and groups matched on one covariate and on three."""
    _, strata = np.unique(covariates.select("s_group_quart").ravel(), return_inverse=True)
    one_group = np.zeros(len(strata), np.int64)
    groupings = [_Grouping(labels=one_group, matched_on=()), _Grouping(labels=strata, matched_on=())]
    for names in (["s_hsgrade3"], ["s_hsgrade3", "s_male", "s_first_year"]):
        psi = covariates.select(names)
        psi /= psi.std(axis=0)
        groups = plain.halved(psi, GROUP_SIZE)
        if len(names) > 1:  # On one covariate the sort is already optimal.
            groups = plain.swapped(psi, groups)
        groupings.append(_Grouping(labels=plain.labels_of(groups), matched_on=names))
    return groupings


def _terms_not_matched_on(covariates: Covariates, matched_on: Sequence[str]) -> Floats:
    """All terms but those that are products of matched covariates alone."""
    terms = []
    for term in covariates.expand("all"):
        factors = set(term.split("*"))
        if not factors.issubset(matched_on):
            terms.append(term)
    return covariates.select(terms)
