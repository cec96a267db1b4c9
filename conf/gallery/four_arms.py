"""Matched tuples with four arms. The first three models are those of Bai, Liu and Tabord-Meehan."""

import numpy as np
import pandas as pd

import simstudy

ARMS = ["control", "a", "b", "a+b"]


def model(n: int, rng: np.random.Generator, curved: bool, slopes: list, tau: float, others: int = 0) -> tuple:
    x, noise = rng.normal(size=(2, n))
    more = rng.normal(size=(n, others))
    common = curved * (x**2 - 1) / 3 + more.sum(axis=1) / max(others, 1) ** 0.5 + noise
    means = [0, tau, tau / 2, 2 * tau]
    outcomes = {arm: mean + slope * x + common for arm, mean, slope in zip(ARMS, means, slopes, strict=True)}
    rank = x.argsort().argsort()
    columns = {"x": x, "half": 2 * rank // n, "quartile": 4 * rank // n}
    columns |= {f"w{j + 1}": column for j, column in enumerate(more.T)}
    names = [name for name in columns if name.startswith("w")]
    return simstudy.Covariates(pd.DataFrame(columns).to_numpy(float), tuple(columns), {"others": names}), outcomes


def two_coins(covariates: simstudy.Covariates, rng: np.random.Generator) -> simstudy.Assignment:
    return simstudy.Assignment(rng.integers(4, size=len(covariates)), share=0.75, arms=ARMS)
