import numpy as np
import pytest

from simstudy import measurement, metrics
from simstudy.blocks import FIELDS
from simstudy.seeds import stream


def test_paired_errors_match_the_spread_over_repeated_studies(rng):
    common = rng.normal(size=(1500, 400))
    top, bottom = (common + 0.3 * rng.normal(size=common.shape)) ** 2, (1.2 * common) ** 2
    for compare in (measurement.paired_ratio, measurement.paired_difference, lambda a, b: measurement.mean(a).root()):
        value, mcse = np.array([compare(a, b) for a, b in zip(top, bottom, strict=True)]).T
        assert mcse.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * 1500))
    assert measurement.paired_ratio(top[0], top[0]) == (1, 0)


def test_errors_of_differences_between_ratios_match_their_spread(rng):
    studies = 1500
    common = rng.normal(size=(studies, 400))
    one, other, unit = ((scale * common + rng.normal(size=common.shape)) ** 2 for scale in (0.5, 1, 2))
    for prepare, power in ((np.asarray, 1), (measurement.rooted, 0.5)):
        found = [measurement.relative_difference(*map(prepare, study)) for study in zip(one, other, unit, strict=True)]
        value, mcse = np.array(found).T
        assert value[0] == pytest.approx((one[0].mean() ** power - other[0].mean() ** power) / unit[0].mean() ** power)
        assert mcse.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * studies))


def test_samples_with_unequal_counts_pool_to_the_mean_over_assignments(rng):
    """Samples with a low rate keep fewer of their assignments, so the mean of the samples' means would be wrong."""
    studies = 1500
    rates = rng.uniform(size=(studies, 200))
    counts = rng.binomial(8, rates).astype(float)
    sums = rng.binomial(counts.astype(int), rates).astype(float)
    value, mcse = np.array([measurement.mean(measurement.pooled(*study)) for study in zip(sums, counts, strict=True)]).T
    assert value == pytest.approx(sums.sum(axis=1) / counts.sum(axis=1))
    assert mcse.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * studies))


@pytest.mark.parametrize("samples", [3, 400])
def test_equal_designs_are_told_apart_once_in_370_times(rng, samples):
    studies = 20_000
    means = rng.normal(size=studies)
    errors = np.sqrt(rng.chisquare(samples - 1, studies) / (samples - 1))
    told = sum(
        measurement.tells_apart(measurement.Measurement(*one), samples) for one in zip(means, errors, strict=True)
    )
    assert abs(told - studies / 370) < 4 * (studies / 370) ** 0.5


def test_failures_and_missing_intervals_are_counted():
    rows = dict.fromkeys(FIELDS, np.ones(4)) | {
        "estimate": np.array([1, 9, np.nan, 1]),
        "se_super": np.array([1, 1, 1, np.nan]),
    }
    found = metrics.summarize(metrics.per_assignment(rows, np.array(0.0), 0.95, 0.0), measurement.Measurement(0, 0), 0)
    assert found["failure_rate"].value == 1 / 4
    assert found["cover_super"].value == found["no_interval_super"].value == 1 / 3
    assert found["cover_finite"].value == 2 / 3 and found["mse_finite"].value == 64 / 3


def test_streams_depend_on_their_name_alone():
    assert stream(1, 2, "a").random() == stream(1, 2, "a").random()
    generators = [stream(1, 23), stream(12, 3), stream(1, 2, 3), *stream(1, 23).spawn(2)]
    assert len({generator.random() for generator in generators}) == 5
