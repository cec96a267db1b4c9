"""Ordinary trials that release 0.1.0 got wrong, analyzed too widely, or refused. Every test here fails on it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import simstudy as s
from designs import from_groups
from runners import analyze, assign, read_table, verify

INPUTS = Path(__file__).parents[1] / "inputs"


def last_row(frame, outcome="y", **options):
    return analyze(frame, outcome, **options).estimates.iloc[-1]


def covers(row, truth, kind="finite"):
    return row[f"low_{kind}"] <= truth <= row[f"high_{kind}"]


def width(row):
    return row["high_finite"] - row["low_finite"]


def assert_covers(covered):
    assert np.mean(covered) > 0.95 - 3 * (0.95 * 0.05 / len(covered)) ** 0.5


def assert_mean(values, truth):
    assert abs(np.mean(values) - truth) < 3.5 * stats.sem(values)


def twins(rng, correlation, pairs=100):
    y = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], pairs)
    first = rng.integers(2, size=pairs)
    treated = np.column_stack([first, 1 - first])
    return pd.DataFrame({"pair": np.arange(2 * pairs) // 2, "z": treated.ravel(), "y": y.ravel()})


@pytest.mark.parametrize("large_sample", [False, True])
def test_households_as_strata_give_no_bias(rng, large_sample):
    sizes = rng.integers(1, 9, 2000)
    frame = pd.DataFrame({"household": np.repeat(np.arange(2000), sizes)})
    frame["y"] = np.repeat(sizes, sizes) / 2 + rng.normal(size=len(frame))
    rows = []
    for seed in range(30):
        assigned = assign(frame, strata="household", treated="1/4", seed=seed)
        rows.append(last_row(assigned.data, design=assigned.record, large_sample=large_sample))
    assert_mean([row["estimate"] for row in rows], 0)


def test_given_pairs_that_differ_within_are_covered(rng):
    rows = [last_row(twins(rng, -0.5), treatment="z", group="pair") for _ in range(400)]
    assert_covers([covers(row, 0) for row in rows])
    assert "only widens" not in " ".join(from_groups.__doc__.split())


@pytest.mark.parametrize("correlation", [0.8, 0.9])
def test_given_pairs_get_the_paired_t_interval(rng, correlation):
    frame = twins(rng, correlation)
    row = last_row(frame, treatment="z", group="pair")
    expected = stats.ttest_rel(frame["y"][frame["z"] == 1], frame["y"][frame["z"] == 0]).confidence_interval()
    for target in ("finite", "super"):
        assert [row[f"low_{target}"], row[f"high_{target}"]] == pytest.approx(list(expected))


def rare_outcome_rejection_rate(treated, controls):
    """Exact, over both arms' numbers of events at a rate of 5%. An interval that is missing does not reject."""
    rate = 0.0
    for a, b in np.ndindex(treated + 1, controls + 1):
        chance = stats.binom.pmf(a, treated, 0.05) * stats.binom.pmf(b, controls, 0.05)
        if chance > 1e-5:
            y = np.r_[np.arange(treated) < a, np.arange(controls) < b] * 1.0
            row = last_row(pd.DataFrame({"z": np.arange(len(y)) < treated, "y": y}), treatment="z")
            rate += chance * (row["low_finite"] > 0 or row["high_finite"] < 0)
    return rate


@pytest.mark.parametrize(("treated", "controls"), [(20, 20), (50, 50), (20, 180)])
def test_a_rare_outcome_is_not_rejected_too_often(treated, controls):
    assert rare_outcome_rejection_rate(treated, controls) <= 0.065


@pytest.mark.parametrize(("treated", "controls", "events"), [(50, 50, 3), (20, 180, 12)])
def test_an_arm_with_no_events_gets_a_notice_and_intervals_that_hold(treated, controls, events):
    frame = pd.DataFrame({"z": [1] * treated + [0] * controls, "y": np.arange(treated + controls)[::-1] < events})
    result = analyze(frame.astype(int), "y", treatment="z", test=999)
    row = result.estimates.iloc[0]
    assert any(note.startswith("Few events") and "--test" in note for note in result.notes)
    assert covers(row, 0) and covers(row, 0, "randomization")


def test_the_missing_flag_is_balanced_and_adjusted_for():
    frame = read_table(INPUTS / "missing_flag.csv")
    estimates = []
    for seed in range(60):
        assigned = assign(frame, id="id", match_on="score", balance="income,age", seed=seed)
        estimates.append(last_row(assigned.data, "endline", design=assigned.record)["estimate"])
    assert "income (missing)" in assigned.record.h_names
    assert np.std(estimates, ddof=1) < 0.061 * (1 + 3 / 120**0.5)


