"""Which rows are units, which arm is the control, and what names a cluster."""

import bz2
import gzip
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from runners import advise, analyze, assign, read_table
from runners.files import packed, rows
from simstudy import InputError, resample

INPUTS = Path(__file__).parents[1] / "inputs"
ARMS = pd.read_csv(INPUTS / "arm_codes.csv")
SURVEY = pd.read_csv(INPUTS / "qualtrics_3_headers.csv", dtype=str)
EXTRA_HEADERS = {
    "questions and codes": SURVEY[:2].to_numpy().tolist(),
    "questions": SURVEY[:1].to_numpy().tolist(),
    "units": [["", "years", "points", "USD", ""]],
    "responses": [["", "Open-Ended Response", "Open-Ended Response", "Response", "Response"]],
    "tags": [["#meta+id", "#age", "#indicator+num", "#value", "#adm1"]],
    "questions and units": [SURVEY.iloc[0].tolist(), ["", "years", "points", "USD", ""]],
}


def save(frame, name):
    if name.endswith(".sav"):
        pyreadstat.write_sav(frame, name)
    elif name.endswith(".dta"):
        frame.to_stata(name, write_index=False, version=118)
    else:
        getattr(frame, "to_" + Path(name).suffix[1:].replace("xlsx", "excel"))(name, index=False)


def estimate(*args, **options):
    return analyze(*args, **options).estimates["estimate"].iloc[-1]


@pytest.mark.parametrize("name", ["f.csv", "f.xlsx", "f.dta", "f.sav", "f.parquet"])
@pytest.mark.parametrize("kind", EXTRA_HEADERS)
def test_no_second_header_row_is_a_unit(cli, name, kind):
    save(pd.concat([pd.DataFrame(EXTRA_HEADERS[kind], columns=SURVEY.columns), SURVEY[2:]], ignore_index=True), name)
    assert read_table(name).to_numpy().tolist() == SURVEY[2:].to_numpy().tolist()
    assert len(read_table(name, header_rows=1)) == 40 + len(EXTRA_HEADERS[kind])


@pytest.mark.parametrize(
    "first",
    [
        ["R_000001", "", "", "", ""],
        ["R_000001", "Don't know", "Refused", "NA", "Elsewhere"],
        ["pilot", "twelve", "50", "300", "North"],
        ["R_000001", "absent", "absent", "absent", "North"],
    ],
)
def test_an_odd_first_unit_stays(cli, first):
    save(pd.concat([pd.DataFrame([first], columns=SURVEY.columns), SURVEY[2:]]), "f.csv")
    assert len(read_table("f.csv")) == 41


def test_a_row_that_could_be_either_gets_a_question(cli):
    Path("f.csv").write_text("name,age\nAnn,twelve\nBo,13\nCy,14\nDi,15\n")
    assert "--header-rows 2" in cli("assign f.csv --out o.csv", status=2).err
    assert "of 3 units" in cli("assign f.csv --header-rows 2 --out o.csv").out


def test_a_merged_cell_fills_what_it_covers(cli):
    cli("assign", INPUTS / "merged_strata.xlsx", "--id=school", "--strata=district", "--match-on=score", "--out=o.csv")
    assert pd.read_csv("o.csv").groupby("district")["treatment"].sum().tolist() == [5, 5, 5, 5]


def test_merged_titles_headers_and_remarks_are_no_units(cli):
    book = openpyxl.Workbook()
    table = [["Survey"], ["site", "Baseline"], [None, "age", "score"], ["A", 1, 2], [None, 3, 4], [], [None, 5, 6]]
    for row in [*table, ["B", 7], ["Source: the field office"]]:
        book.active.append([None, *row])
    for cells in ("B1:D1", "B2:B3", "C2:D2", "B4:B7", "C8:D8", "B9:D9"):
        book.active.merge_cells(cells)
    book.save("f.xlsx")
    found = read_table("f.xlsx")
    assert list(found) == ["site", "age", "score"]
    assert found.to_numpy().tolist() == [["A", "1", "2"], ["A", "3", "4"], ["A", "5", "6"], ["B", "7", "7"]]


def test_the_control_arm_is_recognized_or_asked_for(cli):
    for column, control in (("t12", 2), ("tc", None), ("ti", None), ("ti", "control")):
        treated = ARMS[column].isin([1, "T", "Intervention"])
        right = ARMS["y"][treated].mean() - ARMS["y"][~treated].mean()
        assert estimate(ARMS, "y", treatment=column, control=control) == pytest.approx(right)
    line = ["analyze", INPUTS / "arm_codes.csv", "--outcome=y", "--treatment"]
    assert "--control" in cli(*line, "t12", status=2).err
    assert "No row has '3'" in cli(*line, "t12", "--control=3", status=2).err
    assert "Which is the control arm?" in cli(*line, "town", status=2).err
    three = json.loads(cli(*line, "town", "--control=East", "--json").out)
    assert {entry["term"] for entry in three["estimates"]} == {"North - East", "South - East"}
    found = json.loads(cli(*line, "town", "--control=east", "--where=town=East,South", "--json").out)
    means = ARMS.groupby("town")["y"].mean()
    assert found["estimates"][0]["estimate"] == pytest.approx(means["South"] - means["East"])


