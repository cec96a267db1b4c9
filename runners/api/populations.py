"""Imputed populations, fitted once and kept on disk by content and settings."""

from typing import Any

import cloudpickle
import joblib

from dgps.imputed import impute
from dgps.population import Population
from dgps.stand_in import stand_in_experiment
from runners.components.fingerprint import package_digest
from runners.files.reader import read_table
from runners.files.safely import PathLike
from runners.installation import versions
from simstudy.cache import load, save


def imputed_population(data: PathLike | None, decimal: str | None = None, **settings: Any) -> Population:
    """Turn the file of a finished experiment into a population to simulate from.

    This is `impute` for use in a config: it reads the file, and caches the fit by its content and settings.

    Parameters
    ----------
    data : str or path or None
        The file. With None, a synthetic stand-in for the Opportunity Knocks experiment is used, and every table and
        figure says so.
    decimal : {".", ","}, optional
        As for `read_table`.
    **settings
        The arguments of `impute`, such as `outcome`, `treatment` and `covariates`.

    Returns
    -------
    Population
        A DGP that draws its units with replacement.

    Raises
    ------
    InputError
        If the file or a column cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> age = np.arange(20, 80)
    >>> pd.DataFrame({"age": age, "d": age % 2, "y": age / 10 + age % 2}).to_csv("trial.csv", index=False)
    >>> population = simstudy.imputed_population("trial.csv", outcome="y", treatment="d", covariates=["age"])
    >>> len(population.sample(500, np.random.default_rng(0)))
    500
    """
    frame = stand_in_experiment() if data is None else read_table(data, decimal=decimal)
    key = (frame.attrs.get("sha256"), decimal, joblib.hash(settings), package_digest(), versions())
    population = load("population", key)
    if population is None:
        population = impute(frame, **settings)
        save("population", key, cloudpickle.dumps(population))
    return population
