import csv
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import designs
from dgps.stand_in import stand_in_experiment
from runners import advise, analyze, assign, verify
from runners.field import writer
from runners.files import as_text
from simstudy import InputError

DESIGN = {"id": "id", "match_on": "score", "balance": "age,income,town", "seed": 1}
ASSIGN = "assign u.csv --id id --match-on score --balance age,income,town --seed 1 --out a.csv"


def arms(frame, **changes):
    return assign(frame, **DESIGN | changes).data.set_index("id")["treatment"].sort_index()


def test_assign_verify_and_analyze(cli, units):
    units.to_csv("u.csv", index=False)
    assert "proved optimal" in cli(ASSIGN).out
    written = pd.read_csv("a.csv")
    pd.testing.assert_frame_equal(written[list(units)], units)
    assert written.groupby("group")["treatment"].agg(["size", "sum"]).drop_duplicates().to_numpy().tolist() == [[2, 1]]
    assert Path("a.love.png").exists() and len(pd.read_csv("a.balance.csv")) == 5
    assert "never overwritten" in cli(ASSIGN, "--seed", 2, status=2).err
    assert "input file" in cli(ASSIGN, "--out", "u.csv", "--force", status=2).err
    assert all("Verified" in cli(f"verify {name} --design a.json").out for name in ("u.csv", "a.csv"))

    written.assign(y=written["y"] + 3 * written["treatment"])[["id", "y"]].iloc[::-1].to_csv("y.csv", index=False)
    (row,) = json.loads(cli("analyze y.csv --outcome y --design a.json --json --test 99").out)["estimates"]
    assert list(row)[:5] == ["term", "estimate", "unadjusted", "se_finite", "se_super"]
    assert abs(row["estimate"] - 3) < 4 * row["se_finite"] and row["p_value"] == 0.01
    assert "Use the finite interval" in cli("analyze y.csv --outcome y --design a.json").out

    written.assign(treatment=1 - written["treatment"]).to_csv("bad.csv", index=False)
    assert "differs in 120" in cli("verify bad.csv --design a.json", status=1).out
    assert "differs from the record" in cli("analyze bad.csv --outcome y --design a.json", status=2).err
    Path("a.json").write_text(Path("a.json").read_text().replace('"seed": 1', '"seed": 2'))
    assert "was changed" in cli("verify u.csv --design a.json", status=2).err


@pytest.mark.parametrize(
    "options",
    [
        "best-of",
        "propensity --splines 4",
        "linear-density",
        "density",
        'minimax --beliefs {"low":0,"high":1}',
        "mahalanobis --threshold 1",
    ],
)
def test_any_criterion_can_be_redrawn_from_the_record(cli, units, options):
    units.to_csv("u.csv", index=False)
    cli(f"{ASSIGN} --balance age,income --criterion {options}", *["--accept", "1/10"] * ("threshold" not in options))
    assert "Verified" in cli("verify a.csv --design a.json").out
    assert "p = " in cli("analyze a.csv --outcome y --design a.json --test 5").out


def test_a_criterion_with_users_code_must_be_passed_again(units):
    criterion = designs.Custom(lambda x: np.abs(x).max(), acceptance_rate=0.1)
    assigned = assign(units, **DESIGN, criterion=criterion)
    assert verify(units, assigned.record, criterion) == []
    with pytest.raises(InputError, match="criterion="):
        verify(units, assigned.record)


def test_ids_and_text_are_written_back_as_they_came(cli, units):
    ids = ["9007199254740992", "9007199254740993", "007", "7", "NA", "1e3", "=cmd()"]
    units.assign(id=[*ids, *units["id"][7:]], note="=1+1", delta=-1.5).to_csv("u.csv", index=False)
    cli(ASSIGN)
    written = pd.read_csv("a.csv", dtype=str, keep_default_na=False)
    assert written["id"][:7].tolist() == [*ids[:6], "'=cmd()"]
    assert (written["note"][0], written["delta"][0]) == ("'=1+1", "-1.5")
    cli(ASSIGN, "--out", "b.xlsx")
    sheet = openpyxl.load_workbook("b.xlsx").active
    assert [str(cell.value) for cell in sheet["A"][1:8]] == ids and sheet["H2"].data_type == "s"
    assert all("Verified" in cli(f"verify {name} --design a.json").out for name in ("a.csv", "b.xlsx"))


