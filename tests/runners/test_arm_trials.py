"""Trials with named arms, factors, and shares by stratum, from a file to the estimates."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from runners import analyze, assign, read_table, verify
from simstudy import InputError

ASSIGN = "assign u.csv --id id --match-on score --balance age,income --seed 1"
ARMS = {"control": 2, "cash": 1, "training": 1}


@pytest.fixture
def file(cli, units):
    units.to_csv("u.csv", index=False)


def estimates(cli, line):
    return pd.DataFrame(json.loads(cli(f"analyze {line} --json").out)["estimates"]).set_index("term")


def test_a_three_arm_trial_goes_from_a_stata_file_to_its_effects(cli, units):
    units.to_stata("u.dta", write_index=False, version=118)
    advice = cli("advise u.dta --outcome y --covariates score,age --arms control:2,cash:1,training:1 --reps 20").out
    command = next(line for line in advice.splitlines() if "simstudy assign" in line).replace("simstudy", "")
    assert "(control: 60, cash: 30, training: 30)" in cli(command, "--id", "id", "--out", "a.dta").out
    assert "Verified" in cli("verify a.dta --design a.json").out
    trial = pd.read_stata("a.dta")
    trial["after"] = trial["y"] + trial["treatment"].map({"control": 0, "cash": 1, "training": 3})
    trial.to_stata("b.dta", version=118)
    before, after = (
        estimates(cli, f"b.dta --outcome {y} --design a.json --contrast training-cash") for y in ("y", "after")
    )
    shifts = (after["estimate"] - before["estimate"]).to_dict()
    assert shifts == pytest.approx({"cash - control": 1, "training - control": 3, "training - cash": 2})
    assert (after["simultaneous_low_finite"] < after["low_finite"]).all() and after["joint_p_value_finite"].max() < 1e-6
    tested = estimates(cli, "b.dta --outcome after --design a.json --test 99").loc["training - control"]
    assert (tested["p_value"], tested["joint_p_value_randomization"]) == (0.01, 0.02)
    assert tested["low_randomization"] < tested["estimate"] < tested["high_randomization"]


@pytest.mark.parametrize("options", [{}, {"strata": "town"}, {"cluster": "age"}])
def test_a_trial_assigned_elsewhere_gives_the_differences_in_means(units, options):
    trial = assign(units, id="id", arms=ARMS, seed=1, **options).data
    by_unit = trial.groupby("age").agg({"y": "mean", "treatment": "first"}) if "cluster" in options else trial
    cells = by_unit.assign(town=by_unit["town"] if "strata" in options else 0)
    means = cells.groupby(["town", "treatment"])["y"].mean().unstack().T @ cells["town"].value_counts(normalize=True)
    given = {"group" if key == "strata" else key: value for key, value in options.items()}
    for large_sample in (False, True):
        found = analyze(trial, "y", treatment="treatment", control="cash", large_sample=large_sample, **given).estimates
        assert found["term"].tolist() == ["control - cash", "training - cash"]
        assert found["estimate"].tolist() == pytest.approx((means[["control", "training"]] - means["cash"]).tolist())


def test_strata_clusters_leftovers_weights_and_attrition_go_together(units):
    people = pd.concat([units, units[:70]]).assign(y=lambda frame: frame["y"].mask(frame["age"] == 30))
    assigned = assign(people, cluster="id", match_on="score", balance="age", strata="town", arms="a,b,c", seed=2)
    assert assigned.record.leftover and verify(assigned.data, assigned.record) == []
    trial = assigned.data.assign(y=lambda frame: frame["y"] + 5 * (frame["treatment"] == "c"))
    found = analyze(trial, "y", design=assigned.record, weight_by="rows", test=39)
    assert np.abs(found.estimates["estimate"] - [0, 5]).lt(3 * found.estimates["se_finite"]).all()
    assert any(note.startswith("Missing outcome") for note in found.notes)


def test_a_stray_label_does_not_pass_for_an_arm(units):
    trial = assign(units, strata="town", arms="control,cash,training", seed=1).data
    trial.loc[trial.index[trial["town"] == "Bern"][:2], "treatment"] = "trainng"
    with pytest.raises(InputError, match="2 of 3 lack 'trainng', which has 2 unit"):
        analyze(trial, "y", treatment="treatment", group="town")
    assert any(note.startswith("Warning: Only 2 row") for note in analyze(trial, "y", treatment="treatment").notes)
    mended = analyze(trial, "y", treatment="treatment", group="town", missing="treatment=trainng")
    assert mended.estimates["n"].tolist() == [118, 118]


def test_factors_get_columns_and_terms(cli, file):
    cli(ASSIGN, "--factors=cash,training", "--out=a.csv")
    trial = pd.read_csv("a.csv")
    assert trial.groupby(["cash", "training"]).size().tolist() == [30] * 4
    trial.assign(z=trial["y"] + trial["cash"] + 2 * trial["cash"] * trial["training"]).to_csv("b.csv", index=False)
    for design in ("--design a.json", "--factors cash,training --group group"):
        before, after = (estimates(cli, f"b.csv --outcome {y} {design}")["estimate"] for y in "yz")
        assert (after - before).to_dict() == pytest.approx({"cash": 2, "training": 1, "cash x training": 2})
    trial.assign(cash=1).to_csv("c.csv", index=False)
    assert "cash column differs in 60" in cli("verify c.csv --design a.json", status=1).out


@pytest.mark.parametrize("out", ["a.csv", "a.xlsx", "a.dta", "a.parquet"])
def test_labels_stay_text(cli, file, out):
    cli(ASSIGN, "--arms", "0,007,=1+1,$x_1$", "--out", out)
    assert set(read_table(out)["treatment"].str.lstrip("'")) == {"0", "007", "=1+1", "$x_1$"}
    assert "Verified" in cli(f"verify {out} --design a.json").out
    assert "=1+1 - 0" in cli(f"analyze {out} --outcome y --design a.json").out
    assert out != "a.xlsx" or {cell.data_type for cell in openpyxl.load_workbook(out).active["H"]} == {"s"}


def test_two_named_arms_keep_all_that_two_arms_have(units):
    named, plain = (assign(units, id="id", match_on="score", seed=1, **more) for more in ({"arms": "old,new"}, {}))
    assert (named.data["treatment"] == "new").tolist() == (plain.data["treatment"] == 1).tolist()
    found = [
        analyze(one.data, "y", design=one.record, heterogeneity="age", test=19).estimates for one in (named, plain)
    ]
    assert found[0]["term"].iloc[-1] == "new - old"
    pd.testing.assert_frame_equal(*(table.drop(columns="term") for table in found))


def test_shares_and_numbers_by_stratum(cli, units):
    sizes = units["town"].value_counts()
    numbers = {"Bern": 7, "Genève": 20, "Zürich": 11}
    shares = {"Bern": 1 / 4, "Genève": 1 / 2, "Zürich": 2 / 3}
    units.assign(places=units["town"].map(numbers), p=units["town"].map(shares).astype("float32")).to_csv("u.csv")
    for option in (
        "--n-treated=places",
        "--n-treated=bern=7,Genève=20,Zürich=11",
        "--treated=p",
        "--treated=Bern=25%,Genève=0.5,Zürich=2/3",
    ):
        cli(ASSIGN, "--strata=town", option, "--out=a.csv", "--force")
        assert "Verified" in cli("verify a.csv --design a.json").out
        trial = pd.read_csv("a.csv")
        treated = trial.groupby("town")["treatment"].sum()
        if option.startswith("--n"):
            assert treated.to_dict() == numbers
        else:
            assert (treated - sizes * pd.Series(shares)).abs().max() < 1
        effect = trial["town"].map({"Bern": 0, "Genève": 3, "Zürich": 9})
        trial.assign(z=100 * (trial["town"] == "Bern") + effect * trial["treatment"]).to_csv("b.csv", index=False)
        assert estimates(cli, "b.csv --outcome z --design a.json --test 19")["unadjusted"]["ate"] == pytest.approx(
            effect.mean()
        )
    assert "Treated 37 of 120" in cli(ASSIGN, "--n-treated=37", "--out=c.csv").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--arms a,b,c --treated 1/3", "only one of"),
        ("--arms cash,Control", "put 'Control' first"),
        ("--arms a,NA,c", "read back as a missing value"),
        ("--factors age,cash", "already have a column 'age'"),
        ("--factors cash", "2 to 4 factors"),
        ("--n-treated 120", "The number treated"),
        ("--n-treated many", "whole number"),
        ("--treated Bern=1/2", "need --strata"),
        ("--strata town --treated Bern=1/2", "no treated share or number for 'genève', 'zürich'"),
        ("--strata town --treated Basel=1/2", "no stratum 'Basel'"),
        ("--strata town --n-treated age", "the same for all"),
        ("--strata town --n-treated Bern=0,Genève=1,Zürich=1", "a unit in each arm"),
        ("--strata town --treated Bern=1/99,Genève=1/2,Zürich=1/2", "in the stratum of 'u0"),
    ],
)
def test_bad_allocations(cli, file, options, message):
    assert message in cli(f"{ASSIGN} {options} --out a.csv", status=2).err
    assert not Path("a.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "placebo"}, "No row has 'placebo'"),
        ({"takeup": "urban"}, "no one effect on compliers"),
        ({"heterogeneity": "age"}, "is for two arms"),
        ({"contrasts": "cash - nothing"}, "Unknown contrast"),
        ({"weight_by": "age", "large_sample": True}, "do not allow for weights"),
        ({"treatment": "town"}, "Which is the control arm"),
    ],
)
def test_what_is_not_covered_is_refused_with_the_reason(units, options, message):
    with pytest.raises(InputError, match=message):
        analyze(assign(units, arms=ARMS, seed=1).data, "y", **{"treatment": "treatment", **options})
