"""Draws with several arms, and with shares by stratum, against full enumeration."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, chisquare

import simstudy
from designs import Calibrated, Mahalanobis
from designs.criteria.base import Redraw
from designs.draws import Layout, arrangements, sampler
from designs.draws.arms import ArmCandidates, candidates_for
from runners.bench import plain
from simstudy import InputError

COUNTS = {
    "three arms": [[1, 1, 1]] * 3,
    "unequal, with a leftover": [[2, 1, 1], [2, 1, 1], [0, 1, 1]],
    "four arms": [[1, 1, 1, 1]] * 2,
    "a large treated arm": [[1, 3, 2], [1, 0, 0]],
}


def layout_of(counts, rng):
    return Layout.of_counts(
        rng.permutation(np.repeat(np.arange(len(counts)), np.sum(counts, axis=1))), np.array(counts)
    )


def every_assignment(layout):
    by_group = [set(itertools.permutations(np.repeat(np.arange(len(row)), row))) for row in layout.counts]
    in_order = np.array([np.concatenate(parts) for parts in itertools.product(*by_group)])
    return in_order[:, np.argsort(np.argsort(layout.labels, kind="stable"))]


def distances(h, layout, assignments):
    """From the definition: the arms' sums of deviations, over their covariance among all assignments."""
    within = plain.demeaned(h, layout.labels)
    sums = np.hstack([(assignments == arm) @ within for arm in range(layout.counts.shape[1])])
    return np.sqrt(np.einsum("ij,jk,ik->i", sums, np.linalg.pinv(sums.T @ sums / len(sums), rcond=1e-10), sums))


def assert_uniform(drawn, accepted):
    seen = Counter(map(tuple, drawn.tolist()))
    assert seen.keys() == set(map(tuple, accepted.tolist()))
    assert len(seen) == 1 or chisquare(list(seen.values())).pvalue > 1e-4


@pytest.mark.parametrize("kernel", ["arrangements", "picks"])
@pytest.mark.parametrize("case", COUNTS)
def test_draws_are_uniform_over_the_accepted_set(rng, monkeypatch, case, kernel):
    if kernel == "picks":
        monkeypatch.setattr(arrangements, "MOST_GROUPS", 0)
    layout = layout_of(COUNTS[case], rng)
    h = rng.normal(size=(len(layout.labels), 2))
    everything = every_assignment(layout)
    right = distances(h, layout, everything)
    acceptance = Calibrated(acceptance_rate=0.3).calibrate(ArmCandidates(h, layout))
    accepted = everything[right <= acceptance.threshold]
    assert acceptance.rate == pytest.approx(len(accepted) / len(everything)) and 0.3 <= acceptance.rate < 0.4
    redraw = Redraw(ArmCandidates(h, layout), acceptance.criterion)
    assert_uniform(redraw.many(20_000, rng), accepted)
    assert_uniform(Redraw(redraw.candidates, None).many(30_000, rng), everything)

    actual = accepted[0]
    others_stay = (accepted == actual)[:, ~np.isin(actual, (0, 2))].all(axis=1)
    assert_uniform(redraw.between(0, 2, actual).many(3000, rng), accepted[others_stay])


