"""What an assignment depends on, what it reports and what it refuses."""

import pandas as pd
import pytest

from runners import assign
from simstudy import InputError

DESIGN = {"id": "id", "match_on": "score", "balance": "age,income,town", "seed": 1}


def arms(frame, **changes):
    return assign(frame, **DESIGN | changes).data.set_index("id")["treatment"].sort_index()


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
