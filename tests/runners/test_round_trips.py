"""Output keeps the input's values, types and labels, and damaged input gets a plain message."""

import csv
import datetime
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from runners import assign, read_table
from runners.files.writer import write_table
from simstudy import InputError
from simstudy.frames import FrameReader

INPUTS = Path(__file__).parents[1] / "inputs"
ABOUT = ("variable_value_labels", "column_names_to_labels", "original_variable_types", "readstat_variable_types")


def assert_same_stata_file(first, second):
    """As ReadStat sees them, which neither reads nor writes them for us."""
    before, about_before = pyreadstat.read_dta(first, user_missing=True)
    after, about_after = pyreadstat.read_dta(second, user_missing=True)
    pd.testing.assert_frame_equal(after[before.columns], before)
    for what in ABOUT:
        assert getattr(about_before, what).items() <= getattr(about_after, what).items(), what


@pytest.mark.parametrize("name", ["labelled.dta", "ext_missing.dta"])
def test_a_stata_file_keeps_its_types_labels_and_missing_codes(cli, name):
    cli("assign --id id --match-on score --out o.dta", INPUTS / name)
    assert_same_stata_file(INPUTS / name, "o.dta")


@pytest.mark.parametrize("storage", ["int8", "int16", "int32", "float32", "float64"])
def test_every_stata_type_holds_every_letter(cli, storage):
    frame = pd.DataFrame({"long text": ["x" * 3000, "é", "", ""], "x": pd.array(["1", ".a", ".z", ""], "string")})
    frame.attrs["codebook"] = f'{{"x": {{"storage": "{storage}"}}}}'
    write_table(frame, Path("a.dta"), "")
    found, about = pyreadstat.read_dta("a.dta", user_missing=True)
    assert found["x"].tolist()[:3] == [1, "a", "z"] and found["long_text"].tolist() == frame["long text"].tolist()
    assert about.readstat_variable_types["x"] == {"float32": "float", "float64": "double"}.get(storage, storage)
    write_table(read_table("a.dta"), Path("b.dta"), "")
    assert_same_stata_file("a.dta", "b.dta")


@pytest.mark.parametrize("unit", ["tc", "td", "tw", "tm", "tq", "th", "ty"])
def test_every_stata_date_is_kept(cli, unit):
    moments = pd.to_datetime(["1950-03-04 05:06:07", "2024-12-31 00:00:00", None])
    pd.DataFrame({"x": moments}).to_stata("a.dta", convert_dates={"x": unit})
    write_table(read_table("a.dta"), Path("b.dta"), "")
    pd.testing.assert_frame_equal(*(pd.read_stata(name, convert_dates=False) for name in ("a.dta", "b.dta")))


def test_letters_stay_with_their_rows_or_are_dropped(cli):
    units = read_table(INPUTS / "ext_missing.dta")
    letters = pyreadstat.read_dta(INPUTS / "ext_missing.dta", user_missing=True)[0].set_index("id")["income"]
    assign(units[::-1][1:], id="id").save("a.parquet")
    write_table(read_table("a.parquet"), Path("a.csv"), "")
    written = pd.read_csv("a.csv", dtype=str).set_index("id")["income"]
    assert written[written.str.startswith(".")].str[1].to_dict() == letters[letters.isin(["d", "r"])].to_dict()
    assign(units[::-1].reset_index(drop=True), id="id").save("b.csv")
    assert pd.read_csv("b.csv")["income"].isna().sum() == 3


def test_text_output_has_the_codes(cli):
    cli("assign --id id --out o.csv", INPUTS / "labelled.dta")
    codes = pd.read_stata(INPUTS / "labelled.dta", convert_categoricals=False)
    assert (
        pd.read_csv("o.csv")[["likert", "radio", "inc"]]
        .astype(float)
        .equals(codes[["likert", "radio", "inc"]].astype(float))
    )