def test_the_missing_flag_is_matched_on_and_listed_so(cli):
    out = cli("assign --id id --match-on income --seed 1 --out o.csv", INPUTS / "ext_missing.dta").out
    assert "rerandomized" not in out
    assert pd.read_csv("o.balance.csv").set_index("covariate")["role"].to_dict() == {
        "income": "matched",
        "income (missing)": "matched",
    }
    written = pd.read_csv("o.csv", na_values=[".d", ".r"])
    assert (written["income"].isna().groupby(written["group"]).sum() == 2).any()


def test_a_covariate_that_was_dropped_is_not_listed_as_used(units):
    balance = assign(units.assign(copy=units["age"]), match_on="score", balance="age,copy", seed=1).balance
    assert balance["role"].tolist() == ["matched", "rerandomized", "not used"]


def test_a_real_level_is_the_reference_and_each_subgroup_is_shown():
    frame = pd.read_csv(INPUTS / "by_missing.csv")
    found = analyze(frame, "y", treatment="z", heterogeneity="sex").estimates.set_index("term")
    arms = frame.groupby(["sex", "z"])["y"].agg(["mean", "sem"])
    effects = arms["mean"].unstack().diff(axis=1)[1]
    assert found["estimate"]["sex=male"] == pytest.approx(effects["male"] - effects["female"])
    assert found["se_finite"]["sex=male"] == pytest.approx(np.linalg.norm(arms["sem"]))
    assert found["estimate"][["ate if sex=female", "ate if sex=male"]].tolist() == pytest.approx(effects.tolist())


def test_three_missing_ages_do_not_move_the_estimate():
    frame = pd.read_csv(INPUTS / "adjust_rare_missing.csv")
    options = {"treatment": "z", "group": "village", "adjust": "age"}
    result = analyze(frame, "y", **options)
    filled = last_row(frame.fillna(frame["age"].median()), **options)
    assert result.estimates["estimate"][0] == pytest.approx(filled["estimate"])
    assert result.estimates["se_finite"][0] == pytest.approx(filled["se_finite"])
    assert abs(filled["estimate"] - filled["unadjusted"]) < 0.1 * filled["se_finite"]
    assert any("handful" in note and "age (missing)" in note for note in result.notes)


def test_an_awkward_share_gets_small_matched_groups():
    frame = read_table(INPUTS / "plain.csv")
    treated = []
    for seed in range(200):
        assigned = assign(frame, id="id", match_on="score", treated="37/101", seed=seed)
        assert assigned.data["treatment"].sum() == 37 and assigned.data["group"].value_counts().max() == 3
        treated.append(assigned.data["treatment"])
    assert np.abs(np.mean(treated, axis=0) - 37 / 101).max() < 4 * (37 * 64 / 101**2 / 200) ** 0.5
    assert verify(frame, assigned.record) == []


@pytest.mark.parametrize("treated", [150, 75])
def test_the_first_stage_f_is_the_usual_one(treated):
    z = np.arange(300) < treated
    frame = pd.DataFrame({"z": z, "took": np.arange(300) < 7, "y": np.arange(300) % 7}).astype(int)
    usual = sm.OLS(frame["took"], sm.add_constant(frame["z"])).fit(cov_type="HC2").tvalues["z"] ** 2
    notes = analyze(frame, "y", treatment="z", takeup="took").notes
    assert any("Weak instrument" in note and f"F = {usual:.1f}" in note for note in notes)


@pytest.fixture
def fitted(rng):
    assignment = s.Assignment(rng.permutation(40) < 20, h=rng.normal(size=(40, 2)))
    return s.Observed(s.Covariates(rng.normal(size=40)), assignment.treatment, rng.normal(size=40), 0.5), assignment


@pytest.mark.parametrize("changed", ["outcome", "covariates", "h"])
def test_arrays_changed_in_place_give_the_new_estimate(fitted, changed):
    data, assignment = fitted
    estimand = s.CATE()
    before = s.Adjusted().fit(data, assignment, estimand).estimate
    {"outcome": data.outcome, "covariates": data.covariates.values, "h": assignment.h}[changed][:5] += 3
    fresh = replace(data, covariates=s.Covariates(data.covariates.values.copy()))
    expected = s.Adjusted().fit(fresh, replace(assignment), estimand).estimate
    assert s.Adjusted().fit(data, assignment, estimand).estimate == pytest.approx(expected)
    assert expected != pytest.approx(before)


@pytest.mark.parametrize("estimator", [s.Unadjusted(), s.Adjusted(), s.Lin(), s.StrataFixedEffects()])
def test_inputs_that_disagree_are_refused(fitted, estimator):
    data, assignment = fitted
    with pytest.raises(s.InputError, match="disagree on the treatment of 40"):
        estimator.fit(replace(data, treatment=1 - data.treatment), assignment, s.ATE())
    with pytest.raises(s.InputError, match=r"share of 0\.3"):
        estimator.fit(replace(data, share=0.3), assignment, s.ATE())


