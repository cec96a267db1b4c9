import itertools
from collections import Counter

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from designs import BestOf, Grouping, Mahalanobis, Propensity, Stratified
from designs.criteria.drawers import AcceptAny, draw_many
from designs.draws import Balance, Candidates, Layout, Region, Sampler, bits
from designs.draws.rough import MOST_PAIRS
from designs.draws.rule import Rule
from designs.draws.shuffle import draw_treatments
from designs.draws.signs import BATCH, search_signs
from simstudy import Covariates, DesignError

LAYOUTS = {
    "pairs": {"sizes": [2] * 8, "treated": [1] * 8},
    "pairs and a single": {"sizes": [2] * 7 + [1], "treated": [1] * 8},
    "tuples": {"sizes": [5, 5, 3], "treated": [2, 3, 1]},
    "triples and a pair": {"sizes": [3, 3, 3, 3, 2], "treated": [1, 2, 1, 1, 1]},
    "complete": {"sizes": [11], "treated": [4]},
}
WORD = 2**64 - 1


@numba.njit
def fill(state, words):
    bits.fill(state, words)


def xoshiro(state):
    """The words of xoshiro256++, in Python's own integers."""
    a, b, c, d = map(int, state)
    while True:
        total = (a + d) & WORD
        rotated = (total << 23 | total >> 41) & WORD
        yield (rotated + a) & WORD
        mixed = d ^ b
        following = [a ^ mixed, b ^ c ^ a, (c ^ a ^ b << 17) & WORD, (mixed << 45 | mixed >> 19) & WORD]
        a, b, c, d = following


def layout_of(sizes, treated):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return Layout(labels, np.array(treated), sum(treated) / sum(sizes))


def enumerate_assignments(sizes, treated):
    by_group = []
    for size, count in zip(sizes, treated, strict=True):
        patterns = itertools.product((0, 1), repeat=size)
        by_group.append([pattern for pattern in patterns if sum(pattern) == count])
    return np.array([sum(parts, ()) for parts in itertools.product(*by_group)])


def squared_distances(every, h):
    """Mahalanobis distances under the covariance of these assignments' own imbalances."""
    imbalance = (every - every.mean(axis=0)) @ h
    precision = np.linalg.inv(np.cov(imbalance.T, ddof=0))
    return np.einsum("ij,jk,ik->i", imbalance, precision, imbalance)


def candidate_signs(state, pairs, batches):
    """The bits that the search for pairs will draw from this state, with a row for each candidate."""
    words = (pairs + 63) // 64
    drawn = np.empty(batches * words * BATCH, np.uint64)
    fill(state.copy(), drawn)
    by_candidate = np.ascontiguousarray(drawn.reshape(batches, words, BATCH).transpose(0, 2, 1))
    packed = by_candidate.view(np.uint8).reshape(batches * BATCH, -1)
    return np.unpackbits(packed, axis=1, count=pairs, bitorder="little")


def test_the_generator_is_xoshiro256_plus_plus():
    state = np.array([1, 2, 3, 4], np.uint64)
    expected = list(itertools.islice(xoshiro(state), 50))
    words = np.empty(50, np.uint64)
    fill(state, words[:20])
    fill(state, words[20:])
    assert words[0] == (5 << 23) + 1
    assert words.tolist() == expected


