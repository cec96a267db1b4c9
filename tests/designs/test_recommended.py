import copy
import itertools
import pickle
from collections import Counter

import default_assignments
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from designs import Calibrated, Recommended
from designs.draws import Candidates, Layout
from simstudy import Covariates


def distances(h, treatments):
    """Mahalanobis distances under the covariance of the given assignments' own imbalances."""
    imbalance = treatments @ h
    imbalance = imbalance - imbalance.mean(axis=0)
    precision = np.linalg.inv(np.cov(imbalance.T, ddof=0))
    return np.sqrt(np.sum(imbalance @ precision * imbalance, axis=1))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("size", "treated", "groups"), [(2, 1, 9), (3, 2, 6)])
def test_the_draw_is_uniform_on_the_best_assignments(rng, discrete, size, treated, groups):
    n = size * groups
    h = rng.integers(3, size=(n, 2)).astype(float) if discrete else rng.normal(size=(n, 2))
    patterns = set(itertools.permutations([1] * treated + [0] * (size - treated)))
    every = np.array([np.concatenate(parts) for parts in itertools.product(patterns, repeat=groups)])
    found = distances(h, every)
    tenth = int(np.ceil(len(every) / 10))
    cutoff = np.sort(found)[tenth - 1] + 1e-9
    best = {row.tobytes() for row in every[found <= cutoff]}

    layout = Layout(labels=np.arange(n) // size, treated=np.full(groups, treated), share=treated / size)
    candidates = Candidates(h, layout)
    criterion = Calibrated(acceptance_rate=0.1)
    assert criterion.calibrate(candidates).rate == len(best) / len(every)
    draw = criterion.prepare(candidates)
    counts = Counter(draw(rng).treatment.tobytes() for _ in range(40 * len(best)))
    assert counts.keys() == best
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("rate", [1 / 500, 0.2, 0.8])
def test_a_simulated_threshold_gives_the_rate_that_it_reports(rng, rate):
    layout = Layout(labels=np.arange(90) // 3, treated=np.ones(30, np.int64), share=1 / 3)
    candidates = Candidates(rng.lognormal(size=(90, 4)), layout)
    acceptance = Calibrated(acceptance_rate=rate).calibrate(candidates)
    draw = acceptance.criterion.prepare(candidates)
    actual = 1 / np.mean([draw(rng).draws for _ in range(2000)])
    assert abs(np.log(actual / rate)) < 3 * 0.27  # The relative error of a quantile from 25 pilot searches.
    assert abs(np.log(actual / acceptance.rate)) < 3 * 0.2


@given(seed=st.integers(1000, 10**6))
def test_the_defaults_assign_any_file(tmp_path_factory, seed):
    default_assignments.check(seed, tmp_path_factory.getbasetemp())


@pytest.mark.parametrize(("share", "size"), [("3/10", 10), ("1/20", 20), ("0.35", 3), ("49/101", 4), ("0.9123", 12)])
def test_groups_are_as_small_as_the_share_allows(rng, share, size):
    assignment = Recommended("key", share=share).assign(Covariates(rng.normal(size=600)), rng)
    assert np.bincount(assignment.drawn_in).max() == size
    assert abs(assignment.treatment.sum() - 600 * assignment.share) < 1


def test_an_assignment_can_be_copied_with_its_redraws(rng):
    assignment = Recommended("key", "rest").assign(Covariates(rng.normal(size=(60, 3))), rng)
    expected = assignment.redraw(np.random.default_rng(1))
    for other in (copy.deepcopy(assignment), pickle.loads(pickle.dumps(assignment))):
        assert np.array_equal(other.redraw(np.random.default_rng(1)), expected)