@pytest.mark.parametrize("out", ["a.csv", "a.xlsx"])
def test_output_reads_back_as_its_input(cli, units, out):
    odd = {"income": [f"-${x:.2f}".replace(".", ",") for x in units["income"]], "town": "+" + units["town"]}
    units.assign(**odd, age=[f"{x}.125" for x in units["age"]]).to_csv("u.csv", index=False, sep=";", decimal=",")
    cli(ASSIGN, "--decimal", ",", "--out", out)
    assert "Verified" in cli(f"verify {out} --design a.json --decimal ,").out
    assert out == "a.csv" or openpyxl.load_workbook(out).active["C2"].value == f"{units['age'][0]}.125"


def test_a_column_of_lists_is_carried_along_but_not_used(cli, units):
    units.assign(tags=[[1, 2]] * len(units)).to_parquet("u.parquet")
    assert "holds lists" in cli("assign u.parquet --balance tags --out a.csv", status=2).err
    cli("assign u.parquet --balance age --out a.csv")
    assert set(pd.read_csv("a.csv")["tags"]) == {"[1, 2]"}


def test_an_outcome_may_share_a_covariates_name_but_not_its_values(units):
    record = assign(units, **DESIGN).record
    with pytest.raises(InputError, match="equals a covariate"):
        analyze(units, "income", design=record)
    later = analyze(units.assign(income=units["y"]), "income", design=record)
    assert later.estimates.equals(analyze(units, "y", design=record).estimates)


def test_advice_keeps_the_reading_options_and_names_the_rows_it_needs(cli, units):
    units.to_csv("u.csv", index=False, sep=";", decimal=",")
    line = "advise u.csv --outcome y --covariates score --reps 20 --decimal ,"
    assert "--decimal , --out" in cli(line).out
    assert "at least 200 rows" in cli(line, "--treated", "1/50", status=2).err
    cli(line, "--treated", "1/30")


@given(st.lists(st.text("a1.-+=@ ,;\"'\t\r\né"), min_size=1), st.sampled_from(",;\t"))
def test_text_files_equal_those_of_the_csv_module(tmp_path_factory, cells, delimiter):
    frame = pd.DataFrame({"a,b": pd.array(cells, "string[pyarrow]"), "=c": pd.Series(cells, dtype=object), "n": -1.5})
    path, expected = tmp_path_factory.getbasetemp() / "written.csv", io.StringIO()
    writer._write_delimited(frame, path, delimiter)
    rows = [frame.columns, *frame.itertuples(index=False)]
    csv.writer(expected, delimiter=delimiter).writerows(map(as_text, row) for row in rows)
    assert path.read_bytes() == expected.getvalue().encode()


def test_the_assignment_depends_on_ids_and_seed_not_on_row_order(units):
    tied = units.assign(score=units["score"] // 10)
    assert arms(tied).equals(arms(tied.sample(frac=1, random_state=1)))
    assert not arms(tied).equals(arms(tied, seed=2))
    assert arms(units, treated=0.3).equals(arms(units, treated="30%"))


def test_equal_covariates_are_not_paired_by_row_order(units):
    groups = assign(units.assign(score=1).sort_values("y"), match_on="score", seed=1).data["group"].to_numpy()
    assert len(set(groups)) == 60 and (groups[1:] == groups[:-1]).sum() < 8  # One is expected.


def test_redundant_columns_change_nothing(units):
    wide = units.assign(one=1, copy=units["score"], rural=1 - units["urban"])
    assigned = assign(
        wide, **DESIGN | {"match_on": "score,one,copy", "balance": "age,income,urban,rural,one"}, accept=0.05
    )
    assert assigned.data["treatment"].tolist() == arms(units, balance="age,income,urban", accept=0.05).tolist()
    assert "one, copy" in assigned.record.notes[0] and "rural, one" in assigned.record.notes[1]


def test_leftovers_and_missing_values_are_reported(units):
    many = pd.concat([units] * 11, ignore_index=True).head(1203).assign(id=range(1203))
    assigned = assign(many, **DESIGN, treated="3/10")
    assert len(assigned.record.leftover) == 3 and assigned.data["treatment"].sum() in (360, 361)
    units.loc[:4, ["age", "town"]] = None
    assigned = assign(units, **DESIGN | {"balance": "age"}, strata="town")
    assert (
        "5 missing value(s) of age" in assigned.record.notes[0] and "5 unit(s) have no town" in assigned.record.notes[1]
    )
    assert assigned.data.groupby("group")["town"].nunique(dropna=False).max() == 1


def test_unsorted_strata_with_an_unused_level(units):
    units["town"] = pd.Categorical(units["town"], ["Zürich", "unused", "Genève", "Bern"])
    by_town = assign(units, strata="town", seed=1).data.groupby("town", observed=True)["treatment"]
    assert ((by_town.sum() - by_town.size() / 2).abs() <= 0.5).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(id=f["id"].replace({"u001": "u000", "u003": "u002"})), {}, "duplicate IDs: 'u000', 'u002'"),
        (lambda f: f.head(1), {}, "at least 2 units"),
        (lambda f: f.head(0), {}, "at least 2 units"),
        (lambda f: f.head(7), {"treated": 0.3, "balance": None}, "at least 10 units"),
        (lambda f: f.head(50).assign(town=[f"t{i % 40}" for i in range(50)]), {}, "too many directions"),
        (lambda f: f.assign(Treatment=1), {}, "already have a column"),
        (lambda f: f, {"balance": "agee"}, "Did you mean 'age'"),
        (lambda f: f, {"cluster": "urban", "strata": "town"}, "varies within cluster"),
    ],
)
def test_bad_input(units, change, options, message):
    with pytest.raises(InputError, match=message):
        assign(change(units), **DESIGN | options)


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


