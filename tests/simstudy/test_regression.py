"""The familiar estimators, against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import simstudy
from designs import from_groups


@pytest.mark.parametrize("robust", ["HC0", "HC1", "HC2", "HC3"])
def test_each_kind_of_standard_error_equals_statsmodels(rng, experiment, numbers, robust):
    _, data, assignment = experiment(rng, "2/5")
    treatment = data.treatment[:, None]
    centred = assignment.h - assignment.h.mean(axis=0)
    for estimator, columns in (
        (simstudy.Lin(robust), [treatment, np.ones(240), centred, treatment * centred]),
        (simstudy.StrataFixedEffects(robust), [treatment, np.eye(48)[assignment.groups]]),
    ):
        peer = sm.OLS(data.outcome, np.column_stack(columns)).fit(cov_type=robust)
        fit = estimator.fit(data, assignment, simstudy.ATE())
        assert numbers(fit)[:, 0] == pytest.approx([peer.params[0], peer.bse[0], peer.bse[0]], abs=1e-10)
        assert "does not justify" in fit.caveat


def test_weighted_t_intervals_equal_statsmodels(rng, observed):
    groups = np.arange(60) // 2
    x = rng.normal(size=60)
    weights = rng.lognormal(size=60)
    assignment = from_groups([1, 0] * 30, groups, h=x)
    data = observed(assignment, rng.normal(size=60), simstudy.Covariates(weights))
    centred = x - np.average(x, weights=weights)
    for regression, columns, robust in (
        (simstudy.Lin(), [data.treatment, np.ones(60), centred, data.treatment * centred], "HC2"),
        (simstudy.StrataFixedEffects(), [data.treatment, np.eye(30)[groups]], "HC1"),
    ):
        peer = sm.WLS(data.outcome, np.column_stack(columns), weights).fit(cov_type=robust, use_t=True)
        fit = simstudy.Student(regression).fit(data, assignment, simstudy.Weighted("x1"))
        assert np.ravel(fit.interval()) == pytest.approx(peer.conf_int()[0])


def test_the_paired_t_equals_scipys(rng, observed):
    assignment = from_groups([1, 0] * 30, np.arange(60) // 2)
    outcome = rng.normal(size=60)
    expected = stats.ttest_rel(outcome[::2], outcome[1::2]).confidence_interval()
    fit = simstudy.PairedT().fit(observed(assignment, outcome), assignment, simstudy.ATE())
    assert np.ravel(fit.interval()) == pytest.approx(list(expected))
