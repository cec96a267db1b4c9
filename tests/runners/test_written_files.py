"""What `assign` writes reads back as it came, and no spreadsheet runs it."""

import csv
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runners.files import writer
from runners.files.writer import as_text

ASSIGN = "assign u.csv --id id --match-on score --balance age,income,town --seed 1 --out a.csv"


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
    assert out == "a.csv" or openpyxl.load_workbook(out).active["C2"].value == units["age"][0] * 1000 + 125


def test_a_column_of_lists_is_carried_along_but_not_used(cli, units):
    units.assign(tags=[[1, 2]] * len(units)).to_parquet("u.parquet")
    assert "holds lists" in cli("assign u.parquet --balance tags --out a.csv", status=2).err
    cli("assign u.parquet --balance age --out a.csv")
    assert set(pd.read_csv("a.csv")["tags"]) == {"[1, 2]"}


@given(st.lists(st.text("a1.-+=@ ,;\"'\t\r\né"), min_size=1), st.sampled_from(",;\t"))
def test_text_files_equal_those_of_the_csv_module(tmp_path_factory, cells, delimiter):
    frame = pd.DataFrame({"a,b": pd.array(cells, "string[pyarrow]"), "=c": pd.Series(cells, dtype=object), "n": -1.5})
    path, expected = tmp_path_factory.getbasetemp() / "written.csv", io.StringIO()
    writer._write_delimited(frame, path, delimiter)
    rows = [frame.columns, *frame.itertuples(index=False)]
    csv.writer(expected, delimiter=delimiter).writerows(map(as_text, row) for row in rows)
    text = expected.getvalue()
    assert path.read_bytes() == text.encode("ascii" if text.isascii() else "utf-8-sig")
