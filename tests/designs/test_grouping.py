from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designs import Bernoulli, GramSchmidtWalk, Grouping, Mahalanobis, Stratified, from_groups
from designs.shares import read_share
from designs.walk import walk_to_corner
from simstudy import Covariates, InputError


@pytest.mark.parametrize(
    ("design", "n", "share", "totals"),
    [
        (Stratified(Grouping(share="1/10")), 11, 0.1, {1, 2}),
        (Stratified(Grouping("key"), Mahalanobis(acceptance_rate=0.3), "rest"), 21, 0.5, {10, 11}),
        (Stratified(Grouping("all", share="3/10")), 23, 0.3, {6, 7}),
        (Stratified(Grouping("key", "x3", "2/5")), 33, 0.4, {13, 14}),
        (Bernoulli(0.3), 20, 0.3, None),
        (GramSchmidtWalk(share=0.3), 20, 0.3, None),
    ],
)
def test_every_unit_has_probability_p(rng, design, n, share, totals):
    covariates = Covariates(np.column_stack([rng.normal(size=(n, 2)), np.arange(n) % 3]))
    draws = np.array([design.assign(covariates, rng).treatment for _ in range(3000)])
    standard_error = np.sqrt(share * (1 - share) / len(draws))
    assert np.abs(draws.mean(axis=0) - share).max() < 4 * standard_error
    if totals is not None:
        assert set(draws.sum(axis=1)) == totals


def test_ways_to_write_a_share():
    for written in (0.3, "0.3", "3/10", "30%", " 30 % "):
        assert read_share(written) == (Fraction(3, 10), ())
    assert read_share("0.333") == (Fraction(1, 3), ("The treated share 0.333 was read as 1/3.",))
    assert read_share(1 / 3).fraction == Fraction(1, 3)
    assert read_share("0.125") == (Fraction(1, 8), ())
    for bad in (0, 1, "3/0", "half", -0.5):
        with pytest.raises(InputError, match="share"):
            read_share(bad)


@pytest.mark.parametrize(("share", "size"), [("1/2", 4), ("1/4", 8), ("3/4", 8), ("2/5", 5), ("3/10", 10)])
def test_strata_are_merged_only_when_an_arm_has_one_unit(rng, share, size):
    covariates = Covariates(rng.normal(size=(80, 2)))
    groups = Grouping("all", share=share).form(covariates, rng)
    assert set(np.bincount(groups.merged_strata)) == {size}


@given(st.integers(40, 150), st.sampled_from(["1/2", "1/3", "2/5", "3/10", "9/10"]), st.integers(1, 9), st.booleans())
def test_any_grouping_supports_inference(n, share, levels, matched):
    rng = np.random.default_rng(n)
    covariates = Covariates(np.column_stack([rng.normal(size=(n, 2)), rng.geometric(1 / levels, n)]))
    grouping = Grouping(match_on="0:2" if matched else None, strata="x3", share=share)
    assignment = Stratified(grouping).assign(covariates, rng)
    assert abs(assignment.treatment.sum() - n * Fraction(share)) < 1
    for arm in (assignment.treatment, 1 - assignment.treatment):
        assert np.bincount(assignment.groups, arm).min() >= 1
        assert np.bincount(assignment.merged_strata, arm).min() >= 2


def test_small_and_one_armed_groups_join_their_nearest():
    groups = np.repeat([0, 1, 2, 3], [4, 4, 2, 2])
    treatment = [1, 1, 0, 0, 1, 1, 0, 0, 1, 0, 0, 0]
    centroids = np.array([0, 10, 9, 1])
    assignment = from_groups(treatment, groups, psi=centroids[groups])
    assert assignment.groups.tolist() == [0] * 4 + [1] * 4 + [2] * 2 + [0] * 2
    assert assignment.merged_strata.tolist() == [0] * 4 + [1] * 6 + [0] * 2
    assert len(assignment.notes) == 2


def test_too_few_units_says_how_many(rng):
    with pytest.raises(InputError, match="at least 10 units; got 9"):
        Stratified(Grouping("key", share=0.3)).assign(Covariates(rng.normal(size=9)), rng)


def test_the_walk_meets_its_covariance_bound(rng):
    """Harshaw et al.: Cov(z) is at most (phi I + (1 - phi) X X' / xi^2)^-1, here with phi = 1/2."""
    x = rng.normal(size=(12, 2))
    x /= np.linalg.norm(x, axis=1).max()
    inverse = np.linalg.inv(np.eye(2) + x.T @ x)
    count = 20_000
    treatments = [walk_to_corner(x.T.copy(), inverse.copy(), 0.0, rng.random((12, 2))) for _ in range(count)]
    z = 2 * np.array(treatments) - 1
    inverse_bound = (np.eye(12) + x @ x.T) / 2
    whitened = z @ np.linalg.cholesky(inverse_bound)
    assert np.linalg.eigvalsh(np.cov(whitened.T))[-1] < 1 + 4 * np.sqrt(12 / count)
    assert np.linalg.eigvalsh(inverse_bound)[-1] > 1.3  # What independent coins would give.
