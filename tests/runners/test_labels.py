"""Value labels, codes for no answer, dates and lists of answers, in each format that can hold them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runners import analyze, assign, read_table, verify
from simstudy import InputError
from simstudy.frames import FrameReader
from simstudy.reading.answers import no_answer_codes

INPUTS = Path(__file__).parents[1] / "inputs"
CODES = pd.read_stata(INPUTS / "labelled.dta", convert_categoricals=False)


def effect(cli, line):
    return json.loads(cli(f"analyze {line} --json").out)["estimates"][-1]["estimate"]


def difference(outcome, treated):
    return outcome[treated == 1].mean() - outcome[treated == 0].mean()


@pytest.fixture(params=["dta", "sav", "parquet"])
def labelled(request, cli):
    path = f"labelled.{request.param}"
    if request.param == "dta":
        shutil.copy(INPUTS / path, path)
    elif request.param == "sav":
        frame, about = pyreadstat.read_dta(INPUTS / "labelled.dta")
        pyreadstat.write_sav(frame, path, variable_value_labels=about.variable_value_labels)
    else:
        read_table(INPUTS / "labelled.dta").to_parquet(path)
    return path


def test_each_use_takes_codes_or_labels(cli, labelled):
    assert effect(cli, f"{labelled} --outcome enrolled --treatment treat") == pytest.approx(0.275)
    assert effect(cli, f"{labelled} --outcome likert --treatment arm") == pytest.approx(0.7)
    late = json.loads(cli(f"analyze {labelled} --outcome likert --treatment arm --takeup enrolled --json").out)
    assert late["estimates"][0]["estimate"] == pytest.approx(0.7 / 0.275)
    assert "educ=graduate" in cli(f"assign {labelled} --id id --balance educ --out o.csv").out
    for control in ("1", "cash grant"):
        found = cli(f"analyze {labelled} --outcome likert --treatment arm --json --control", control)
        assert json.loads(found.out)["estimates"][0]["estimate"] == pytest.approx(-0.7)


def test_a_label_for_no_answer_makes_its_code_missing(cli, labelled):
    right = difference(CODES["y2"].mask(CODES["y2"] == -999), CODES["treat"])
    assert effect(cli, f"{labelled} --outcome y2 --treatment treat") == pytest.approx(right)
    assert "8 value(s) of y2" in cli(f"analyze {labelled} --outcome y2 --treatment treat").err
    radio = difference(CODES["radio"].mask(CODES["radio"] < 0), CODES["treat"])
    assert effect(cli, f"{labelled} --outcome radio --treatment treat") == pytest.approx(radio)


@pytest.mark.parametrize(
    ("labels", "missing"),
    [
        ({99: "99 or more"}, []),
        ({-88: "Refused", 98: "Don\u2019t know / not sure", 0: "None"}, [-88, 98]),
        ({1: "Yes", 2: "No", 3: "3. Prefer not to say", 4: "Not applicable (skipped)"}, [3, 4]),
        ({1: "Poor", 2: "Fair", 3: "Good", 4: "Refused"}, [4]),
        ({1: "Disagree", 2: "Not sure", 3: "Agree"}, []),
        ({0: "Refused", 1: "Accepted"}, []),
        ({1: "Knows", 2: "Does not know"}, []),
        ({1: "Complete response", 2: "Partial response", 3: "No response"}, []),
        ({1: "Mentioned", -9: "No answer"}, [-9]),
    ],
)
def test_only_labels_that_say_so_are_no_answer(labels, missing):
    column = pd.Series([*labels] if len(labels) > 1 else [*labels, 20, 30])
    assert no_answer_codes(labels, column) == missing


@pytest.mark.parametrize("name", ["f.csv", "f.xlsx", "f.parquet", "f.dta", "f.sav"])
def test_codes_are_named_in_any_format_and_likely_ones_get_a_warning(cli, name):
    frame = CODES[["y2", "treat", "age"]].copy()
    frame.loc[[1, 2], "y2"] = -888
    writers = {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet, "dta": frame.to_stata}
    writers.get(name[2:], lambda path: pyreadstat.write_sav(frame, path))(name)
    line = f"{name} --outcome y2 --treatment treat"
    right = difference(frame["y2"].mask(frame["y2"] < 0), frame["treat"])
    for option in ("--missing=-999,-888", "--missing -999,-888", "--missing y2=-999 --missing y2=-888"):
        assert effect(cli, f"{line} {option}") == pytest.approx(right)
    assert "Warning: y2 has -999,-888" in cli(f"analyze {line} --missing age=-999").err
    assert "may be a code" not in cli(f"analyze {line} --missing=-999,-888").err
    assert analyze(read_table(name), "y2", treatment="treat", missing={"y2": [-999, -888]}).estimates["n"][0] == 70


def test_ordinary_numbers_get_no_warning(rng):
    frame = pd.DataFrame({"score": rng.integers(0, 101, 500), "change": rng.integers(-20, 20, 500)})
    reader = FrameReader(frame.assign(age=np.r_[rng.integers(18, 66, 498), 99, 99]))
    reader.covariates("score,change,age")
    assert [note.split()[1] for note in reader.notes] == ["age"]


def test_spss_says_which_values_are_missing(cli):
    frame = pd.DataFrame({"x": [1.0, 2, 7, 95, 96], "town": ["a", "b", "X", "a", "b"]})
    pyreadstat.write_sav(frame, "f.sav", missing_ranges={"x": [7, {"lo": 90, "hi": 99}], "town": ["X"]})
    reader = FrameReader(read_table("f.sav"))
    assert np.array_equal(reader.numbers("x"), [1, 2, np.nan, np.nan, np.nan], equal_nan=True)
    assert reader.covariates("town").names == ("town=b", "town (missing)")


def test_exported_text_has_words_and_letters_for_no_answer():
    frame = pd.DataFrame({"x": ["1", ".d", "Don't know", "#DIV/0!", "Refused", "2.5"]})
    reader = FrameReader(frame.assign(visit=["done", "refused"] * 3, came=["yes", "no", "refused"] * 2))
    assert np.array_equal(reader.numbers("x"), [1, *[np.nan] * 4, 2.5], equal_nan=True)
    assert reader.covariates("visit").names == ("visit=refused",)
    with pytest.raises(InputError, match="must be binary"):  # Those who refused may not have come.
        reader.binary("came")


@pytest.mark.parametrize("option", ["id", "cluster"])
@pytest.mark.parametrize(("before", "after"), [("labels", "codes"), ("codes", "labels"), ("labels", "names")])
def test_units_are_found_again_by_code_or_label(cli, units, option, before, after):
    units = units.assign(id=np.arange(len(units))[::-1] + 1)
    names = {code: f"School {code * 7 % 121}" for code in units["id"]}
    units.to_stata("labels.dta", value_labels={"id": names}, version=118)
    units.to_stata("codes.dta", version=118)
    units.assign(id=units["id"].map(names)).to_stata("names.dta", version=118)
    cli(f"assign {before}.dta --{option} id --match-on score --seed 1 --out a.csv")
    same = effect(cli, f"{before}.dta --outcome y --design a.json")
    assert effect(cli, f"{after}.dta --outcome y --design a.json") == same
    assert effect(cli, "a.csv --outcome y --design a.json") == same


def test_labels_that_look_like_other_codes_are_not_mixed_up(cli, units):
    """As Stata's encode makes from IDs such as "1", "10" and "2"."""
    names = sorted(str(number) for number in range(1, len(units) + 1))
    coded = units.assign(id=np.arange(len(units)) + 1)
    coded.to_stata("u.dta", value_labels={"id": dict(enumerate(names, 1))}, version=118)
    for out in ("a.csv", "b.dta"):
        cli(f"assign u.dta --id id --match-on score --seed 1 --out {out}")
        assert "Verified" in cli(f"verify {out} --design a.json").out
    assert pd.read_csv("a.csv", dtype=str)["id"].tolist() == names


