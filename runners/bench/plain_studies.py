"""One replication of two studies in plain NumPy, sharing samples, matchings and assignments as the sweep does."""

from collections.abc import Sequence

import numpy as np

from runners.bench import plain
from simstudy import DGP, Sample
from simstudy.arrays import Floats, Ints

RATE, NEIGHBOURS = 1 / 500, 10


def _pairs_of_pairs(psi: Floats) -> tuple[Ints, Ints, Ints]:
    def pair(points: Floats) -> Ints:
        return plain.halved(points, 2) if points.shape[1] == 1 else plain.pairs(points, NEIGHBOURS)

    groups = pair(psi)
    labels = plain.labels_of(groups)
    return groups, labels, plain.labels_of(pair(psi[groups].mean(axis=1)))[labels]


def efficiency(models: Sequence[DGP], n: int, index: int) -> Sequence[object]:
    """At one sample size and dimension."""
    samples = [model.sample(n, np.random.default_rng(index)) for model in models]
    r, rng, one = samples[0].covariates.values, np.random.default_rng([1, index]), np.zeros(n, np.int64)
    groups, labels, merged = _pairs_of_pairs(r[:, :1])
    shared = [
        plain.Inference(rng.permutation(n) % 2, one, one, r),
        plain.Inference(plain.draw_pairs(r[:, 1:], groups, RATE, rng)[0], labels, merged, r[:, 1:]),
    ]
    matched, rows = {}, []
    for sample in samples:
        weights = np.asarray(sample.covariates.importance)
        if weights[0] not in matched:
            _, labels, merged = _pairs_of_pairs(r * weights)
            matched[weights[0]] = plain.Inference(plain.draw_groups(None, labels, 0.5, 1, rng), labels, merged, r)
        for inference in (*shared, matched[weights[0]]):
            y = np.where(inference.d, sample.y1, sample.y0)
            score = inference.contrast * (y - y.mean())
            truth = np.mean(sample.y1 - sample.y0)
            rows += [(*inference.fit(score.mean(), score - score.mean(), adjust), truth) for adjust in (False, True)]
    return rows


def opportunity_knocks(sample: Sample, rng: np.random.Generator) -> Sequence[object]:
    known, n, rows = sample.covariates, len(sample), []
    regressors = [np.column_stack([np.ones(n), known.select(by)]) for by in ((), "s_highfundsconcern", "s_hsgrade3")]
    complier = np.asarray(sample.takeup1) == 1
    truths = [np.linalg.lstsq(x[complier], (sample.y1 - sample.y0)[complier])[0][-1] for x in regressors]
    groupings: list[tuple[Ints, Sequence[str]]] = [(np.zeros(n, np.int64), ())]
    groupings.append((np.unique(known.select("s_group_quart").ravel(), return_inverse=True)[1], ()))
    for key in (["s_hsgrade3"], ["s_hsgrade3", "s_male", "s_first_year"]):
        psi = known.select(key)
        psi /= psi.std(axis=0)
        groups = plain.halved(psi, 10)
        groupings.append((plain.labels_of(plain.swapped(psi, groups) if len(key) > 1 else groups), key))
    for labels, matched in groupings:
        h = known.select([term for term in known.expand("all") if not set(term.split("*")) <= set(matched)])
        for balanced in (None, h):
            inference = plain.Inference(plain.draw_groups(balanced, labels, 0.3, RATE, rng), labels, labels, h)
            seen = sample.observe(inference.d, 0.3)
            for x, truth in zip(regressors, truths, strict=True):
                fit = inference.linear(seen.outcome, x, seen.takeup)
                rows += [(*inference.fit(*fit, adjust), truth) for adjust in (False, True)]
    return rows
