"""Drawing what was not observed, from a fitted mean and variance.

scikit-learn is slow to import, so each function imports what it needs.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from simstudy.arrays import Bools, Floats

if TYPE_CHECKING:
    from sklearn.model_selection import KFold

FOLDS = 5
TREES = 60
LEAF_SIZES = (5, 20, 80)


def draw_outcome(x: Floats, y: Floats, in_arm: Bools, arm_share: float | None, rng: np.random.Generator) -> Floats:
    """Every unit's outcome in one arm, from a LASSO mean and a random-forest variance.

    With `arm_share`, the models are fitted to all rows, with 0 outside the arm and values over that share within it.
    Otherwise they are fitted to the arm alone.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV

    if arm_share is None:
        rows = in_arm
        factors = np.ones(len(y))
    else:
        rows = np.ones(len(y), bool)
        factors = in_arm / arm_share
    lasso = LassoCV(cv=_folds(rng), max_iter=5000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Raised at the tiny penalties that CV discards.
        lasso.fit(x[rows], (y * factors)[rows])
    mean = lasso.predict(x)
    variance = _predict_by_forest(x, (y - mean) ** 2 * factors, rows, rng)
    return _add_noise(mean, variance, rng)


def draw_takeup(x: Floats, took_up: Bools, assigned: Bools, rng: np.random.Generator) -> Bools:
    """Whether each unit would take up treatment if assigned to it, from random forests fitted to those who were."""
    mean = _predict_by_forest(x, took_up.astype(float), assigned, rng)
    variance = _predict_by_forest(x, (took_up - mean) ** 2, assigned, rng)
    return _add_noise(mean, variance, rng) >= 0.5


def _predict_by_forest(x: Floats, target: Floats, rows: Bools, rng: np.random.Generator) -> Floats:
    """Fit a forest to the given rows, with its leaf size chosen by cross-validation, and predict for all."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.model_selection import GridSearchCV

    forest = RandomForestRegressor(TREES, max_features="sqrt", random_state=_seed(rng))
    search = GridSearchCV(forest, {"min_samples_leaf": LEAF_SIZES}, scoring="neg_mean_squared_error", cv=_folds(rng))
    search.fit(x[rows], target[rows])
    return search.predict(x)


def _folds(rng: np.random.Generator) -> "KFold":
    from sklearn.model_selection import KFold

    return KFold(FOLDS, shuffle=True, random_state=_seed(rng))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _add_noise(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    return mean + np.sqrt(np.maximum(variance, 0)) * rng.standard_normal(len(mean))