def test_a_recoded_column_loses_its_labels():
    frame = read_table(INPUTS / "labelled.dta")
    frame["radio"] = -999.0
    assert (FrameReader(frame).numbers("radio") == -999).all()


SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%d-%b-%y", "%m/%d/%y"]


@given(
    st.lists(st.dates(pd.Timestamp("1965-01-01").date(), pd.Timestamp("2010-01-01").date()), min_size=1),
    st.sampled_from(SPELLINGS),
)
def test_a_date_is_its_number_of_days(dates, spelling):
    dates = [*dates, pd.Timestamp("1999-12-31").date()]  # This settles which is the day.
    frame = pd.DataFrame({"text": [day.strftime(spelling) for day in dates], "date": dates})
    reader = FrameReader(frame.assign(stamp=pd.to_datetime(frame["date"])))
    for name in ("text", "date", "stamp"):
        assert reader.numbers(name).tolist() == np.array(dates, "datetime64[D]").astype(int).tolist()


def test_a_time_of_day_is_a_fraction():
    cells = ["1970-01-02T06:00:00", "1/2/1970 6:00 PM", "1970-01-02 12:00:00+06:00", "", "1/13/1970 12:00 AM"]
    found = FrameReader(pd.DataFrame({"x": cells})).numbers("x")
    assert np.array_equal(found, [1.25, 1.75, 1.25, np.nan, 12], equal_nan=True)


