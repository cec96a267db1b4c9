"""A population from a two-arm experiment, with the unobserved arm imputed as in the paper's appendix."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dgps.population import Population
from simstudy.arrays import Bools, Floats, Ints
from simstudy.data import Covariates, Sample
from simstudy.errors import InputError, check_count, proportion
from simstudy.linalg import standardize as standardized
from simstudy.seeds import stream

if TYPE_CHECKING:
    import pandas as pd

    from simstudy.frames import FrameReader

FOLDS = 5
LEAF_SIZES = (5, 20, 80)


def impute(
    data: "pd.DataFrame",
    outcome: str,
    treatment: str,
    covariates: Sequence[str],
    takeup: str | None = None,
    strata: str | None = None,
    ordinals: Mapping[str, Sequence[str]] | None = None,
    standardize: Sequence[str] = (),
    interactions: Sequence[str] = (),
    transform_share: float | str | None = None,
    seed: int = 0,
) -> Population:
    """Keep each unit's observed arm, and draw the other from a LASSO mean and a random-forest variance.

    `ordinals` builds a covariate from exclusive dummies, lowest level first. The set "all" holds the
    covariates and the `interactions`; `strata` becomes a column of codes outside it. With
    `transform_share`, the models are fitted to Y Z / p over all rows, as in the paper; otherwise within
    each arm, which is less noisy and does not depend on the outcome's level.
    """
    from simstudy.frames import FrameReader

    check_count("seed", seed, 0)
    reader = FrameReader(data)
    y, rows = reader.present(outcome)
    assigned = _complete_binary(reader, treatment, rows)
    if min(assigned.sum(), (~assigned).sum()) < 2 * FOLDS:
        raise InputError(f"Imputation needs at least {2 * FOLDS} units in each arm of {treatment!r}.")
    took = None if takeup is None else _complete_binary(reader, takeup, rows)
    if took is not None and took[~assigned].any():
        raise InputError(f"Imputation assumes one-sided noncompliance, but some controls have {takeup} = 1.")
    base = _base_covariates(reader, rows, covariates, ordinals or {}, standardize)
    known = replace(base, sets={**base.sets, "all": base.expand([*base.names, *interactions])})
    if strata is not None:
        values = np.column_stack([base.values, reader.levels(strata, rows)])
        known = replace(known, values=values, names=(*base.names, strata))

    x, rng = _with_pairwise_products(base.values), stream(seed, "imputation")
    share = None if transform_share is None else float(proportion("transform_share", transform_share))
    y0 = np.where(assigned, _draw_outcome(x, y, ~assigned, share and 1 - share, rng), y)
    y1 = np.where(assigned, y, _draw_outcome(x, y, assigned, share, rng))
    sample = Sample(known, y0, y1)
    if took is not None:
        complies = np.where(assigned, took, _draw_takeup(x, took, assigned, rng))
        y0, y1 = np.where(complies, y0, y), np.where(complies, y1, y)  # Exclusion: no take-up, no effect.
        sample = Sample(known, y0, y1, np.zeros(len(y)), complies.astype(float))
    return Population(sample, tuple(reader.notes), bool(data.attrs.get("synthetic")))


def _complete_binary(reader: "FrameReader", name: str, rows: Ints) -> Bools:
    column = reader.binary(name)[rows]
    if np.isnan(column).any():
        raise InputError(f"Column {name!r} is missing for {np.isnan(column).sum()} unit(s). Fill it in.")
    return column == 1


def _base_covariates(
    reader: "FrameReader",
    rows: Ints,
    names: Sequence[str],
    ordinals: Mapping[str, Sequence[str]],
    scaled: Sequence[str],
) -> Covariates:
    plain = reader.covariates(names, rows, flag_missing=False)
    columns = dict(zip(plain.names, plain.values.T, strict=True))
    for name, dummies in ordinals.items():
        levels = [(rank + 1) * (reader.binary(dummy)[rows] == 1) for rank, dummy in enumerate(dummies)]
        columns[name] = np.max(levels, axis=0).astype(float)
    if not columns:
        raise InputError("Imputation needs at least one covariate.")
    base = Covariates(np.column_stack(list(columns.values())), tuple(columns), plain.sets)
    chosen = np.isin(base.names, base.expand(scaled))
    return replace(base, values=np.where(chosen, standardized(base.values), base.values))


def _with_pairwise_products(values: Floats) -> Floats:
    z = standardized(values)
    first, second = np.triu_indices(z.shape[1], 1)
    return standardized(np.column_stack([z, z[:, first] * z[:, second]]))


def _folds(rng: np.random.Generator) -> Any:
    from sklearn.model_selection import KFold

    return KFold(FOLDS, shuffle=True, random_state=int(rng.integers(2**31)))


def _forest(x: Floats, target: Floats, rng: np.random.Generator) -> Any:
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.model_selection import GridSearchCV

    forest = RandomForestRegressor(60, max_features="sqrt", random_state=int(rng.integers(2**31)))
    search = GridSearchCV(forest, {"min_samples_leaf": LEAF_SIZES}, scoring="neg_mean_squared_error", cv=_folds(rng))
    return search.fit(x, target)


def _add_noise(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    return mean + np.sqrt(np.maximum(variance, 0)) * rng.standard_normal(len(mean))


def _draw_outcome(x: Floats, y: Floats, arm: Bools, share: float | None, rng: np.random.Generator) -> Floats:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV

    rows, weights = (arm, np.ones(len(y))) if share is None else (np.ones(len(y), bool), arm / share)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Raised at the tiny penalties that CV discards.
        mean = LassoCV(cv=_folds(rng), max_iter=5000).fit(x[rows], (y * weights)[rows]).predict(x)
    return _add_noise(mean, _forest(x[rows], ((y - mean) ** 2 * weights)[rows], rng).predict(x), rng)


def _draw_takeup(x: Floats, took: Bools, assigned: Bools, rng: np.random.Generator) -> Bools:
    mean = _forest(x[assigned], took[assigned].astype(float), rng).predict(x)
    variance = _forest(x[assigned], ((took - mean) ** 2)[assigned], rng).predict(x)
    return _add_noise(mean, variance, rng) >= 0.5
