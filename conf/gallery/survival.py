"""An exponential model is biased when the hazard is not constant. After Gasparini's relhaz vignette for rsimsum."""

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

import simstudy


def weibull(n: int, rng: np.random.Generator, shape: float = 1.0) -> tuple:
    exposure = rng.exponential(size=n)

    def outcomes(hazard: float) -> pd.DataFrame:
        time = np.maximum((exposure / hazard) ** (1 / shape), 1 / 365.242)
        return pd.DataFrame({"time": np.minimum(time, 5), "event": time <= 5})

    return np.empty((n, 0)), outcomes(0.5), outcomes(0.5 * np.exp(-0.5))


def cox(data: simstudy.Observed, assignment: object, estimand: object) -> tuple:
    time, event = data.outcome.T
    fit = PHReg(time, data.treatment[:, None], status=event).fit()
    return fit.params[0], fit.bse[0]


def exponential(data: simstudy.Observed, assignment: object, estimand: object) -> tuple:
    totals = data.frame.groupby("treatment").sum()
    log_rates = np.log(totals["event"] / totals["time"])
    return log_rates[1] - log_rates[0], np.sqrt((1 / totals["event"]).sum())