def test_a_day_and_month_that_could_swap_get_a_question(cli, units):
    units.assign(seen=[f"{i % 12 + 1:02d}/{i % 5 + 1:02d}/2024" for i in range(len(units))]).to_csv("u.csv")
    line = "assign u.csv --id id --balance seen --out a.csv"
    assert "either way round" in cli(line, status=2).err
    cli(line, "--dates", "dmy")
    assert pd.read_csv("a.balance.csv")["covariate"].tolist() == ["seen"]
    assert "Verified" in cli("verify a.csv --design a.json").out
    with pytest.raises(InputError, match="data row 3 has '31/02/2024'"):
        FrameReader(pd.DataFrame({"x": ["13/01/2024", "14/01/2024", "31/02/2024"]})).numbers("x")


def test_a_date_is_one_covariate(labelled):
    assigned = assign(read_table(labelled), id="id", match_on="inc", balance="visit", seed=1)
    assert assigned.record.h_names == ["visit"]
    assert assigned.record.h.ravel().tolist() == CODES["visit"].to_numpy("datetime64[D]").astype(int).tolist()


@pytest.mark.parametrize("name", ["f.csv", "semicolons.csv", "f.xlsx", "f.parquet", "f.dta"])
def test_lists_of_answers_get_a_question(cli, name):
    frame = pd.read_csv(INPUTS / "multiselect.csv", dtype={"sources": str})
    if name == "semicolons.csv":
        frame[["id", "sources"]].to_csv(name, sep=";")
    else:
        getattr(frame, {"xlsx": "to_excel", "dta": "to_stata"}.get(name[2:], f"to_{name[2:]}"))(name)
    line = f"assign {name} --id id --match-on sources --out o.csv"
    assert "list of answers" in cli(line, status=2).err
    assert "sources=1,3" in cli(line, "--categorical", "sources").out


def test_decimal_commas_are_not_taken_for_lists(cli):
    Path("f.csv").write_text("grade;age\n1,5;30\n2,5;31\n3;32\n")
    assert FrameReader(read_table("f.csv")).numbers("grade").tolist() == [1.5, 2.5, 3]


@pytest.mark.parametrize("out", ["o.csv", "o.tsv", "o.xlsx", "o.dta", "o.parquet"])
def test_any_output_verifies(cli, labelled, out):
    line = f"assign {labelled} --id id --match-on inc --balance visit,educ,radio --where likert!=Poor --out {out}"
    cli(line, "--missing", "age=48", "--strata", "arm")
    assert verify(read_table(out), "o.json") == verify(read_table(labelled), "o.json") == []
