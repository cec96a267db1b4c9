"""Coverage where each unit tosses its own coin, beside weighted least squares from statsmodels."""

import sys

import numpy as np
import statsmodels.api as sm

import simstudy


def skewed(n, rng):
    """The effect is 1, and its slope on the first covariate is 1 too."""
    x = rng.normal(size=(n, 2))
    y0 = np.exp(0.5 * x[:, 0]) + x[:, 1] + rng.normal(size=n)
    return x, y0, y0 + 1 + x[:, 0]


def coins(covariates, rng):
    probability = np.clip(0.5 + 0.2 * covariates.values[:, 0], 0.15, 0.85)
    return rng.random(len(probability)) < probability, probability


def peer(data, assignment, estimand):
    """Its last terms are those of the estimand."""
    x = data.covariates.values
    varying = np.column_stack([np.ones(len(x)), x[:, 0]])[:, : len(estimand.terms(data.covariates))]
    regressors = np.column_stack([np.ones(len(x)), x, varying * data.treatment[:, None]])
    fit = sm.WLS(data.outcome, regressors, weights=np.abs(data.contrast)).fit(cov_type="HC2")
    return fit.params[3:], fit.bse[3:], fit.df_resid


if __name__ == "__main__":
    study = simstudy.Study(
        dgps={"skewed": skewed},
        designs={"coins": coins},
        grid={"n": [60, 300]},
        estimands={"ate": simstudy.ATE(), "cate": simstudy.CATE()},
        estimators={"unadjusted": simstudy.Unadjusted(), "robust": simstudy.Robust(), "statsmodels": peer},
    )
    print(simstudy.run(study, reps=5 if "--quick" in sys.argv else 5000))