def test_names_that_stata_forbids_are_found_again(cli, units):
    units.rename(columns={"score": "2024 score (%)", "age": "if", "income": "_if"}).to_csv("u.csv", index=False)
    cli("assign u.csv --id id --out o.dta --balance if,_if --match-on", "2024 score (%)")
    assert "Verified" in cli("verify o.dta --design o.json").out
    assert pd.read_stata("o.dta")["_2024_score____"].tolist() == units["score"].tolist()


def cells(path, columns):
    rows = openpyxl.load_workbook(path, data_only=True).active.iter_rows(max_col=columns)
    return [[(cell.value, cell.data_type, cell.number_format) for cell in row] for row in rows]


def test_a_workbook_keeps_its_values_types_and_formats(cli):
    line = ["assign --id id --match-on ratio", INPUTS / "excel_types.xlsx", "--force", "--out"]
    assert "'D4 (#DIV/0!)', 'D10 (#DIV/0!)'" in cli(*line, "o.xlsx").err
    assert cells("o.xlsx", 6) == cells(INPUTS / "excel_types.xlsx", 6)
    cli(*line, "o.parquet")
    found = pd.read_parquet("o.parquet")
    assert found["id"][0] == "00001" and [found[name].dtype.kind for name in ("dob", "ratio", "ok")] == ["M", "f", "b"]
    before = pd.read_excel(INPUTS / "excel_types.xlsx", engine="openpyxl")
    for name in ("dob", "score", "ratio", "ok"):
        pd.testing.assert_series_equal(found[name], before[name], check_dtype=False)


@pytest.mark.parametrize("ids", [[1, 2], ["00001", "00002"]])
def test_ids_are_found_with_or_without_the_zeros_of_a_format(cli, ids):
    outcomes = pd.DataFrame({"id": [*ids, *(type(ids[0])(f"{i:05d}") for i in range(3, 41))], "y": np.sin(range(40))})
    outcomes.to_csv("y.csv", index=False)
    cli("assign --id id --out a.csv", INPUTS / "excel_types.xlsx")
    assert "from 40 units" in cli("analyze y.csv --outcome y --design a.json").out
    cli("assign y.csv --id id --out b.csv")
    assert "from 40 units" in cli("analyze --outcome score --design b.json", INPUTS / "excel_types.xlsx").out


def test_formulas_with_no_stored_value_are_named(cli, units):
    units.assign(twice="=B2*2", some=["=B2*2", *range(1, len(units))]).to_excel("u.xlsx", index=False)
    assert "only formulas with no stored value: 'H2'" in cli("assign u.xlsx --match-on twice --out o.csv", status=2).err
    assert "121 formula(s) have no stored value" in cli("assign u.xlsx --match-on some --out o.csv").err


def test_excel_can_tell_that_text_is_utf8(cli, units):
    units.rename(columns={"age": "âge"}).to_csv("u.csv", index=False)
    cli("assign u.csv --balance âge --out a.csv")
    assert all(Path(name).read_bytes().startswith(b"\xef\xbb\xbf") for name in ("a.csv", "a.balance.csv"))
    cli("assign --out b.csv", INPUTS / "plain.csv")
    assert Path("b.csv").read_bytes().isascii()


WORDS = st.text("abZé字1.-+=@ ,;\"'", max_size=6).map(lambda text: f"w{text}w")
COLUMNS = {
    "number": st.floats(-1e12, 1e12, allow_subnormal=False),
    "whole": st.integers(-(10**14), 10**14),
    "word": WORDS,
    "zeros": st.integers(0, 999).map("{:05d}".format),
    "day": st.dates(datetime.date(1901, 1, 1), datetime.date(2100, 1, 1)),
    "flag": st.booleans(),
}
TABLES = st.lists(st.fixed_dictionaries(COLUMNS), min_size=2, max_size=8).map(pd.DataFrame)


