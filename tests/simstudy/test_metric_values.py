"""Each metric and its Monte Carlo error, against closed forms and against repeated studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import metrics
from simstudy.blocks import FIELDS
from simstudy.measurement import Measurement
from simstudy.own_metrics import measure

Z = stats.norm.ppf(0.975)


def figures(estimate, se, truth, null=0.0, truth_mcse=0.0, **more):
    rows = dict.fromkeys(FIELDS, np.ones(len(estimate)))
    rows |= {"estimate": estimate, "se_finite": se, "se_super": se, "truth_finite": np.full(len(estimate), truth)}
    rows |= more
    means = metrics.per_assignment(rows, np.array(truth), 0.95, null)
    return metrics.summarize(means | metrics.derived(means, rows, truth, 0.95), Measurement(truth, truth_mcse), null)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_normal_estimator_has_its_closed_forms(rng, sign):
    """Those of the wrong sign and the exaggeration are Gelman and Carlin's."""
    count, null, effect, bias, sd, se = 200_000, 3.0, 0.5, 0.2, 1.0, 0.8
    found = figures(null + sign * rng.normal(effect + bias, sd, count), np.full(count, se), null + sign * effect, null)
    estimates = stats.norm(effect + bias, sd)
    power = estimates.sf(Z * se) + estimates.cdf(-Z * se)
    size = estimates.expect(abs, lb=Z * se) + estimates.expect(abs, ub=-Z * se)
    expected = {
        "power_super": power,
        "power_finite": power,
        "sd": sd,
        "se_ratio_super": se / sd,
        "se_ratio_finite": se / sd,
        "cover_super": estimates.cdf(effect + Z * se) - estimates.cdf(effect - Z * se),
        "cover_unbiased_super": 2 * stats.norm.cdf(Z * se / sd) - 1,
        "cover_unbiased_finite": 2 * stats.norm.cdf(Z * se / sd) - 1,
        "wrong_sign_rate": estimates.cdf(-Z * se) / power,
        "exaggeration": size / power / effect,
    }
    for name, value in expected.items():
        assert abs(found[name].value - value) < 3.5 * found[name].mcse < 0.03 * max(value, 0.2), name


def test_figures_and_errors_are_those_of_morris_white_and_crowther(rng):
    """Their errors of the SD and of the ratio assume normal estimates, and ours do not, so those agree only nearly."""
    count = 50_000
    estimate = rng.normal(1.3, 2, count)
    se = 2 * np.sqrt(rng.chisquare(20, count) / 20)
    found = figures(estimate, se, truth=1.0)
    sd = estimate.std(ddof=1)
    assert found["sd"].value == pytest.approx(sd, rel=1e-10)
    assert found["sd"].mcse == pytest.approx(sd / np.sqrt(2 * (count - 1)), rel=0.03)
    assert found["mean_se_super"] == pytest.approx((se.mean(), stats.sem(se)))
    ratio = se.mean() / sd
    assert found["se_ratio_super"].value == pytest.approx(ratio)
    relative_variance = (stats.sem(se) / se.mean()) ** 2 + 1 / (2 * (count - 1))
    assert found["se_ratio_super"].mcse == pytest.approx(ratio * relative_variance**0.5, rel=0.03)
    rates = {"power_super": abs(estimate) > Z * se, "cover_unbiased_super": abs(estimate - estimate.mean()) <= Z * se}
    for name, hits in rates.items():
        assert found[name] == pytest.approx((hits.mean(), np.sqrt(hits.var() / count)), rel=1e-4)


def test_with_skewed_estimates_each_error_matches_the_spread_over_studies(rng):
    """The mean of ten exponentials moves with its own standard error."""
    studies = 400
    found = []
    for _ in range(studies):
        draws = rng.exponential(size=(1000, 10)) - 0.8
        found.append(figures(draws.mean(axis=1), stats.sem(draws, axis=1), truth=0.15))
    for name in ("sd", "mean_se_super", "se_ratio_super", "power_super", "wrong_sign_rate", "exaggeration"):
        value, mcse = np.array([study[name] for study in found]).T
        assert mcse.mean() == pytest.approx(value.std(), rel=3.5 / np.sqrt(2 * studies)), name


def test_a_p_value_or_an_own_interval_decides_the_power():
    estimate = np.array([9.0, 9, 9, 9, np.nan])
    nothing = np.full(5, np.nan)
    assert figures(estimate, np.ones(5), 1.0)["power_super"].value == 1
    assert figures(estimate, nothing, 1.0)["power_super"].value == 0
    p_values = np.array([0.01, 0.05, 0.051, 0.9, np.nan])
    assert figures(estimate, np.ones(5), 1.0, p_value=p_values)["power_super"].value == 2 / 4
    own = {"low": np.array([-1, 2, -np.inf, -1, np.nan]), "high": np.full(5, 10.0)}
    assert figures(estimate, np.ones(5), 1.0, **own)["power_super"].value == 1 / 4


def test_with_no_effect_there_is_no_sign_or_size_to_get_wrong(rng):
    estimate = rng.normal(size=500)
    for truth, truth_mcse in ((0.0, 0.0), (1e-17, 0.0), (0.002, 0.001)):
        assert not {"wrong_sign_rate", "exaggeration"} & figures(estimate, np.ones(500), truth, 0, truth_mcse).keys()


def test_the_sd_needs_no_true_value_and_is_zero_for_a_constant(rng):
    estimate = rng.normal(1e6, 1, 500)
    assert figures(estimate, np.ones(500), np.nan)["sd"].value == pytest.approx(estimate.std(ddof=1))
    assert figures(np.full(500, 0.3), np.ones(500), 7.0)["sd"] == (0, 0)


def test_an_own_metric_has_the_error_of_a_mean_or_of_resampling(rng):
    frame = pd.DataFrame({"estimate": rng.normal(size=4000)})
    positive = frame["estimate"][frame["estimate"] > 0]
    kept = measure(lambda rows: rows["estimate"].where(rows["estimate"] > 0), frame)
    assert kept == pytest.approx((positive.mean(), positive.sem()))
    spread = measure(lambda rows: rows["estimate"].std(), frame)
    assert spread.value == frame["estimate"].std()
    assert spread.mcse == pytest.approx((2 * 4000) ** -0.5, rel=4 / np.sqrt(2 * 400))
