"""A batch of assignments is fitted as each would be alone, and the controls leave every mean as it is."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from designs import BestOf, Grouping, Mahalanobis, Propensity, Recommended, Stratified
from simstudy import ATE, CATE, CLATE, LATE, Adjusted, Robust, Unadjusted, Weighted
from simstudy.batch import LARGEST_BATCH, Assignments, Draws, batch_sizes
from simstudy.redraws import controls
from simstudy.redraws.paper import basis_for, fit_paper
from simstudy.redraws.robust import fit_robust

BALANCE = Mahalanobis(acceptance_rate=0.2)
DESIGNS = {
    "complete": Stratified(),
    "pairs": Stratified(Grouping("a"), BALANCE, ["b", "c"]),
    "thirds": Stratified(Grouping(["a", "b"], share="1/3"), BestOf(5), "c"),
    "sixes": Stratified(Grouping("a", size=6), adjust_for=["b", "c"]),
    "recommended": Recommended("a", ["b", "c"], share="2/5"),
}
ESTIMANDS = {
    "ate": ATE(),
    "uncentred": ATE(centre=False),
    "late": LATE(),
    "cate": CATE(by=["a", "b"]),
    "clate": CLATE(by="b"),
}


def batch_of(design, covariates, count, rng):
    if isinstance(design, Recommended):
        return design.redrawer(covariates, rng).many(count, rng)
    return design.redrawer(covariates, design.grouping.form(covariates, rng), rng).many(count, rng)


def assert_batch_equals_loop(estimator, sample, assignments, estimand):
    fit_batch = fit_robust if isinstance(estimator, Robust) else fit_paper
    batch = fit_batch(estimator, sample, assignments, estimand)
    for place in range(len(assignments)):
        assignment = assignments[place]
        alone = estimator.fit(sample.observe(assignment.treatment, assignment.share), assignment, estimand)
        for field in ("estimate", "se_finite", "se_super", "freedom"):
            if getattr(alone, field) is not None:
                np.testing.assert_allclose(getattr(batch, field)[:, place], getattr(alone, field), 1e-10, 1e-10)
        if alone.warning is not None:
            assert batch.warned[place] == bool(alone.warning)


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("design", DESIGNS)
def test_batched_and_looped_fits_agree(rng, trial_units, design, estimand):
    """With 101 units, most designs have a group of leftovers. Eleven assignments do not fill their second pack."""
    sample = trial_units(rng, 101)
    assignments = batch_of(DESIGNS[design], sample.covariates, 11, rng)
    for estimator in (Unadjusted(), Adjusted(), Adjusted(["a", "c"]), Robust(), Robust("c"), Robust(adjust=False)):
        assert_batch_equals_loop(estimator, sample, assignments, ESTIMANDS[estimand])
    assert_batch_equals_loop(Robust(), sample, assignments, Weighted("w", ESTIMANDS[estimand]))
    if not ESTIMANDS[estimand].among_compliers:
        assert_batch_equals_loop(Adjusted(one_step=True), sample, assignments, ESTIMANDS[estimand])


@given(st.integers(12, 60), st.sampled_from(["1/2", "1/3", "3/4"]), st.integers(1, 3), st.integers(0, 2**32))
def test_they_agree_in_small_skewed_trials_with_ties_and_strata(n, share, strata, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.integers(4, size=n), rng.normal(size=n), np.arange(n) % strata])
    y0 = 70 + np.exp(x[:, 1] + rng.normal(size=n))
    sample = simstudy.Sample(simstudy.Covariates(x, ("a", "b", "site")), y0, y0 + rng.normal(size=n))
    assignments = batch_of(Stratified(Grouping("a", "site", share), BestOf(3), "b"), sample.covariates, 3, rng)
    for estimator in (Unadjusted(), Adjusted(), Robust()):
        assert_batch_equals_loop(estimator, sample, assignments, ATE())


@given(st.integers(1, 1000), st.integers(2, 10**6))
def test_batches_cover_the_assignments_and_stay_small(count, n):
    sizes = batch_sizes(count, n)
    assert sum(sizes) == count and min(sizes) > 0
    assert max(sizes) <= LARGEST_BATCH and max(sizes) * n <= max(2**18, 8 * n)


def every_assignment(assignments):
    """The same groups and numbers treated, with every choice of units once."""
    example = assignments.example
    groups = [np.flatnonzero(example.drawn_in == group) for group in np.unique(example.drawn_in)]
    choices = itertools.product(*(itertools.combinations(units, example.treatment[units].sum()) for units in groups))
    return np.array([np.isin(np.arange(len(example.treatment)), np.concatenate(one)) for one in choices], np.int8)


def with_treatments(assignments, treatments):
    ones = np.ones(len(treatments), np.int64)
    return Assignments(
        assignments.example, Draws(treatments, ones, 0 * ones, {}), assignments.unrestricted, assignments.mirrored
    )


def control_totals(estimator, sample, assignments, estimand):
    influences = estimand.arm_influence(sample, assignments.example.share)
    gap = np.full(len(influences[0]), 0.7)
    return controls.from_assignments(assignments, basis_for(estimator, sample, assignments), influences, gap)


@pytest.mark.parametrize("estimand", ["ate", "late", "cate"])
@pytest.mark.parametrize("grouping", [Grouping(), Grouping("a"), Grouping("a", share="1/3")], ids=repr)
def test_the_controls_sum_to_zero_over_every_assignment(rng, trial_units, grouping, estimand):
    sample = trial_units(rng, 13)
    drawn = batch_of(Stratified(grouping, adjust_for="c"), sample.covariates, 1, rng)
    every = with_treatments(drawn, every_assignment(drawn))
    for estimator in (Unadjusted(), Adjusted()):
        assert np.abs(control_totals(estimator, sample, drawn, ESTIMANDS[estimand])).min() > 1e-4
        assert np.abs(control_totals(estimator, sample, every, ESTIMANDS[estimand])).max() < 1e-9 * len(every)


def test_under_rerandomization_they_sum_to_zero_over_the_accepted_assignments(rng, trial_units):
    sample = trial_units(rng, 12)
    drawn = batch_of(Stratified(Grouping("a"), Mahalanobis(acceptance_rate=0.4), "b"), sample.covariates, 2000, rng)
    accepted = with_treatments(drawn, np.unique(drawn.treatments, axis=0))
    assert 2 < len(accepted) < 2**6
    assert abs(control_totals(Unadjusted(), sample, drawn, ATE())[controls.SUPER]) > 1e-4
    assert np.abs(control_totals(Unadjusted(), sample, accepted, ATE())).max() < 1e-10


@pytest.mark.parametrize(
    "design",
    [Stratified(Grouping("a", share="1/3"), BALANCE, "b"), Stratified(Grouping("a"), Propensity(threshold=1.0), "b")],
    ids=["mirror images are no candidates", "the criterion need not be symmetric"],
)
def test_there_is_no_control_where_its_mean_is_unknown(rng, trial_units, design):
    sample = trial_units(rng, 60)
    assert not control_totals(Unadjusted(), sample, batch_of(design, sample.covariates, 5, rng), ATE()).any()


def test_for_a_difference_in_means_the_controls_leave_neymans_variance(rng, trial_units):
    sample = trial_units(rng, 40)
    drawn = batch_of(Stratified(), sample.covariates, 3, rng)
    effects = sample.y1 - sample.y0
    errors = fit_paper(Unadjusted(), sample, drawn, ATE()).estimate[0] - effects.mean()
    neyman = sample.y1.var(ddof=1) / 20 + sample.y0.var(ddof=1) / 20 - effects.var(ddof=1) / 40
    totals = control_totals(Unadjusted(), sample, drawn, ATE())[:, 0]
    assert (np.sum(errors**2) - totals[controls.FINITE]) / 3 == pytest.approx(neyman)
    assert (np.sum((errors + 0.7) ** 2) - totals[controls.SUPER]) / 3 == pytest.approx(neyman + 0.7**2)


def test_the_sampling_control_sums_to_zero_over_every_sample():
    effects = np.array([0.0, 1.0, 7.0])
    dgp = simstudy.Dominant()
    found = []
    for chosen in itertools.product(effects, repeat=4):
        sample = simstudy.Sample(np.zeros((4, 1)), np.ones(4), 1 + np.array(chosen))
        gap = np.array([np.mean(chosen) - effects.mean()])
        found.append(controls.from_sampling(dgp, ATE(), sample, gap))
    assert np.std(found) > 1 and np.sum(found) == pytest.approx(0, abs=1e-9)
    assert not controls.from_sampling(object(), ATE(), sample, gap).any()
    assert not controls.from_sampling(dgp, LATE(), sample, gap).any()