def assert_reads_as(path, table, **options):
    found = read_table(path, **options)
    assert found[["word", "zeros"]].to_numpy().tolist() == table[["word", "zeros"]].to_numpy().tolist()
    reader = FrameReader(found)
    for name in ("number", "whole", "flag"):
        assert reader.numbers(name).tolist() == table[name].astype(float).tolist()
    assert reader.numbers("day").tolist() == np.array(table["day"].tolist(), "datetime64[D]").astype(int).tolist()


@given(TABLES, st.lists(st.sampled_from(["csv", "tsv", "xlsx", "dta", "parquet"]), min_size=3, max_size=3))
def test_a_table_is_the_same_after_any_chain_of_formats(tmp_path_factory, table, formats):
    folder = tmp_path_factory.mktemp("chain")
    frame = table
    for step, suffix in enumerate(formats):
        write_table(frame, folder / f"{step}.{suffix}", "sheet")
        assert_reads_as(folder / f"{step}.{suffix}", table)
        frame = read_table(folder / f"{step}.{suffix}")


@given(
    TABLES,
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([bytes, gzip.compress]),
)
def test_a_table_is_the_same_in_any_dialect(tmp_path_factory, table, delimiter, mark, encoding, ending, quoting, pack):
    text = io.StringIO()
    spelt = table.assign(number=[repr(number).replace(".", mark) for number in table["number"]])
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows([table, *spelt.to_numpy()])
    path = tmp_path_factory.mktemp("dialect") / "f"
    path.write_bytes(pack(text.getvalue().encode(encoding)))
    assert_reads_as(path, table, decimal=mark)


@settings(max_examples=8)
@given(TABLES, st.booleans())
def test_a_table_is_the_same_from_spss(tmp_path_factory, table, compress):
    path = tmp_path_factory.mktemp("spss") / "f.sav"
    pyreadstat.write_sav(table, path, compress=compress)
    assert_reads_as(path, table)


def test_a_stray_cell_far_away_is_refused(cli):
    book = openpyxl.load_workbook(INPUTS / "merged_strata.xlsx")
    book.active["XFD1048576"].number_format = "0%"
    book.save("formatted.xlsx")
    assert len(read_table("formatted.xlsx")) == 40
    book.active["XFD1048576"] = 1
    book.save("stray.xlsx")
    assert "stray cells" in cli("assign stray.xlsx --out o.csv", status=2).err


def damaged(content, rng):
    if rng.random() < 0.2:
        return content[: rng.integers(len(content))]
    content = bytearray(content)
    for place in rng.integers(min(len(content), rng.choice([300, 1500, 10**6])), size=rng.choice([1, 3, 20])):
        content[place] = rng.choice([0, 255, 127, rng.integers(256)])
    return bytes(content)


def damaged_inside(content, rng):
    """The archive's own checksums then hold."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(result, "w") as after:
        victim = rng.choice([name for name in before.namelist() if name.startswith("xl/")])
        for name in before.namelist():
            after.writestr(name, damaged(before.read(name), rng) if name == victim else before.read(name))
    return result.getvalue()


@pytest.mark.parametrize(
    "name",
    ["labelled.dta", "ext_missing.dta", "units.sav", "units.csv.gz", "plain.csv", "merged_strata.xlsx", "parquet"],
)
def test_damaged_bytes_give_a_table_or_a_plain_message(cli, rng, name):
    content = read_table(INPUTS / "labelled.dta").to_parquet() if name == "parquet" else (INPUTS / name).read_bytes()
    refusals = 0
    for _ in range(20 if name.endswith("sav") else 60):
        damage = damaged_inside if name.endswith("xlsx") and rng.random() < 0.5 else damaged
        Path(name).write_bytes(damage(content, rng))
        try:
            frame = read_table(name)
            FrameReader(frame).covariates(list(frame)[1:4])
            for suffix in ("csv", "dta"):
                write_table(frame, Path(f"o.{suffix}"), "sheet")
        except InputError:
            refusals += 1
    assert refusals >= 5
