"""Estimates against textbook formulas, and coverage and size by simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from dgps.stand_in import stand_in_experiment
from runners import analyze, assign
from simstudy import InputError

DESIGN = {"id": "id", "match_on": "score", "balance": "age,income,town", "seed": 1}


def test_an_outcome_may_share_a_covariates_name_but_not_its_values(units):
    record = assign(units, **DESIGN).record
    with pytest.raises(InputError, match="equals a covariate"):
        analyze(units, "income", design=record)
    later = analyze(units.assign(income=units["y"]), "income", design=record)
    assert later.estimates.equals(analyze(units, "y", design=record).estimates)


def test_textbook_estimates_and_errors(units, rng):
    units["d"] = rng.permutation(120) < 36
    treated, control = units["y"][units["d"]], units["y"][~units["d"]]
    neyman = treated.var() / 36 + control.var() / 84
    row = analyze(units, "y", treatment="d").estimates.iloc[0]
    assert row["se_finite"] == row["se_super"] == pytest.approx(neyman**0.5)
    row = analyze(units, "y", treatment="d", large_sample=True).estimates.iloc[0]
    assert row["estimate"] == row["unadjusted"] == pytest.approx(treated.mean() - control.mean())
    assert row["se_finite"] ** 2 == pytest.approx(neyman - (treated.std() - control.std()) ** 2 / 120)
    assert row["se_super"] == pytest.approx(neyman**0.5, rel=0.02)

    units["block"] = np.arange(120) < 80
    units["d"] = np.concatenate([rng.permutation(80) < 16, rng.permutation(40) < 20])
    units["y"] += 20 * units["block"]
    means = units.groupby(["block", "d"])["y"].mean().unstack()
    result = analyze(units, "y", treatment="d", group="block")
    assert result.estimates["estimate"][0] == pytest.approx((means[True] - means[False]) @ [1 / 3, 2 / 3])
    assert "from 0.20 to 0.50" in result.notes[0]


def test_attrition_takeup_and_heterogeneity(units, rng):
    assigned = assign(units, **DESIGN)
    data = assigned.data.assign(took=assigned.data["treatment"] * (rng.random(120) < 0.8))
    found = analyze(data, "y", design=assigned.record, takeup="took", heterogeneity="urban").estimates.set_index("term")
    assert list(found.index) == ["intercept", "urban", "late", "itt"]
    first_stage = sm.OLS(data["took"], sm.add_constant(data["treatment"])).fit().params.iloc[1]
    assert found["unadjusted"]["late"] == pytest.approx(found["unadjusted"]["itt"] / first_stage)
    for took in (0, data["treatment"] * (data["group"] == 1)):
        with pytest.raises(InputError, match="too weak an instrument"):
            analyze(data.assign(took=took), "y", design=assigned.record, takeup="took")
    lost = data.index[data["treatment"] == 1][:3]
    notes = analyze(data.drop(lost), "y", design=assigned.record, test=9).notes
    assert "3 of 60 treated and 0 of 60 control" in notes[0] and "3 group(s) with one arm only" in notes[1]


def test_one_armed_groups_with_no_neighbour_do_not_bias(rng):
    groups = np.repeat(np.arange(80), [8] * 40 + [2] * 40)
    treated = np.concatenate([np.tile([1, 1, 0, 0, 0, 0, 0, 0], 40), np.tile([1, 0, 0, 0], 20)])
    result = analyze(
        pd.DataFrame({"g": groups, "d": treated, "y": 2.0 * (groups >= 40)}), "y", treatment="d", group="g"
    )
    assert result.estimates["estimate"][0] == pytest.approx(0, abs=1e-12) and "40 unit(s)" in result.notes[0]


@pytest.mark.parametrize(
    ("large_sample", "notes"), [(False, []), (True, ["Not adjusted for, as matching absorbs them: score."])]
)
def test_adjusting_for_a_matching_covariate_changes_nothing(units, large_sample, notes):
    assigned = assign(units, **DESIGN)
    plain, more = (
        analyze(assigned.data, "y", design=assigned.record, adjust=names, large_sample=large_sample)
        for names in (None, "score")
    )
    assert more.estimates.equals(plain.estimates) and more.notes == notes


@pytest.fixture
def baseline(request):
    """Real covariates where the file is at hand, and the stand-in's otherwise."""
    try:
        frame = pd.read_stata(request.getfixturevalue("real_file"))
    except pytest.skip.Exception:
        frame = stand_in_experiment()
    return frame[["s_hsgrade3", "s_male", "s_age", "s_attempted_credits"]].astype(float).set_axis(list("abcd"), axis=1)


@pytest.mark.parametrize("clustered", [False, True])
def test_intervals_cover_and_are_no_wider_than_they_need_be(baseline, rng, clustered):
    reps = 300
    rows = []
    for seed in range(reps):
        frame = baseline.sample(300 if clustered else 151, replace=True, random_state=seed).reset_index(drop=True)
        frame["school"] = frame.index
        if clustered:
            frame["school"] = np.minimum(frame.index, rng.integers(60, size=len(frame)))
        shock = rng.normal(size=(2, 300))[:, frame["school"]]
        effect = 1 + shock[1] / 2
        cluster = "school" if clustered else None
        assigned = assign(frame, match_on="a", balance="b,c,d", accept=0.05, seed=seed, cluster=cluster)
        untreated = 70 + frame["a"] / 5 + frame["b"] + shock[0] + rng.normal(size=len(frame))
        data = assigned.data.assign(y=untreated + effect * assigned.data["treatment"])
        truth_finite = pd.Series(effect).groupby(frame["school"]).mean().mean()
        rows.append(analyze(data, "y", design=assigned.record).estimates.assign(truth_finite=truth_finite))
    found = pd.concat(rows).assign(truth_super=1.0)
    for target in ("finite", "super"):
        truth = found[f"truth_{target}"]
        coverage = truth.between(found[f"low_{target}"], found[f"high_{target}"]).mean()
        assert abs(coverage - 0.95) < 3 * (0.95 * 0.05 / reps) ** 0.5
        # The finite variance is a bound. Here it exceeds the true one by about 3%.
        claimed_over_real = (found[f"se_{target}"] ** 2).mean() / ((found["estimate"] - truth) ** 2).mean()
        assert abs(np.log(claimed_over_real)) < 0.03 + 3.5 * (2 / reps) ** 0.5


def test_the_randomization_test_holds_its_size(baseline, rng):
    frame, p_values = baseline.head(61), []
    frame = frame.assign(y=frame["a"] / 5 + frame["c"] ** 2 / 10 + rng.standard_t(3, 61))
    for seed in range(300):
        assigned = assign(frame, match_on="a", balance="c,d", accept=0.2, seed=seed)
        p_values.append(analyze(assigned.data, "y", design=assigned.record, test=19, seed=seed).estimates["p_value"][0])
    for level in (0.05, 0.5):
        assert abs(np.mean(np.array(p_values) <= level + 1e-9) - level) < 3.5 * (level * (1 - level) / 300) ** 0.5
