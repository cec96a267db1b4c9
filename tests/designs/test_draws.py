import itertools
from collections import Counter

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from designs import BestOf, Grouping, Mahalanobis, Stratified
from designs.draws import Candidates, Layout, Region, Sampler
from designs.draws import bits as generator
from designs.draws.bits import seed_state
from designs.draws.signs import BATCH, search_signs
from simstudy import Covariates, DesignError

LAYOUTS = {
    "pairs": ([2] * 8, [1] * 8),
    "pairs and a single": ([2] * 7 + [1], [1] * 8),
    "tuples": ([5, 5, 3], [2, 3, 1]),
    "complete": ([11], [4]),
}


@numba.njit
def fill(state, words):
    generator.fill(state, words)


def layout_of(sizes, treated):
    return Layout(np.repeat(np.arange(len(sizes)), sizes), np.array(treated), sum(treated) / sum(sizes))


def enumerate_assignments(sizes, treated):
    choices = [
        [c for c in itertools.product((0, 1), repeat=m) if sum(c) == t] for m, t in zip(sizes, treated, strict=True)
    ]
    return np.array([sum(parts, ()) for parts in itertools.product(*choices)])


def enumerated_distances(every, h):
    imbalance = (every - every.mean(axis=0)) @ h
    return np.einsum("ij,jk,ik->i", imbalance, np.linalg.inv(np.cov(imbalance.T, ddof=0)), imbalance)


@pytest.mark.parametrize("name", LAYOUTS)
def test_accepted_assignments_are_uniform_on_the_enumerated_set(name, rng):
    every = enumerate_assignments(*LAYOUTS[name])
    h = rng.normal(size=(every.shape[1], 3))
    accepted = every[enumerated_distances(every, h) <= stats.chi2.ppf(0.2, 3)]
    draw = Mahalanobis(acceptance_rate=0.2).prepare(Candidates(h, layout_of(*LAYOUTS[name])))
    found = [draw(rng) for _ in range(6000)]
    counts = Counter(tuple(one.treatment) for one in found)
    assert set(counts) == set(map(tuple, accepted))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3
    draws = np.array([one.draws for one in found])
    assert abs(draws.mean() - len(every) / len(accepted)) < 4 * stats.sem(draws)


@pytest.mark.parametrize("name", LAYOUTS)
def test_best_of_many_finds_the_enumerated_minimum(name, rng):
    every = enumerate_assignments(*LAYOUTS[name])
    h = rng.normal(size=(every.shape[1], 3))
    best = BestOf(20_000).prepare(Candidates(h, layout_of(*LAYOUTS[name])))(rng).treatment
    distances = enumerated_distances(every, h)
    assert distances[(every == best).all(axis=1)][0] == pytest.approx(distances.min())


@given(
    st.integers(1, 400), st.integers(1, 20), st.booleans(), st.sampled_from([1, 1.5, 2, 3, np.inf]), st.integers(1, 60)
)
def test_the_screen_never_changes_which_candidate_is_first_accepted(pairs, width, lead, order, rank):
    """The NumPy twin sees the same bits. The threshold sits a hair above one candidate's penalty."""
    rng = np.random.default_rng([pairs, width])
    features, state, words = rng.standard_t(3, (pairs, width)), seed_state(rng), (pairs + 63) // 64
    bits = np.empty(20 * words * BATCH, np.uint64)
    fill(state.copy(), bits)
    packed = np.ascontiguousarray(bits.reshape(20, words, BATCH).transpose(0, 2, 1)).view(np.uint8)
    signs = np.unpackbits(packed.reshape(20 * BATCH, -1), axis=1, count=pairs, bitorder="little")
    penalties = Region(np.eye(width), lead, order).penalty((2.0 * signs - 1) @ features)
    threshold = np.sort(penalties)[rank] * (1 + 1e-9)
    chosen, draws = search_signs(features, lead, float(order), threshold, 20 * BATCH, False, state)
    assert draws == np.argmax(penalties <= threshold) + 1
    assert np.array_equal(chosen, signs[draws - 1])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_screen_for_groups_keeps_a_candidate_on_the_boundary(rng, order):
    candidates = Candidates(rng.normal(size=(300, 12)), layout_of([10] * 30, [3] * 20 + [7] * 10))
    region = Region(rng.normal(size=(12, 13)), True, order)
    for seed in range(50):
        first = candidates.layout.draw(np.random.default_rng(seed))
        penalty = region.penalty(candidates.imbalance(first))
        for nudge, expected in ((1 + 1e-10, 1), (1 - 1e-10, 0)):
            assert (
                Sampler(candidates, region).first_within(penalty * nudge, 1, np.random.default_rng(seed))[1] == expected
            )


def test_the_generator_is_xoshiro256_plus_plus():
    state, words, mask = [1, 2, 3, 4], np.empty(50, np.uint64), 2**64 - 1
    fill(np.array(state, np.uint64), words)
    assert words[0] == (5 << 23) + 1
    for word in words:
        a, b, c, d = state
        total = (a + d) & mask
        assert word == (((total << 23 | total >> 41) & mask) + a) & mask
        state = [a ^ d ^ b, b ^ c ^ a, (c ^ a ^ b << 17) & mask, ((d ^ b) << 45 | (d ^ b) >> 19) & mask]


@pytest.mark.parametrize("grouping", [Grouping("key"), Grouping(share=0.3)])
def test_scales_and_redundant_columns_change_no_decision(rng, grouping):
    x = rng.normal(size=(100, 4))
    design = Stratified(grouping, Mahalanobis(), "rest")
    wide = np.column_stack([x, np.full(100, 0.1), x[:, 1], x[:, 2] - 3 * x[:, 3]])
    for seed in range(10):
        plain, scaled, padded = (
            design.assign(Covariates(v), np.random.default_rng(seed))
            for v in (x, x * [1, 1e-6, 1e9, 1] + [0, 0, 0, 70], wide)
        )
        assert np.array_equal(plain.treatment, scaled.treatment) and np.array_equal(plain.treatment, padded.treatment)
    assert "x5, x6, x7" in padded.notes[0]


def test_an_empty_region_fails_with_the_remedy(rng):
    h = np.array([[1.0], [0], [0], [0], [0], [0]])
    with pytest.raises(DesignError, match="Raise the acceptance rate"):
        Mahalanobis().prepare(Candidates(h, layout_of([2] * 3, [1] * 3)))(rng)
