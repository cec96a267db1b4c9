"""Schools are assigned and pupils are measured, and a tenth of the pupils drop out."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import simstudy


def pupils(n: int, rng: np.random.Generator, pupils_per_school: int = 25, correlation: float = 0.15) -> simstudy.Sample:
    school = rng.integers(n // pupils_per_school, size=n)
    ability = correlation**0.5 * rng.normal(size=n)[school] + (1 - correlation) ** 0.5 * rng.normal(size=n)
    baseline = ability + rng.normal(0, 0.5, n)
    y0 = ability + 0.2 * rng.normal(size=n)[school] + rng.normal(0, 0.5, n)
    stays = rng.random(n) > 0.1
    return simstudy.Sample(
        pd.DataFrame({"baseline": baseline, "school": school}), y0, y0 + 0.3, seen0=stays, seen1=stays
    )


def regression(data: simstudy.Observed, assignment: object, estimand: object, clustered: bool = False) -> tuple:
    rows = data.frame.dropna()
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rows["school"]}} if clustered else {"cov_type": "HC1"}
    fit = sm.OLS(rows["outcome"].to_numpy(), np.column_stack([rows["treatment"], np.ones(len(rows))])).fit(**errors)
    return fit.params[0], fit.bse[0]
