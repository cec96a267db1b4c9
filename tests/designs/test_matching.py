import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from designs import match, match_quality
from designs.matching import match_cost, pairs
from runners.bench import plain
from simstudy import InputError


def oracle_cost(points):
    found = plain.pairs(points)
    return ((points[found[:, 0]] - points[found[:, 1]]) ** 2).sum()


def assert_optimal(points, seed=0):
    labels = match(points, rng=seed)
    assert np.bincount(labels).tolist() == [2] * (len(points) // 2) + [1] * (len(points) % 2)
    assert match_cost(points, labels) == pytest.approx(oracle_cost(points), rel=1e-9, abs=1e-7)


SHAPES = {
    "normal": lambda x, rng: x,
    "ties": lambda x, rng: np.round(x),
    "duplicates": lambda x, rng: x[rng.integers(len(x) // 6 + 1, size=len(x))],
    "clusters": lambda x, rng: x + 40 * rng.integers(3, size=(len(x), 1)),
    "skewed": lambda x, rng: np.exp(2 * x),
    "outliers": lambda x, rng: np.vstack([x[1:], np.full(x.shape[1], 1000)]),
}


@pytest.mark.parametrize("search", ["gram", "tree"])
@pytest.mark.parametrize("shape", SHAPES)
def test_cost_equals_rustworkx_in_2520_cases(shape, search, monkeypatch):
    if search == "tree":
        monkeypatch.setattr(pairs, "GRAM_LIMIT", 2)
    for seed in range(210):
        rng = np.random.default_rng([seed, len(search)])
        assert_optimal(SHAPES[shape](rng.normal(size=(rng.integers(2, 80), rng.integers(1, 8))), rng), seed)


@given(arrays(float, st.tuples(st.integers(2, 40), st.integers(1, 3)), elements=st.integers(-4, 4)))
def test_any_lattice_points_are_matched_optimally(points):
    assert_optimal(points)


def test_awkward_shapes(rng):
    assert_optimal(rng.normal(size=(22, 2)) + np.repeat([0, 100], 11)[:, None])
    assert_optimal(rng.integers(2, size=(300, 3)).astype(float))
    assert_optimal(rng.normal(size=(300, 20)))


def test_real_covariates(real_file):
    columns = ["s_hsgrade3", "s_male", "s_first_year", "s_age", "s_attempted_credits", "s_mtongue_english"]
    points = pd.read_stata(real_file, columns=columns).head(400).to_numpy(float)
    assert_optimal((points - points.mean(axis=0)) / points.std(axis=0))


@pytest.mark.parametrize("far", [1e3, 1e9, 1e14])
def test_an_outlier_leaves_the_other_pairs_optimal(rng, far):
    points = np.vstack([[far, far], rng.normal(size=(99, 2))])
    labels = match(points)
    others = labels != labels[0]
    assert match_cost(points[others], labels[others]) == pytest.approx(oracle_cost(points[others]))


@pytest.mark.parametrize("n", [1500, 1501])
def test_both_searches_agree_on_larger_clustered_data(rng, n, monkeypatch):
    points = np.column_stack([rng.normal(size=(n, 2)), 3 * rng.integers(2, size=(n, 2))])
    dense = match_cost(points, match(points))
    monkeypatch.setattr(pairs, "GRAM_LIMIT", 2)
    assert match_cost(points, match(points)) == pytest.approx(dense, rel=1e-10)


def test_two_odd_lines_cross_at_the_best_place(rng):
    """A score and a binary covariate. One pair must cross, and the others are neighbours on their line."""

    def cost_without_each(line):
        gaps = np.diff(line) ** 2
        before, after = np.append(0, gaps[::2].cumsum()), np.append(gaps[1::2][::-1].cumsum()[::-1], 0)
        cost = np.empty(len(line))
        cost[::2], cost[1::2] = before + after, before[:-1] + (line[2::2] - line[:-2:2]) ** 2 + after[1:]
        return cost

    a, b = np.sort(rng.normal(size=(2, 8001)))
    rest = cost_without_each(b)
    best = min(cost + (rest + (x - b) ** 2).min() for x, cost in zip(a, cost_without_each(a), strict=True))
    points = np.column_stack([np.append(a, b), np.repeat([0, 3], len(a))])
    assert match_cost(points, match(points)) == pytest.approx(9 + best, rel=1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_does_not_matter(rng, scale):
    points = rng.normal(size=(60, 3))
    assert match_cost(points, match(points * scale)) == pytest.approx(oracle_cost(points))


@pytest.mark.parametrize(("dim", "k"), [(1, 2), (3, 2), (3, 3)])
def test_ties_break_at_random_from_the_seed(dim, k):
    points, trials = np.ones((12, dim)), 1500
    assert np.array_equal(match(points, k, rng=3), match(points, k, rng=3))
    together = np.mean([np.ptp(match(points, k, rng=seed)[:2]) == 0 for seed in range(trials)])
    chance = (k - 1) / 11
    assert abs(together - chance) < 4 * np.sqrt(chance * (1 - chance) / trials)


def brute_force(points, k):
    distances = ((points[:, None] - points) ** 2).sum(axis=2)

    @cache
    def best(left):
        sizes = {k, len(left) % k} - {0}
        groups = [(left[0], *rest) for size in sizes for rest in itertools.combinations(left[1:], size - 1)]
        costs = [distances[np.ix_(g, g)].sum() / 2 + after(tuple(sorted(set(left) - set(g)))) for g in groups]
        return min(costs)

    def after(left):
        return best(left) if left else 0.0

    return best(tuple(range(len(points))))


@pytest.mark.parametrize(("n", "k"), [(9, 3), (12, 3), (12, 4), (10, 5), (10, 4)])
def test_tuples_are_within_two_percent_of_brute_force(rng, n, k):
    excess = []
    for _ in range(12):
        points = rng.normal(size=(n, rng.integers(2, 5)))
        quality, optimum = match_quality(points, match(points, k)), brute_force(points, k)
        assert quality.lower_bound <= optimum * (1 + 1e-9) and optimum <= quality.cost * (1 + 1e-9)
        excess.append(quality.cost / optimum - 1)
    assert np.mean(excess) < 0.02


@pytest.mark.parametrize("n", [1203, 6000])
def test_local_search_beats_halving_and_equals_its_numpy_twin(rng, n):
    points = rng.normal(size=(n, 3))
    labels = match(points, 10)
    assert np.bincount(labels).tolist() == [10] * (n // 10) + [n % 10] * (n % 10 > 0)
    whole = points[: n // 10 * 10]
    halved = plain.halved(whole, 10)
    start, twin = (match_cost(whole, plain.labels_of(groups)) for groups in (halved, plain.swapped(whole, halved)))
    assert match_cost(points, labels) < 0.9 * start
    assert match_cost(points, labels) == pytest.approx(twin, rel=0.06)  # They stop at different local optima.


@pytest.mark.parametrize(
    ("psi", "k", "message"),
    [([[1.0]], 2, "at least 2 units"), ([1, np.nan], 2, "missing"), (["a", "b"], 2, "numeric"), ([1, 2], 1, "k must")],
)
def test_bad_input(psi, k, message):
    with pytest.raises(InputError, match=message):
        match(psi, k)


def test_limit_in_high_dimension():
    with pytest.raises(InputError, match="limited to 30,000"):
        match(np.zeros((30_001, 9)))