def test_rows_that_were_never_assigned_are_left_out_and_counted(units):
    assigned = assign(units[:80], id="id", match_on="score", seed=1)
    everyone = pd.concat([assigned.data, units[80:]]).sample(frac=1, random_state=0)
    right = estimate(assigned.data, "y", design=assigned.record)
    for outcomes in (everyone, everyone[["id", "y"]]):
        found = analyze(outcomes, "y", design=assigned.record)
        assert found.estimates["estimate"][0] == right and found.notes[0].startswith("40 row(s) were never assigned")
    elsewhere = analyze(everyone, "y", treatment="treatment")
    assert elsewhere.estimates["n"][0] == 80 and elsewhere.notes[0].startswith("40 row(s) have no treatment")
    with pytest.raises(InputError, match="never assigned"):  # One of them could be the unit that is missing.
        analyze(everyone[["id", "y"]].query("id != 'u000'"), "y", design=assigned.record)
    with pytest.raises(InputError, match="rest of their cluster"):
        analyze(everyone, "y", treatment="treatment", cluster="town")


def test_where_picks_a_visit(cli, units):
    visits = pd.concat([units.assign(visit=1, y="pending"), units.assign(visit=2)], ignore_index=True)
    visits.to_csv("v.csv", index=False)
    assert "--where" in cli("assign v.csv --id id --out a.csv", status=2).err
    cli("assign v.csv --id id --match-on score --where visit=1 --seed 1 --out a.csv")
    assert (
        pd.read_csv("a.csv")["treatment"].tolist()
        == assign(units, id="id", match_on="score", seed=1).data["treatment"].tolist()
    )
    assert "Verified" in cli("verify v.csv --design a.json").out
    right = estimate(units, "y", design="a.json")
    for where in ("visit=2", "Visit != 1", ["visit=2.0", "id!="], {"visit": 2}):
        assert estimate(read_table("v.csv"), "y", design="a.json", where=where) == right
    for where, message in (("visit=3", "No row has '3'"), ("visit", "A condition is"), ("age>=3", "A condition is")):
        assert message in cli("analyze v.csv --outcome y --design a.json --where", where, status=2).err
    assert (
        len(resample(visits, "y", "score", where="visit=2").units)
        == advise(visits, "y", "score", reps=20, where="visit=2").n
        == 120
    )


def test_a_message_gives_the_row_of_the_file(units):
    units = units.assign(age=units["age"].astype(object), half=units.index // 60)
    units.loc[99, "age"] = "forty"
    with pytest.raises(InputError, match="data row 100"):
        assign(units, match_on="age", where="half=1")


def test_several_columns_name_a_cluster(cli):
    file = INPUTS / "village_within_district.csv"
    assert "of 40 clusters" in cli("assign", file, "--cluster=district,village", "--match-on=x", "--out=o.csv").out
    assert "Verified" in cli("verify", file, "--design=o.json").out
    trial = pd.read_csv("o.csv").assign(y=lambda frame: np.sin(frame.index))
    one_column = trial.assign(both=trial["district"] + trial["village"].astype(str))
    assert estimate(trial, "y", treatment="treatment", cluster=["district", "village"]) == pytest.approx(
        estimate(one_column, "y", treatment="treatment", cluster="both")
    )
    assert analyze(trial, "y", design="o.json").estimates["n"][0] == 40
    alike = pd.DataFrame({"a": ["x / y", "x"], "b": ["z", "y / z"]})
    assert len(assign(alike, cluster="a,b").record.units) == 2


def zipped(content, name="f.csv"):
    with zipfile.ZipFile("packed", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
        archive.writestr(f"__MACOSX/._{name}", "")
        archive.writestr("README.txt", "Wave 1")
    return Path("packed").read_bytes()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("name", ["f.csv", "f.dta", "f.sav", "f.xlsx"])
def test_a_compressed_file_reads_as_the_file_inside(cli, units, pack, name):
    save(units, name)
    Path("any").write_bytes(pack(Path(name).read_bytes()))
    pd.testing.assert_frame_equal(read_table("any"), read_table(name))


def test_the_samples_in_spss_and_gzip_give_one_assignment():
    found = [
        assign(read_table(INPUTS / name), id="id", match_on="age,town", seed=1)
        for name in ("units.sav", "units.csv.gz")
    ]
    assert found[0].record.treatment.tolist() == found[1].record.treatment.tolist()


@pytest.mark.parametrize(
    ("piece", "message"),
    [(b"1,2\n", "The limits are"), (b"\0", "not a text file"), (b"x" * 4095 + b"\n", "limit of 2 GB")],
    ids=["rows", "one line", "bytes"],
)
def test_a_file_that_unpacks_past_the_limits_is_refused_unread(cli, monkeypatch, piece, message):
    """Gzip files may be joined, so this one unpacks to 10 GB. Reading it all would exhaust the memory."""
    monkeypatch.setattr(rows, "MAX_BYTES", 4 * packed.CHUNK)
    Path("f.csv.gz").write_bytes(gzip.compress(piece * (2**24 // len(piece))) * 600)
    assert message in cli("assign f.csv.gz --out o.csv", status=2).err


def test_workbooks_and_spss_files_are_under_the_same_limit(cli, monkeypatch):
    frame = pd.DataFrame(np.zeros((3000, 4)), columns=list("abcd"))
    frame.to_excel("f.xlsx")
    pyreadstat.write_sav(frame, "f.zsav", compress=True)
    monkeypatch.setattr(rows, "MAX_BYTES", 90_000)
    for name in ("f.xlsx", "f.zsav"):
        assert Path(name).stat().st_size < 90_000
        assert "limit of 2 GB" in cli(f"assign {name} --out o.csv", status=2).err