@pytest.mark.parametrize("width", [1, 7, 19])
def test_the_rate_is_the_chi_square_one_here_and_in_the_plain_twin(rng, width):
    h = rng.normal(size=(600, width))
    layout = Layout.of_counts(np.arange(600) // 4, np.ones((150, 4), np.int64))
    drawn = Mahalanobis(acceptance_rate=0.02).prepare(ArmCandidates(h, layout)).many(400, rng)
    twin = plain.draw_many_in_arms(h, 4, 0.02, 400, rng, 256)
    within = plain.demeaned(h, layout.labels)
    precision = np.linalg.inv(within.T @ within / (600 - 150))
    for treatments, draws in ((drawn.treatments, drawn.draws.sum()), twin):
        means = np.stack([(treatments == arm) @ within / 150 for arm in range(4)])
        statistic = np.einsum("adi,ij,adj->d", means, precision, means) * 600 / 4
        assert 0.97 < statistic.max() / chi2.ppf(0.02, 3 * width) < 1.0001
        assert 400 / draws == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize("counts", [[2, 1], [3, 2, 9, 4]])
def test_renumbering_the_units_of_a_large_trial_changes_no_draw(rng, monkeypatch, counts):
    layout = layout_of([counts] * 20, rng)
    redraw = Redraw(candidates_for(rng.normal(size=(len(layout.labels), 3)), layout), Mahalanobis(acceptance_rate=0.1))
    usual = redraw.many(5, np.random.default_rng(1))
    monkeypatch.setattr(sampler, "CACHED_UNITS", 0)
    assert np.array_equal(redraw.many(5, np.random.default_rng(1)), usual)


@pytest.mark.parametrize("arms", ["a,b,c", "a:2,b:1,c:1", "a:3,b:2,c:1,d:1"])
def test_every_unit_has_each_arms_probability(rng, arms):
    n = 23
    covariates = simstudy.Covariates(np.column_stack([rng.normal(size=n), np.arange(n) % 3]), ["x", "site"])
    groups = simstudy.Grouping("x", strata="site", arms=arms).form(covariates, rng)
    shares = groups.arms.shares
    drawn = np.array([groups.layout(rng).draw(rng) for _ in range(3000)])
    for arm, share in enumerate(shares):
        assert np.abs((drawn == arm).mean(axis=0) - share).max() < 4.2 * (share * (1 - share) / 3000) ** 0.5
        assert np.abs((drawn == arm).sum(axis=1) - n * share).max() < groups.arms.counts[arm]


@given(st.lists(st.tuples(st.integers(4, 30), st.floats(0, 1)), min_size=1, max_size=4), st.booleans())
def test_each_stratum_gets_its_own_number(strata, matched):
    rng = np.random.default_rng(0)
    sizes = np.array([size for size, _ in strata])
    treated = np.array([1 + round(part * (size - 2)) for size, part in strata])
    site = np.repeat(np.arange(len(sizes)), sizes)
    covariates = simstudy.Covariates(np.column_stack([rng.normal(size=(len(site), 2)), site, (treated / sizes)[site]]))
    design = simstudy.Recommended("x1" if matched else None, "x2", strata="x3", shares="x4")
    assignment = design.assign(covariates, rng)
    assert np.bincount(site, assignment.treatment).tolist() == treated.tolist()
    assert np.allclose(assignment.probability, (treated / sizes)[site])


def test_the_screen_of_a_large_trial_rejects_nothing_that_is_acceptable(rng):
    """The best of some candidates is the first that is within its own distance."""
    candidates = candidates_for(rng.normal(size=(12_000, 3)), layout_of([[2, 1]] * 4000, rng))
    search = sampler.Sampler(candidates, Mahalanobis().region(candidates)[1])
    best = search.best_of(50, np.random.default_rng(1))
    distance = Mahalanobis().region(candidates)[1].penalty(candidates.imbalance(best))
    assert np.array_equal(search.first_within(distance * (1 + 1e-9), 50, np.random.default_rng(1))[0], best)


def test_two_named_arms_are_drawn_as_a_share_is(rng):
    covariates = simstudy.Covariates(rng.normal(size=(61, 3)))
    named, plain_share = (
        simstudy.Recommended("key", "rest", **options).assign(covariates, np.random.default_rng(1))
        for options in ({"arms": "usual:2,new:1"}, {"share": "1/3"})
    )
    assert named.treatment.tolist() == plain_share.treatment.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": "only"}, "2 to 16 arms"),
        ({"arms": "a,b,A"}, "a label of its own"),
        ({"arms": "a:1,b:0,c:1"}, "count of the arm 'b'"),
        ({"arms": "a:9,b:9,c:7"}, "needs at least 25 units"),
        ({"arms": "a,b,c", "share": "1/3"}, "not both"),
        ({"arms": "a,b,c", "criterion": simstudy.Propensity()}, "Propensity compares two"),
        ({"arms": "a,b,c", "criterion": simstudy.BestOf()}, "use the Mahalanobis criterion"),
    ],
)
def test_bad_arms(rng, options, message):
    with pytest.raises(InputError, match=message):
        simstudy.Recommended("key", "rest", **options).assign(simstudy.Covariates(rng.normal(size=(20, 3))), rng)
