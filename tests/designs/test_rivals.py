"""Each rival design against something that is known of it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simstudy
from simstudy import BiasedCoin, Covariates, InputError, Minimization, PairSwitching, PermutedBlocks


@given(st.integers(12, 80), st.sampled_from([(2, "1/2"), (4, "1/2"), (6, "1/3")]), st.integers(0, 2**32))
def test_permuted_blocks_are_in_balance_at_the_end_of_every_block(n, block, seed):
    size, share = block
    rng = np.random.default_rng(seed)
    site = rng.integers(2, size=n)
    treatment = PermutedBlocks(size, "x1", share).assign(Covariates(site), rng).treatment
    for arrivals in (treatment[site == 0], treatment[site == 1]):
        ends = np.arange(size, len(arrivals) + 1, size)
        assert np.array_equal(np.cumsum(arrivals)[ends - 1] * int(share[-1]), ends)


def test_every_block_is_as_likely_and_the_last_may_be_cut_short(rng):
    draws = np.array([PermutedBlocks(4).assign(Covariates(np.zeros(6)), rng).treatment for _ in range(1500)])
    _, counts = np.unique(draws[:, :4], axis=0, return_counts=True)
    assert len(counts) == 6 and stats.chisquare(counts).pvalue > 0.001
    assert stats.chisquare(np.bincount(draws[:, 4:].sum(axis=1)), [250, 1000, 250]).pvalue > 0.001


@pytest.mark.parametrize("bias", [2 / 3, 0.9])
def test_the_biased_coin_is_in_balance_as_often_as_efron_found(rng, bias):
    """After many arrivals, an even number are in exact balance with probability 1 - 1/r, where r is the odds."""
    treatment = BiasedCoin(bias, "x1").assign(Covariates(np.arange(400_000) % 4000), rng).treatment
    balanced = treatment.reshape(100, 4000).sum(axis=0) == 50
    assert stats.binomtest(balanced.sum(), 4000, 1 - (1 - bias) / bias).pvalue > 0.001


def test_minimization_follows_pocock_and_simons_rule(rng):
    n = 300
    patients = pd.DataFrame(
        {"site": rng.choice(list("abc"), n), "age": rng.normal(size=n), "male": rng.random(n) < 0.3}
    )
    treatment = Minimization(bias=0.8).assign(Covariates(patients), np.random.default_rng(1)).treatment
    factors = patients.assign(age=pd.qcut(patients["age"], 4, labels=False)).to_numpy()
    for unit, uniform in enumerate(np.random.default_rng(1).random(n)):
        imbalances = (2 * treatment[:unit] - 1) @ (factors[:unit] == factors[unit])
        if_treated, if_control = np.sum((imbalances + 1) ** 2), np.sum((imbalances - 1) ** 2)
        chance = 0.5 if if_treated == if_control else 0.8 if if_treated < if_control else 0.2
        assert treatment[unit] == (uniform < chance)


def test_minimizations_marginal_imbalances_do_not_grow_with_n(rng):
    """With fair coins, their standard deviation here would be 160."""
    x = rng.integers(4, size=(100_000, 3))
    signs = 2 * Minimization().assign(Covariates(x), rng).treatment - 1
    assert max(np.abs(np.bincount(column, signs)).max() for column in x.T) < 12


def distance(x, treatment):
    gap = x[treatment == 1].mean(axis=0) - x[treatment == 0].mean(axis=0)
    return gap @ np.linalg.solve(np.atleast_2d(np.cov(x.T)), gap)


@given(st.integers(6, 16), st.integers(1, 3), st.sampled_from(["1/2", "1/3"]), st.integers(0, 2**32))
def test_no_single_switch_improves_on_pair_switching(n, width, share, seed):
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=(n, width))
    treatment = PairSwitching(share=share).assign(Covariates(x), rng).treatment
    assert abs(treatment.sum() - n / int(share[-1])) < 1
    for pair in itertools.product(np.flatnonzero(treatment), np.flatnonzero(1 - treatment)):
        switched = treatment.copy()
        switched[list(pair)] ^= 1
        assert distance(x, switched) >= distance(x, treatment) * (1 - 1e-8)


def test_pair_switchings_imbalance_falls_at_the_rate_that_its_authors_proved(rng):
    """With one covariate, the difference in means is of order 1 / n cubed."""
    sizes = [25, 100, 400]
    typical = []
    for n in sizes:
        samples = rng.normal(size=(150, n, 1))
        gaps = [distance(x, PairSwitching().assign(Covariates(x), rng).treatment) for x in samples]
        typical.append(np.mean(np.log(gaps)) / 2)
    assert np.polyfit(np.log(sizes), typical, 1)[0] == pytest.approx(-3, abs=0.25)


def test_tied_or_absent_covariates_end_the_switching(rng):
    for x in (np.ones((20, 1)), np.empty((20, 0)), np.arange(20) % 2):
        assert PairSwitching().assign(Covariates(x), rng).treatment.sum() == 10


def test_what_each_says_of_its_intervals_holds():
    def patients(n, rng):
        site, male = rng.integers(3, size=n), rng.integers(2, size=n)
        y0 = 2 * site + 2 * male + rng.exponential(size=n)
        return pd.DataFrame({"site": np.array(["a", "b", "c"])[site], "male": male}), y0, y0 + 1

    designs = {
        "blocks": PermutedBlocks(strata="site"),
        "coin": BiasedCoin(strata="site"),
        "minimization": Minimization(),
    }
    estimators = {"plain": simstudy.Robust(adjust=False), "adjusted": simstudy.Robust()}
    study = simstudy.Study({"m": patients}, designs, {"n": [90]}, estimators=estimators)
    table = simstudy.run(study, reps=600).performance.set_index(["design", "estimator"])
    assert table["cover"]["minimization", "plain"] > 0.99
    valid = table.drop(("minimization", "plain"))
    assert (valid["cover"] - 0.95).abs().max() < 3.2 * (0.95 * 0.05 / 600) ** 0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PermutedBlocks(5), "multiple of 2"),
        (lambda: BiasedCoin(0.3), "bias must be"),
        (lambda: Minimization([]).assign(Covariates(np.zeros(4)), None), "at least one factor"),
        (lambda: PairSwitching().assign(Covariates(np.zeros(20_001)), None), "at most 20,000"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
