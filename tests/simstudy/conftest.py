"""Data for the estimators' tests. Each fixture is a function, and lasts the session so that Hypothesis accepts it."""

from typing import NamedTuple

import numpy as np
import pytest

import simstudy
from designs import Grouping, Mahalanobis, Stratified


class Experiment(NamedTuple):
    sample: simstudy.Sample
    data: simstudy.Observed
    assignment: simstudy.Assignment


@pytest.fixture(scope="session")
def experiment():
    """Runs the paper's design on four covariates, where four units in five comply."""

    def run(rng, share="1/2", n=240, match_on="key"):
        x = rng.normal(size=(n, 4))
        y0 = x @ [1, 0.5, 0.5, 0] + rng.normal(size=n)
        complies = 1.0 * (rng.random(n) < 0.8)
        sample = simstudy.Sample(x, y0, y0 + complies * (1 + x[:, 0]), takeup0=np.zeros(n), takeup1=complies)
        design = Stratified(Grouping(match_on, share=share), Mahalanobis(acceptance_rate=0.2), balance="rest")
        assignment = design.assign(sample.covariates, rng)
        return Experiment(sample, sample.observe(assignment.treatment, assignment.share), assignment)

    return run


@pytest.fixture(scope="session")
def trial_units():
    """Draws units with the covariates a, b and c, a weight w, a curved outcome and an effect that varies."""

    def draw(rng, n):
        x = rng.normal(size=(n, 3))
        weight = np.exp(x[:, 2] / 2)
        complies = 1.0 * (rng.random(n) < 0.8)
        y0 = x @ [2, 1, 0.5] + x[:, 0] ** 2 + rng.normal(size=n) - complies
        effect = 1 + x @ [0.5, 1, 0.5] + rng.normal(size=n) / 2
        covariates = simstudy.Covariates(np.column_stack([x, weight]), ("a", "b", "c", "w"))
        return simstudy.Sample(covariates, y0, y0 + complies * effect, takeup0=np.zeros(n), takeup1=complies)

    return draw


@pytest.fixture(scope="session")
def observed():
    """Pairs an assignment with outcomes. There are no covariates unless they are given."""

    def pair(assignment, outcome, covariates=None, takeup=None):
        if covariates is None:
            covariates = simstudy.Covariates(np.empty((len(outcome), 0)))
        return simstudy.Observed(covariates, assignment.treatment, np.asarray(outcome, float), assignment.share, takeup)

    return pair


@pytest.fixture(scope="session")
def numbers():
    """An estimate as rows: the estimate, its two standard errors, and any degrees of freedom. A column is a term."""

    def stack(fit):
        rows = [fit.estimate, fit.se_finite, fit.se_super]
        if fit.freedom is not None:
            rows.append(fit.freedom)
        return np.array(rows)

    return stack
