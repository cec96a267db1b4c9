"""DataFrames, several outcomes, unequal probabilities, clusters and attrition."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from simstudy import ATE, CATE, LATE, Adjusted, Assignment, Covariates, InputError, Robust, Sample, Unadjusted


@pytest.fixture
def people(rng):
    n = 90
    columns = {"age": rng.integers(18, 70, n), "town": rng.choice(["port", "hill", "lake"], n)}
    return pd.DataFrame(columns | {"urban": rng.random(n) < 0.5, "score": rng.normal(size=n)})


def test_a_frames_names_and_text_reach_a_design(people, rng):
    covariates = Covariates(people)
    assert covariates.names == ("age", "town=lake", "town=port", "urban", "score")
    assert np.array_equal(covariates.select("town"), pd.get_dummies(people["town"], drop_first=True))
    assert covariates.expand("town*age") == ("town=lake*age", "town=port*age")
    pd.testing.assert_frame_equal(covariates.frame, people.astype({"town": "category"}), check_categorical=False)
    assignment = simstudy.Stratified(simstudy.Grouping("age", strata="town")).assign(covariates, rng)
    assert people.groupby(assignment.drawn_in)["town"].nunique().max() == 1
    assert covariates.take(np.array([3, 3])).frame["town"].tolist() == [people["town"][3]] * 2


def test_the_names_of_an_arrays_columns_still_work_for_a_frame(people):
    numeric = people[["age", "score"]]
    assert np.array_equal(
        Covariates(numeric).select(["x2", "x1*x2"]), Covariates(numeric.values).select(["x2", "x1*x2"])
    )
    assert Covariates(pd.DataFrame(numeric.values)).names == ("x1", "x2")


def test_text_with_many_levels_serves_as_strata_and_takes_no_room(rng):
    village = np.char.add("v", (np.arange(1000) // 4).astype(str))
    covariates = Covariates(pd.DataFrame({"x": rng.normal(size=1000), "village": village}))
    assert covariates.names == ("x",)
    for design in (simstudy.Stratified(simstudy.Grouping(strata="village")), simstudy.Recommended(strata="village")):
        assert set(pd.Series(design.assign(covariates, rng).treatment).groupby(village).sum()) == {2}
    with pytest.raises(InputError, match="only as strata or clusters"):
        covariates.select("village")


@pytest.mark.parametrize("column", [[1.0, np.nan], ["a", None], pd.array([1, None]), pd.Categorical(["a", None])])
def test_a_missing_covariate_is_refused_by_name(column):
    with pytest.raises(InputError, match="'age' has 1 missing"):
        Covariates(pd.DataFrame({"age": column}))


def test_several_outcomes_keep_their_names_and_our_estimators_refuse_them(people):
    control = pd.DataFrame({"time": np.arange(90.0), "event": True})
    sample = Sample(people, control, control.assign(time=-1.0))
    assignment = Assignment(np.arange(90) % 2)
    data = sample.observe(assignment.treatment, 0.5)
    assert list(data.frame) == [*people, "treatment", "time", "event"]
    assert data.frame["time"].tolist()[:4] == [0, -1, 2, -1]
    for estimator in (Unadjusted(), Robust(), simstudy.Lin(), simstudy.PairedT()):
        with pytest.raises(InputError, match="one outcome for each unit"):
            estimator.fit(data, assignment, ATE())
    with pytest.raises(InputError, match="in that order"):
        Sample(people, control, control[["event", "time"]])


def coins(rng, n):
    """The units that are likeliest to be treated have the highest outcomes, which are skewed."""
    x = rng.normal(size=(n, 2))
    probability = np.clip(0.5 + 0.2 * x[:, 0], 0.15, 0.85)
    y0 = np.exp(0.5 * x[:, 0]) + x[:, 1] + rng.normal(size=n)
    complies = 1.0 * (rng.random(n) < 0.8)
    sample = Sample(x, y0, y0 + complies * (1 + x[:, 0]), takeup0=np.zeros(n), takeup1=complies)
    assignment = Assignment(rng.random(n) < probability, h=x, probability=probability)
    return sample, sample.observe(assignment.treatment, 0.5, probability), assignment


@given(st.integers(20, 80), st.floats(0.1, 0.9), st.integers(0, 2**32))
def test_own_probabilities_give_weighted_least_squares(n, share, seed):
    _, data, assignment = coins(np.random.default_rng(seed), n)
    data, assignment = replace(data, share=share), replace(assignment, share=share)
    if np.bincount(data.treatment, minlength=2).min() < 5:
        return
    centred = assignment.h - assignment.h.mean(axis=0)
    plain = sm.add_constant(data.treatment)
    interacted = np.column_stack([plain, centred, centred * data.treatment[:, None]])
    for estimator, x in ((Unadjusted(), plain), (Robust(adjust=False), plain), (Adjusted(), interacted)):
        peer = sm.WLS(data.outcome, x, weights=np.abs(data.contrast)).fit(cov_type="HC2")
        fit = estimator.fit(data, assignment, ATE())
        assert (fit.estimate[0], fit.se_finite[0]) == pytest.approx((peer.params[1], peer.bse[1]))
    assert simstudy.Lin(covariates=[]).fit(data, assignment, ATE()).estimate == pytest.approx(
        Unadjusted().fit(data, assignment, ATE()).estimate
    )


@pytest.mark.parametrize(("estimand", "truth"), [(ATE(), 0.8), (LATE(), 1.0)], ids=["ate", "late"])
def test_with_own_probabilities_the_intervals_cover(rng, estimand, truth):
    reps = 500
    covered = []
    for _ in range(reps):
        _, data, assignment = coins(rng, 300)
        ends = [estimator.fit(data, assignment, estimand).interval() for estimator in (Unadjusted(), Robust())]
        covered.append([low[-1] <= truth <= high[-1] for low, high in ends])
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() < 3 * (0.95 * 0.05 / reps) ** 0.5


def test_with_own_probabilities_a_slope_says_that_it_covers_too_rarely(rng):
    """docs/data.md gives 0.90 to 0.95."""
    reps = 500
    fits = [Robust().fit(*coins(rng, 300)[1:], CATE()) for _ in range(reps)]
    cover = np.mean([low[-1] <= 0.8 <= high[-1] for low, high in (fit.interval() for fit in fits)])
    assert cover > 0.92 - 3 * (0.92 * 0.08 / reps) ** 0.5
    assert all("cover too rarely" in fit.caveat for fit in fits)


def test_probabilities_that_the_groups_explain_change_nothing(rng, observed):
    groups = np.repeat([0, 1], 20)
    treatment = np.r_[np.arange(20) < 5, np.arange(20) < 15]
    blocked = Assignment(treatment, groups=groups)
    declared = replace(blocked, probability=np.where(groups, 0.75, 0.25))
    data = observed(blocked, rng.normal(size=40) + treatment * groups)
    by_group = Robust().fit(data, blocked, ATE()).estimate
    for estimator in (Robust(), Unadjusted(), simstudy.StrataFixedEffects(), simstudy.Lin(), simstudy.PairedT()):
        assert estimator.fit(data, declared, ATE()).estimate == pytest.approx(by_group)


@pytest.mark.parametrize("probability", [[0.5, 0.5, 0, 0.5], [0.5, 0.5, 1, 0.5], [0.5, 0.5], 0.5])
def test_a_probability_that_cannot_be_inverted_is_refused(probability):
    with pytest.raises(InputError, match="probability"):
        Assignment([0, 1, 0, 1], probability=probability)


def as_numbers(fit):
    return [fit.estimate[0], fit.se_finite[0], fit.se_super[0]]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("share", ["1/2", "1/3"])
def test_a_study_treats_attrition_and_clusters_as_analyze_does(rng, share, clustered):
    n = 400
    frame = pd.DataFrame({"x": rng.normal(size=n), "school": rng.integers(60, size=n) if clustered else np.arange(n)})
    options = {"cluster": "school"} if clustered else {}
    assigned = simstudy.assign(frame, match_on="x", treated=share, seed=1, **options)
    assignment = assigned.record.assignment()
    if clustered:
        place = pd.Index(assigned.record.units).get_indexer(frame["school"].astype(str))
        assignment = replace(assignment.take(place), cluster=place, regroup=assignment.regroup)
    y0 = frame["x"] + rng.normal(size=n)
    stays = (rng.random(n) < 0.8) & (frame["school"] % 7 > 0)
    data = Sample(frame, y0, y0 + 1, seen0=stays, seen1=stays).observe(assignment.treatment, assignment.share)
    assert np.array_equal(np.isnan(data.outcome), ~stays)

    table = assigned.data.assign(y=data.outcome)
    real = simstudy.analyze(table, "y", design=assigned.record, weight_by="rows" if clustered else None).estimates
    expected = real[["estimate", "se_finite", "se_super"]].iloc[0].tolist()
    assert as_numbers(Robust().fit(data, assignment, ATE())) == pytest.approx(expected)


def test_with_clusters_the_estimate_is_the_difference_between_the_arms_units(rng):
    school = rng.integers(30, size=500)
    covariates = Covariates(
        pd.DataFrame({"school": school.astype(str).astype(object) + "a", "x": rng.normal(size=500)})
    )
    assignment = simstudy.Clustered("school").assign(covariates, rng)
    assert set(pd.Series(assignment.treatment).groupby(school).nunique()) == {1} and assignment.h.size == 0
    y = rng.normal(size=30)[school] + rng.normal(size=500)
    data = Sample(covariates, y, y + 1).observe(assignment.treatment, assignment.share)
    peer = sm.OLS(data.outcome, sm.add_constant(data.treatment)).fit(cov_type="cluster", cov_kwds={"groups": school})
    fit = simstudy.Lin("HC0").fit(data, assignment, ATE())
    stata_factor = 30 / 29 * 499 / 498
    assert (fit.estimate[0], fit.se_finite[0] ** 2 * stata_factor) == pytest.approx((peer.params[1], peer.bse[1] ** 2))
    with pytest.raises(InputError, match="that a cluster's units share"):
        Robust().fit(data, assignment, CATE(by="x"))
    with pytest.raises(InputError, match="must have the same treatment"):
        Robust().fit(data, replace(assignment, cluster=np.arange(500) // 5), ATE())


def test_true_values_are_about_all_units_whoever_drops_out(rng):
    y0 = rng.normal(size=50)
    whole = Sample(rng.normal(size=50), y0, 2 * y0)
    thinned = replace(whole, seen0=y0 > 0, seen1=y0 < 1)
    assert ATE().value(thinned, 0.5) == ATE().value(whole, 0.5)
    assert np.array_equal(ATE().arm_influence(thinned, 0.5), ATE().arm_influence(whole, 0.5))
    with pytest.raises(InputError, match="true and false"):
        replace(whole, seen0=y0, seen1=y0)


def test_a_simulated_truth_allows_for_units_that_come_in_clusters(monkeypatch):
    monkeypatch.setattr("simstudy.truth.BATCH_SIZE", 5000)

    class Villages:
        def sample(self, n, rng):
            return Sample(np.zeros(n), np.zeros(n), rng.normal(size=n // 50).repeat(50))

    assert simstudy.superpopulation_value(Villages(), ATE()).mcse[0] == pytest.approx(1000**-0.5, rel=3 / 18**0.5)
