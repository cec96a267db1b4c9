"""An assignment, its record and its analysis fit together, and any change is noticed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import designs
from runners import assign, verify
from simstudy import InputError

DESIGN = {"id": "id", "match_on": "score", "balance": "age,income,town", "seed": 1}
ASSIGN = "assign u.csv --id id --match-on score --balance age,income,town --seed 1 --out a.csv"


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


def test_the_wrong_file_is_named_with_the_right_one(cli, units):
    units.to_csv("u.csv", index=False)
    units[["y"]].to_csv("y.csv", index=False)
    cli(ASSIGN)
    assert "beside it: a.json" in cli("analyze a.csv --outcome y --design a.csv", status=2).err
    assert "knows its units by the column 'id'" in cli("analyze y.csv --outcome y --design a.json", status=2).err
    assert "the file that assign read" in cli("verify y.csv --design a.json", status=2).err