@pytest.fixture
def baseline(request):
    """Real covariates where the file is at hand, and the stand-in's otherwise."""
    try:
        frame = pd.read_stata(request.getfixturevalue("real_file"))
    except pytest.skip.Exception:
        frame = stand_in_experiment()
    return frame[["s_hsgrade3", "s_male", "s_age", "s_attempted_credits"]].astype(float).set_axis(list("abcd"), axis=1)


@pytest.mark.parametrize("clustered", [False, True])
def test_coverage_through_the_public_functions(baseline, rng, clustered):
    covered, reps = [], 300
    for seed in range(reps):
        frame = baseline.sample(300 if clustered else 151, replace=True, random_state=seed).reset_index(drop=True)
        frame["school"] = (
            np.minimum(np.arange(len(frame)), rng.integers(60, size=len(frame))) if clustered else frame.index
        )
        shock = rng.normal(size=(2, 300))[:, frame["school"]]
        effect = 1 + shock[1] / 2
        assigned = assign(
            frame, match_on="a", balance="b,c,d", accept=0.05, seed=seed, cluster="school" if clustered else None
        )
        y = (
            70
            + frame["a"] / 5
            + frame["b"]
            + shock[0]
            + rng.normal(size=len(frame))
            + effect * assigned.data["treatment"]
        )
        row = analyze(assigned.data.assign(y=y), "y", design=assigned.record).estimates.iloc[0]
        truths = {"finite": pd.Series(effect).groupby(frame["school"]).mean().mean(), "super": 1}
        covered.append([row[f"low_{t}"] <= truth <= row[f"high_{t}"] for t, truth in truths.items()])
    assert np.mean(covered, axis=0).min() > 0.95 - 3 * (0.95 * 0.05 / reps) ** 0.5


def test_the_randomization_test_holds_its_size(baseline, rng):
    frame, p_values = baseline.head(61), []
    frame = frame.assign(y=frame["a"] / 5 + frame["c"] ** 2 / 10 + rng.standard_t(3, 61))
    for seed in range(300):
        assigned = assign(frame, match_on="a", balance="c,d", accept=0.2, seed=seed)
        p_values.append(analyze(assigned.data, "y", design=assigned.record, test=19, seed=seed).estimates["p_value"][0])
    for level in (0.05, 0.5):
        assert abs(np.mean(np.array(p_values) <= level + 1e-9) - level) < 3.5 * (level * (1 - level) / 300) ** 0.5


def test_advice_finds_a_real_gain_and_invents_none(rng):
    frame = pd.DataFrame(rng.normal(size=(240, 7)), columns=[*"abcdef", "noise"])
    frame["y"] = 2 * np.cos(2 * frame["c"]) + frame["a"] / 2 + frame["noise"]
    real, none = (advise(frame, outcome, list("abcdef"), reps=60, accept=0.1) for outcome in ("y", "noise"))
    assert real.match_on[0] == "c" and 0.5 < real.table["sample_saved"].iloc[-1] < 0.75  # At most 1 - 1 / 3.2.
    assert none.table["sample_saved"].iloc[-1] < 0.02 and "hardly predict" in none.notes[-1]


def test_advice_works_with_one_discrete_covariate(cli, units):
    units.to_csv("u.csv", index=False)
    out = cli("advise u.csv --outcome y --covariates urban --treated 1/2 --reps 20").out
    assert "rerandomize all" in out and "Recommended" in out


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