@pytest.mark.parametrize("starts_with_zero", [False, True])
@pytest.mark.parametrize("size", [8, 11])
def test_a_draw_is_a_fisher_yates_shuffle_by_lemires_method(rng, size, starts_with_zero):
    """A first word of 0 would bias a pick, which a random state does once in a billion.

    An even split could pick either arm. Stored assignments rely on its picking the treated one.
    """
    picks = 4
    plan = layout_of([size], [picks]).plan
    for _ in range(20):
        state = bits.seed_states(rng, 1)[0]
        if starts_with_zero:
            state[[0, 3]] = 0
        words = xoshiro(state.copy())
        halves = []
        for word in itertools.islice(words, picks // 2 + 2):
            halves += [word % 2**32, word >> 32]
        units = list(range(size))
        for pick in range(picks):
            span = size - pick
            half = halves[pick]
            while half * span % 2**32 < 2**32 % span:
                half = next(words) >> 32
            other = pick + half * span // 2**32
            units[pick], units[other] = units[other], units[pick]
        assert np.flatnonzero(draw_treatments(plan, state[None])[0]).tolist() == sorted(units[:picks])


@pytest.mark.parametrize("name", LAYOUTS)
def test_accepted_assignments_are_uniform_on_the_enumerated_set(name, rng):
    every = enumerate_assignments(**LAYOUTS[name])
    h = rng.normal(size=(every.shape[1], 3))
    accepted = every[squared_distances(every, h) <= stats.chi2.ppf(0.2, 3)]
    draw = Mahalanobis(acceptance_rate=0.2).prepare(Candidates(h, layout_of(**LAYOUTS[name])))
    found = [draw(rng) for _ in range(6000)]
    counts = Counter(tuple(one.treatment) for one in found)
    assert set(counts) == set(map(tuple, accepted))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3
    draws = np.array([one.draws for one in found])
    assert abs(draws.mean() - len(every) / len(accepted)) < 4 * stats.sem(draws)


@pytest.mark.parametrize("name", LAYOUTS)
def test_best_of_many_finds_the_enumerated_minimum(name, rng):
    every = enumerate_assignments(**LAYOUTS[name])
    h = rng.normal(size=(every.shape[1], 3))
    draw = BestOf(20_000).prepare(Candidates(h, layout_of(**LAYOUTS[name])))
    is_best = (every == draw(rng).treatment).all(axis=1)
    distances = squared_distances(every, h)
    assert distances[is_best][0] == pytest.approx(distances.min())


@given(
    pairs=st.integers(1, 400),
    width=st.integers(1, 20),
    lead=st.booleans(),
    order=st.sampled_from([1.0, 1.5, 2.0, 3.0, np.inf]),
    rank=st.integers(1, 60),
)
def test_the_screen_never_changes_which_candidate_is_first_accepted(pairs, width, lead, order, rank):
    """The NumPy twin sees the same bits. The threshold sits a hair above one candidate's penalty."""
    rng = np.random.default_rng([pairs, width])
    features = rng.standard_t(3, (pairs, width))
    state = bits.seed_states(rng, 1)[0]
    signs = candidate_signs(state, pairs, batches=20)
    penalties = Region(np.eye(width), lead, order).penalty((2.0 * signs - 1) @ features)
    threshold = np.sort(penalties)[rank] * (1 + 1e-9)
    rule = Rule(lead=lead, order=order, threshold=threshold, budget=len(signs), keep_best=False)
    (treatment,), (draws,) = search_signs(features, rule, layout_of([2] * pairs, [1] * pairs).plan, state[None])
    assert draws == np.argmax(penalties <= threshold) + 1
    assert np.array_equal(treatment[::2], signs[draws - 1])


@pytest.mark.parametrize("pairs", [1, 3, 300, MOST_PAIRS, MOST_PAIRS + 1])
@pytest.mark.parametrize(("width", "looked_at"), [(1, 1), (4, 4), (6, 4), (9, 9), (19, 16)])
def test_the_rough_look_keeps_a_candidate_on_the_boundary(rng, pairs, width, looked_at):
    """The other features are 0, so that only the margin keeps the candidate."""
    features = rng.standard_t(2, (pairs, width)) * (np.arange(width) < looked_at)
    plan = layout_of([2] * pairs, [1] * pairs).plan
    for state in bits.seed_states(rng, 40):
        length = np.linalg.norm((2.0 * candidate_signs(state, pairs, batches=1)[0] - 1) @ features)
        rule = Rule(lead=False, order=2.0, threshold=length * (1 + 1e-10), budget=1, keep_best=False)
        assert search_signs(features, rule, plan, state[None].copy())[1] == [1]


@pytest.mark.parametrize("width", [4, 16])
def test_the_rough_look_keeps_a_candidate_whose_sums_overflow(rng, width):
    """The features line up with the candidate's signs, which puts its sums far out in their tails."""
    pairs = 300
    plan = layout_of([2] * pairs, [1] * pairs).plan
    state = bits.seed_states(rng, 1)
    signs = 2.0 * candidate_signs(state[0], pairs, batches=1)[0] - 1
    features = signs[:, None] * rng.uniform(size=(pairs, width)) * rng.choice([-1, 1], width)
    rule = Rule(lead=False, order=2.0, threshold=np.linalg.norm(signs @ features) * 1.0001, budget=1, keep_best=False)
    assert search_signs(features, rule, plan, state)[1] == [1]


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(
    "criterion",
    [Mahalanobis(acceptance_rate=0.1, max_draws=12), BestOf(70), Propensity(threshold=0.3, max_draws=12)],
    ids=["some fail", "best", "looped"],
)
def test_a_batch_gives_the_draws_that_single_calls_give(name, criterion, rng):
    layout = layout_of(**LAYOUTS[name])
    h = rng.normal(size=(len(layout.labels), 3))
    for drawer in (criterion.prepare(Candidates(h, layout)), AcceptAny(layout)):
        batch = draw_many(drawer, len(h), 40, np.random.default_rng(1))
        again = np.random.default_rng(1)
        for place in range(40):
            if place in batch.errors:
                with pytest.raises(DesignError):
                    drawer(again)
            else:
                single = drawer(again)
                assert np.array_equal(single.treatment, batch.treatments[place])
                assert single.draws == batch.draws[place]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_knows_whether_mirror_images_are_candidates(name):
    layout = layout_of(**LAYOUTS[name])
    every = set(map(tuple, enumerate_assignments(**LAYOUTS[name])))
    first = layout.first_candidate()
    has_both_arms = (layout.treated % layout.sizes > 0)[layout.labels]
    assert tuple(first) in every
    assert layout.splits_evenly == (tuple(first ^ has_both_arms) in every)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_screen_for_groups_keeps_a_candidate_on_the_boundary(rng, order):
    layout = layout_of([10] * 30, [3] * 20 + [7] * 10)
    candidates = Candidates(rng.normal(size=(300, 12)), layout)
    region = Region(rng.normal(size=(12, 13)), lead=True, order=order)
    sampler = Sampler(candidates, region)
    for seed in range(50):
        first = layout.draw(np.random.default_rng(seed))
        penalty = region.penalty(candidates.imbalance(first))
        _, just_above = sampler.first_within(penalty * (1 + 1e-10), 1, np.random.default_rng(seed))
        _, just_below = sampler.first_within(penalty * (1 - 1e-10), 1, np.random.default_rng(seed))
        assert just_above == 1
        assert just_below == 0


@pytest.mark.parametrize("width", [1, 3, 12])
@pytest.mark.parametrize("order", [1, 1.5, 2, 3, np.inf])
@pytest.mark.parametrize("lead", [False, True])
@pytest.mark.parametrize(("size", "treated"), [(2, 1), (10, 3)])
def test_the_screen_keeps_a_candidate_for_which_its_bound_is_tight(rng, size, treated, lead, order, width):
    """Hoelder's inequality is an equality when all features are alike, so only the margin keeps the candidate."""
    layout = layout_of([size] * 70, [treated] * 70)
    candidates = Candidates(rng.normal(size=(70 * size, 1)), layout)
    region = Region(np.ones((1, width)), lead, order)
    sampler = Sampler(candidates, region)
    for seed in range(20):
        first = sampler.best_of(1, np.random.default_rng(seed))
        penalty = region.penalty(candidates.imbalance(first))
        _, draws = sampler.first_within(penalty * (1 + 1e-10), 1, np.random.default_rng(seed))
        assert draws == 1


@pytest.mark.parametrize("count", [1, 3, BATCH, BATCH + 5])
def test_the_search_for_pairs_stops_at_its_budget(rng, count):
    pairs = 70
    candidates = Candidates(rng.normal(size=(2 * pairs, 2)), layout_of([2] * pairs, [1] * pairs))
    sampler = Sampler(candidates, Region(np.eye(2)))
    differences = candidates.h[::2] - candidates.h[1::2]
    for seed in range(10):
        state = bits.seed_states(np.random.default_rng(seed), 1)[0]
        signs = candidate_signs(state, pairs, batches=2)[:count]
        lengths = np.linalg.norm((2.0 * signs - 1) @ differences, axis=1)
        best = sampler.best_of(count, np.random.default_rng(seed))
        assert np.array_equal(best[::2], signs[lengths.argmin()])


@pytest.mark.parametrize(("size", "treated"), [(2, 1), (5, 2), (5, 4)])
def test_the_imbalance_is_root_n_times_the_difference_in_means(rng, size, treated):
    n = 3 * size
    h = rng.normal(7, 1, size=(n, 2))
    every = enumerate_assignments([size] * 3, [treated] * 3)
    expected = np.array([n**0.5 * (h[row == 1].mean(axis=0) - h[row == 0].mean(axis=0)) for row in every])
    covariance = np.cov(expected.T, ddof=0)
    candidates = Candidates(h, layout_of([size] * 3, [treated] * 3))
    assert candidates.imbalance(every) == pytest.approx(expected)
    assert candidates.covariance == pytest.approx(covariance)
    balance = Balance(h, candidates.groups, treated / size, inflation=size / (size - 1))
    assert balance.covariance == pytest.approx(covariance)


def test_the_size_of_a_leftover_groups_arms_is_no_imbalance():
    layout = Layout(labels=np.array([0, 0, 1, 1, 2]), treated=np.array([1, 1, 1]), share=0.5)
    candidates = Candidates(np.array([[1.0], [1], [2], [2], [9]]), layout)
    every = enumerate_assignments(sizes=[2, 2, 1], treated=[1, 1, 1])
    assert not candidates.imbalance(every).any()


def test_other_covariates_do_not_inherit_the_slopes(rng):
    h = rng.normal(size=(6, 2))
    slopes = np.array([1.0, 2.0])
    layout = layout_of([2] * 3, [1] * 3)
    for balance in (Candidates(h, layout, slopes), Balance(h, layout.labels, share=0.5, slopes=slopes)):
        assert balance.on(h**2).slopes is None


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_penalty_of_high_order_stays_in_range(scale):
    """A `Ball` with p near 1 has such an order."""
    penalty = Region(np.eye(2), order=100).penalty(np.array([scale, -scale]))
    assert penalty / scale == pytest.approx(2 ** (1 / 100))


@pytest.mark.parametrize("grouping", [Grouping("key"), Grouping(share=0.3)])
def test_scales_and_redundant_columns_change_no_decision(rng, grouping):
    x = rng.normal(size=(100, 4))
    design = Stratified(grouping, Mahalanobis(), "rest")
    rescaled = x * [1, 1e-6, 1e9, 1] + [0, 0, 0, 70]
    wide = np.column_stack([x, np.full(100, 0.1), x[:, 1], x[:, 2] - 3 * x[:, 3]])
    for seed in range(10):
        plain = design.assign(Covariates(x), np.random.default_rng(seed))
        scaled = design.assign(Covariates(rescaled), np.random.default_rng(seed))
        padded = design.assign(Covariates(wide), np.random.default_rng(seed))
        assert np.array_equal(plain.treatment, scaled.treatment)
        assert np.array_equal(plain.treatment, padded.treatment)
        assert "x5, x6, x7" in padded.notes[0]


def test_a_column_that_differs_within_pairs_only_by_rounding_is_not_balanced(rng):
    rounded = np.tile([0.3, 0.1 + 0.2], 10)
    h = np.column_stack([rounded, rng.normal(size=20)])
    variances = np.diag(Candidates(h, layout_of([2] * 10, [1] * 10)).covariance)
    assert variances[0] == 0
    assert variances[1] > 0


def test_an_empty_region_fails_with_the_remedy(rng):
    h = np.array([[1.0], [0], [0], [0], [0], [0]])
    draw = Mahalanobis().prepare(Candidates(h, layout_of([2] * 3, [1] * 3)))
    with pytest.raises(DesignError, match="Raise the acceptance rate"):
        draw(rng)
