import numpy as np
import pytest

from simstudy import metrics
from simstudy.replication import FIELDS
from simstudy.seeds import stream


def test_paired_errors_match_the_spread_over_repeated_studies(rng):
    common = rng.normal(size=(1500, 400))
    top, bottom = (common + 0.3 * rng.normal(size=common.shape)) ** 2, (1.2 * common) ** 2
    for compare in (metrics.paired_ratio, metrics.paired_difference, lambda a, b: metrics.mean(a).root()):
        value, mcse = np.array([compare(a, b) for a, b in zip(top, bottom, strict=True)]).T
        assert mcse.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * 1500))
    assert metrics.paired_ratio(top[0], top[0]) == (1, 0)


def test_failures_and_missing_intervals_are_counted():
    rows = dict.fromkeys(FIELDS, np.ones(4)) | {
        "estimate": np.array([1, 9, np.nan, 1]),
        "se_super": np.array([1, 1, 1, np.nan]),
    }
    found = metrics.summarize(metrics.per_replication(rows, 0.0, 0.95))
    assert found["failure_rate"].value == 1 / 4
    assert found["cover_super"].value == found["no_interval_super"].value == 1 / 3
    assert found["cover_finite"].value == 2 / 3 and found["mse_finite"].value == 64 / 3


def test_streams_depend_on_their_name_alone():
    assert stream(1, 2, "a").random() == stream(1, 2, "a").random()
    generators = [stream(1, 23), stream(12, 3), stream(1, 2, 3), *stream(1, 23).spawn(2)]
    assert len({generator.random() for generator in generators}) == 5