@pytest.mark.parametrize("level", [95, 1, 0, "0.9", float("nan")])
def test_a_level_that_is_no_probability_is_refused(fitted, level):
    with pytest.raises(s.InputError, match="between 0 and 1"):
        s.Unadjusted().fit(*fitted, s.ATE()).interval(level=level)


def matched_trial(rng, n, others, baseline_share, treated="1/2"):
    """Matched on a baseline and rerandomized on other covariates, which explain half of the rest."""
    x = pd.DataFrame(rng.normal(size=(n, 1 + others))).add_prefix("x")
    rest = (x.iloc[:, 1:].sum(axis=1) / others**0.5 + rng.normal(size=n)) * ((1 - baseline_share) / 2) ** 0.5
    assigned = assign(x, match_on="x0", balance=list(x)[1:], treated=treated, seed=int(rng.integers(10**9)))
    y = baseline_share**0.5 * x["x0"] + rest + assigned.data["treatment"]
    return assigned.data.assign(y=y), assigned.record, x - x.mean()


def lin_widths(frame, x):
    """Of the coefficients of treatment and of its products with the covariates."""
    z = frame["treatment"].to_numpy()[:, None]
    fit = sm.OLS(frame["y"].to_numpy(), np.column_stack([z, z * x, np.ones(len(x)), x]))
    return np.diff(fit.fit(cov_type="HC2", use_t=True).conf_int()).ravel()


@pytest.mark.parametrize(
    ("n", "others", "baseline_share", "treated"),
    [(40, 5, 0.8, "1/2"), (100, 10, 0.8, "1/2"), (100, 20, 0.5, "1/2"), (400, 10, 0.8, "1/2"), (81, 10, 0.8, "1/3")],
)
def test_intervals_are_about_as_tight_as_lins(rng, n, others, baseline_share, treated):
    rows, lin = [], []
    for _ in range(150):
        frame, record, x = matched_trial(rng, n, others, baseline_share, treated)
        rows.append(last_row(frame, design=record))
        lin.append(lin_widths(frame, x)[0])
    most = 1.15 if n >= 80 else 1.25  # Pairs leave half of Lin's degrees of freedom, which tells in a small trial.
    assert np.mean([width(row) for row in rows]) <= most * np.mean(lin)
    assert_covers([covers(row, 1) for row in rows])


@pytest.mark.parametrize("moderator", [0, 1])
def test_heterogeneity_is_about_as_tight_as_lins(rng, moderator):
    rows, lin = [], []
    for _ in range(100):
        frame, record, x = matched_trial(rng, 400, 5, 0.64)
        rows.append(analyze(frame, "y", design=record, heterogeneity=f"x{moderator}").estimates.iloc[1])
        lin.append(lin_widths(frame, x)[1 + moderator])
    assert np.mean([width(row) for row in rows]) <= 1.15 * np.mean(lin)
    assert_covers([covers(row, 0) for row in rows])


