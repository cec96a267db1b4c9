"""Block dummies are biased when blocks differ in their treated shares. After the DeclareDesign team (2018)."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import simstudy


def three_blocks(n: int, rng: np.random.Generator) -> tuple:
    block = np.arange(n) % 3
    y0 = rng.normal(size=n)
    return pd.DataFrame({"block": block}), y0, y0 + np.array([4, 2, 0])[block]


def unequal_shares(covariates: simstudy.Covariates, rng: np.random.Generator) -> simstudy.Assignment:
    block = covariates.labels("block")
    probability = np.array([0.5, 0.7, 0.9])[block]
    rank = pd.Series(rng.random(len(block))).groupby(block).rank(pct=True)
    return simstudy.Assignment(rank <= probability, groups=block, probability=probability)


def regression(data: simstudy.Observed, assignment: object, estimand: object, dummies: bool = False) -> tuple:
    intercepts = np.eye(3)[data.covariates.labels("block")] if dummies else np.ones(len(data.outcome))
    fit = sm.OLS(data.outcome, np.column_stack([data.treatment, intercepts])).fit(cov_type="HC2")
    return fit.params[0], fit.bse[0], fit.df_resid