def test_a_binary_covariate_that_cannot_balance_exactly_is_assigned(cli):
    line = "assign --id id --match-on score --balance sex --seed 1 --out o.csv"
    assert "Acceptance rate" in cli(line, INPUTS / "balance_sex.csv").out
    written = pd.read_csv("o.csv")
    men = written[written["sex"] == "male"]["treatment"]
    assert abs(2 * men.sum() - len(men)) == 1
    # The pairs of a man and a woman must split as evenly as their odd number allows.
    mixed = (written.groupby("group")["sex"].nunique() == 2).sum()
    recorded = json.loads(Path("o.json").read_text())["acceptance"]
    assert abs(recorded["rate"] - 2 * stats.binom.pmf(mixed // 2, mixed, 0.5)) < 3 * recorded["rate_mcse"]
    assert "Verified" in cli("verify o.csv --design o.json").out


@pytest.mark.parametrize("n", [16, 20])
def test_a_small_trial_keeps_enough_assignments_for_its_test(rng, n):
    for _ in range(10):
        frame, record, _ = matched_trial(rng, n, 3, 0.5)
        assert "so that a randomization test has power" in record.notes[0]
        assert last_row(frame.assign(y=frame["y"] + 10 * frame["treatment"]), design=record, test=999)["p_value"] < 0.05


def test_a_rate_that_the_user_gives_is_obeyed_with_a_warning(rng):
    frame = pd.DataFrame(rng.normal(size=(20, 4)), columns=list("abcd"))
    record = assign(frame, match_on="a", balance="b,c,d", accept="1/500", seed=1).record
    assert record.acceptance["rate"] == 4 / 1024  # The best 3, and the third's mirror image.
    assert record.notes[0].startswith("Warning") and "4 of the 1,024" in record.notes[0]


def test_unequal_clusters_give_the_effect_on_the_average_person(rng):
    sizes = rng.choice([2, 5, 20], 60)
    school = np.repeat(np.arange(60), sizes)
    effect = ((sizes - sizes.mean()) / 10)[school]
    frame = pd.DataFrame({"school": school, "x": rng.normal(size=60)[school]})
    frame["y0"] = frame["x"] + rng.normal(size=60)[school] / 2 + rng.normal(size=len(frame))
    people, schools = [], []
    for seed in range(200):
        assigned = assign(frame, cluster="school", match_on="x", seed=seed)
        data = assigned.data.assign(y=frame["y0"] + effect * assigned.data["treatment"])
        people.append(analyze(data, "y", design=assigned.record, weight_by="rows"))
        schools.append(analyze(data, "y", design=assigned.record))
    for results, truth in ((people, effect.mean()), (schools, 0)):
        assert_mean([result.estimates["estimate"][0] for result in results], truth)
        assert_covers([covers(result.estimates.iloc[0], truth) for result in results])
    assert "average person" in people[0].notes[0] and "leave out --weight-by" in people[0].notes[0]
    assert f"{people[0].estimates['estimate'][0]:.3g}: add --weight-by rows" in schools[0].notes[0]


@pytest.mark.parametrize("cluster", [None, "school"])
def test_sampling_weights_give_the_weighted_difference(cli, rng, cluster):
    frame = pd.DataFrame({"school": np.arange(200) // 5, "w": rng.lognormal(size=200), "y": rng.normal(size=200)})
    frame["z"] = frame["school"] % 3 == 0
    frame.astype({"z": int}).to_csv("u.csv", index=False)
    line = "analyze u.csv --outcome y --treatment z --weight-by w --json"
    result = cli(line, *(["--cluster", cluster] if cluster else []))
    expected = sm.WLS(frame["y"], sm.add_constant(frame["z"] * 1.0), frame["w"]).fit().params["z"]
    assert json.loads(result.out)["estimates"][0]["unadjusted"] == pytest.approx(expected)
    assert "in proportion to w" in result.err
    frame.assign(w=frame["w"].where(frame.index != 3, -1), z=frame["z"] * 1).to_csv("u.csv", index=False)
    assert "data row(s) '4'" in cli(line, status=2).err


def test_advice_counts_clusters(cli, rng):
    school = np.arange(600) // 10
    x = rng.normal(size=60)[school]
    frame = pd.DataFrame({"school": school, "x": x, "y": x + rng.normal(size=60)[school] + rng.normal(size=600)})
    frame.to_csv("u.csv", index=False)
    out = cli("advise u.csv --outcome y --covariates x --cluster school --reps 20").out
    assert "At 60 clusters" in out and "--cluster school --out" in out
    plain_width = float(out.split("complete randomization")[1].split()[0])
    assert plain_width == pytest.approx(2 * 2.0 * 2 * frame.groupby("school")["y"].mean().std() / 60**0.5, rel=0.1)


@pytest.mark.parametrize("match_on", [None, "x"])
def test_triples_that_lose_an_arm_give_no_bias(rng, match_on):
    group = np.arange(900) // 3
    low = group < 150
    estimates = []
    for _ in range(40):
        frame = pd.DataFrame({"group": group, "z": np.arange(900) % 3 == 0, "x": rng.normal(size=900)})
        frame["y"] = np.where(rng.random(900) < np.where(low, 0.35, 0.05), np.nan, rng.normal(size=900) - 3 * low)
        estimates.append(last_row(frame, treatment="z", group="group", match_on=match_on)["estimate"])
    assert_mean(estimates, 0)


def test_the_test_says_which_units_it_cannot_use(rng):
    frame = pd.DataFrame({"household": np.r_[np.arange(40), 40 + np.arange(40) // 2], "y": rng.normal(size=80)})
    assigned = assign(frame, strata="household", seed=1)
    assert "do not use the 40 unit(s)" in analyze(assigned.data, "y", design=assigned.record, test=9).notes[-1]


def test_a_moderator_may_be_missing_just_where_the_outcome_is():
    frame = pd.read_csv(INPUTS / "by_missing.csv")
    lost = frame.assign(y=frame["y"].where(frame["sex"].notna()))
    found, expected = (analyze(f, "y", treatment="z", heterogeneity="sex").estimates for f in (lost, lost.dropna()))
    pd.testing.assert_frame_equal(found, expected)
