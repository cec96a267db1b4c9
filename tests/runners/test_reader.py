import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runners import read_table
from runners.files.rows import BLOCK, MAX_ROWS
from simstudy import InputError
from simstudy.frames import FrameReader
from simstudy.values import numbers, parse_number

COLUMNS = ["score", "age", "income", "town", "urban"]


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


VARIANTS = {
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "windows code page": lambda f: text(f).replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda f: text(f).replace("\n", "\r"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "sep line": lambda f: "sep=|\n" + text(f, sep="|"),
    "title": lambda f: "Baseline survey\nExported, May\n,,,\n" + text(f),
    "empty rows": lambda f: text(f).replace("\n", "\n,,,\n\n", 3) + "\n\n",
    "dashes under the header": lambda f: text(f).replace("\n", "\n,-,--,-,,,\n", 1),
    "remark below": lambda f: text(f) + "\nSource: field office\n",
    "names": lambda f: text(f.rename(columns=lambda name: f" {name.upper()} ")),
    "spaces": lambda f: text(f).replace(",", " , "),
    "trailing delimiter": lambda f: text(f).replace("\n", ",\n"),
    "NA spellings": lambda f: text(f.assign(age=f["age"].astype(object).fillna(pd.Series(["N/A", ".", "#N/A"])))),
    "yes and no": lambda f: text(f.assign(urban=f["urban"].map({1: "Yes", 0: "no"}))),
    "money": lambda f: text(f.assign(income=f["income"].map("${:,.2f}".format))),
    "letter case": lambda f: text(f.assign(town=f["town"].where(f.index % 2 == 0, f["town"].str.upper()))),
}


def encoded(frame):
    return FrameReader(frame).covariates(COLUMNS).values


@pytest.fixture
def survey(units):
    return units.assign(age=units["age"].mask(units.index < 3))


@pytest.mark.parametrize("name", VARIANTS)
def test_resaved_text_reads_as_the_clean_file(tmp_path, survey, name):
    content = VARIANTS[name](survey)
    (tmp_path / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert np.array_equal(encoded(read_table(tmp_path / "f.csv")), encoded(survey))


def with_readstat(version):
    return lambda f, path: pyreadstat.write_dta(f, path, version=version)


def with_pandas(change=lambda f: f, **options):
    return lambda f, path: change(f).to_stata(path, **{"write_index": False, "version": 118, **options})


STATA_VARIANTS = {
    **{f"Stata {version}": with_readstat(version) for version in (14, 15)},
    **{f"format {version}": with_pandas(version=version) for version in (114, 117, 119)},
    "big-endian": with_pandas(byteorder="big"),
    "long strings": with_pandas(convert_strl=["town"]),
    "row numbers": with_pandas(write_index=True),
    "capitals": with_pandas(lambda f: f.rename(columns=str.upper)),
    "encoded": with_pandas(lambda f: f.assign(town=f["town"].astype("category"))),
    "numbers as strings": with_pandas(lambda f: f.astype(object).fillna(".").astype(str)),
    "yes and no": with_pandas(lambda f: f.assign(urban=2 - f["urban"]), value_labels={"urban": {1: "Yes", 2: "No"}}),
    "labelled code": with_pandas(lambda f: f.fillna(-88), value_labels={"age": {-88: "Refused"}}),
    "compressed": with_pandas(compression="gzip"),
}


@pytest.mark.parametrize("name", STATA_VARIANTS)
def test_resaved_stata_reads_as_the_clean_file(tmp_path, survey, name):
    STATA_VARIANTS[name](survey, tmp_path / "f.dta")
    assert np.array_equal(encoded(read_table(tmp_path / "f.dta")), encoded(survey))


def test_levels_that_differ_by_an_accent_or_a_stop_get_a_warning():
    reader = FrameReader(pd.DataFrame({"a": ["Zürich", "Zurich"], "b": ["Bern", "Bern."], "c": ["A+", "A-"]}))
    reader.covariates("a,c")
    reader.levels("b")
    assert [note[:10] for note in reader.notes] == ["Warning: a", "Warning: b"]


def test_other_formats(tmp_path, survey):
    survey.to_excel(tmp_path / "f.xlsx", index=False, startrow=2, startcol=1)
    survey.to_parquet(tmp_path / "f.parquet")
    labelled = survey.assign(town=pd.Categorical(survey["town"], ["Zürich", "unused", "Bern", "Genève"]))
    labelled.to_stata(tmp_path / "f.dta", write_index=False, version=118, value_labels={"age": {99: "refused"}})
    for name in ("f.xlsx", "f.parquet", "f.dta"):
        assert np.array_equal(encoded(read_table(tmp_path / name)), encoded(survey))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "at least 2 units"),
        (b"a,b\n", "at least 2 units"),
        (b"a,b\n1,1\ntwelve,2\n3,3\n", "data row 2 has 'twelve'"),
        (b"a;b\n1,234;1\n2,345;2\n", "decimal mark"),
        (b"a,a\n1,2\n", "2 columns are named"),
        (b"a,b\n1,2\n3,4\n5,6\n7,8\n1,2,3\n", "row 5 has 3 cells"),
        (b'a,b\n1,"x\n2,y\n', "quot"),
        (b"b,a\nx,1\ny,2\nTotal,3\n", "totals"),
        (b"b,a\nx,1\ny,2\nTotal (n=2),3\n", "totals"),
        (b"b,a\nx,1\ny,3\nMean,2\n", "means"),
        (b"b,a\nAl Li,1\nBo Wu,3\nMary Ann Lee,\n", "remark or a unit"),
        (b"a,,,\n1,5,6,7\n2,5,8,9\n3,4,4,4\n", "name every column"),
        (b'a,b,c\n1,",1\n2,x,2\n3,",3\n4,y,4\n', "lines 2 to 4"),
        (b'a\tb\n1\t"x\n2\ty"\n3\tz\n', "lines 2 to 3"),
        (b'a,b\n12.345,"1,3"\n11.002,2\n', "decimal mark"),
        (b"a;b\n12.345;1,3\n11.002;2\n", "decimal mark"),
        (b'a,b\n"12,345","1,3"\n"11,002",2\n', "decimal mark"),
        (b"a;b\n12,345;1.3\n11,002;2\n", "decimal mark"),
        (b"a,b\n1,2\na,b\n3,4\n", "repeats the header"),
        (b"a,b\ninf,1\n2,2\n", "data row 1"),
        ("a,b\n1,Москва\n".encode("cp1251"), "--encoding"),
        (b"PK\x03\x04broken", "cannot be read"),
    ],
)
def test_ambiguous_or_broken_files_name_the_cause(tmp_path, content, message):
    (tmp_path / "f.csv").write_bytes(content)
    with pytest.raises(InputError, match=re.escape(message)):
        FrameReader(read_table(tmp_path / "f.csv")).covariates("a")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"a;b\n1.234;1.000,5\n2.500;2\n", [1234, 2500]),
        (b"a;b\n1,234;0,5\n2,500;2\n", [1.234, 2.5]),
        (b'a,b\n"1,234",0.5\n"2,500",2\n', [1234, 2500]),
        (b'a,b,c\n1,"Main St, 4\nBern",x\n2,y,z\n', [1, 2]),
        (b'a,b,c\r1,"two\nlines",x\r2,y,z\r', [1, 2]),
        (b"b,a\nAverage,1\nGood,2\nAverage,3\n", [1, 2, 3]),
        (b",b,a\nx,Bern,NA\ny,Bern,2\nz,Genf,3\n", [np.nan, 2, 3]),
        (b"Scores\na,2019,2020\n1,5,6\n2,7,8\n", [1, 2]),
        (b"a,b\n'-$13.00,x\n$2.00,y\n", [-13, 2]),
    ],
)
def test_look_alikes_are_read_in_full(tmp_path, content, expected):
    (tmp_path / "f.csv").write_bytes(content)
    assert np.array_equal(FrameReader(read_table(tmp_path / "f.csv")).numbers("a"), expected, equal_nan=True)


def test_numeric_cells_of_a_workbook_ignore_the_decimal_mark(tmp_path):
    pd.DataFrame({"a": [12.345, 11.002], "b": ["1,300", "2,5"]}).to_excel(tmp_path / "f.xlsx", index=False)
    found = FrameReader(read_table(tmp_path / "f.xlsx", decimal=","))
    assert (found.numbers("a").tolist(), found.numbers("b").tolist()) == ([12.345, 11.002], [1.3, 2.5])


def test_parquet_indexes_are_columns(tmp_path, units):
    for saved in (units.set_index(["town", "id"]), units.set_index("id", drop=False), units.iloc[[*range(120)]]):
        saved.to_parquet(tmp_path / "f.parquet")
        found = read_table(tmp_path / "f.parquet")
        assert sorted(found) == sorted(units) and found["id"].tolist() == units["id"].tolist()


@pytest.mark.parametrize("rows", range(BLOCK - 2, BLOCK + 1))
def test_a_footer_is_seen_wherever_it_falls(tmp_path, rows):
    body = "a,b\n" + "".join(f"{row},{-row}\n" for row in range(rows))
    (tmp_path / "f.csv").write_text(body + "Source: field office\nNote: first wave\n")
    assert read_table(tmp_path / "f.csv").astype(int).to_numpy().tolist() == [[row, -row] for row in range(rows)]
    (tmp_path / "f.csv").write_text(body + "Total,3\nSource: field office\n")
    with pytest.raises(InputError, match="totals"):
        read_table(tmp_path / "f.csv")


def test_limits(tmp_path):
    for content in ("a,b\n" + "1,2\n" * (MAX_ROWS + 500), ",".join(["a"] * 5001) + "\n1\n"):
        (tmp_path / "f.csv").write_text(content)
        with pytest.raises(InputError, match="The limits are"):
            read_table(tmp_path / "f.csv")


@given(st.floats(-1e9, 1e9))
def test_numbers_survive_every_spelling(value):
    spelt = f"{value:,.2f}"
    assert (
        parse_number(spelt, ".")
        == parse_number(spelt.translate(str.maketrans(",.", ".,")), ",")
        == float(f"{value:.2f}")
    )
    for dtype in ("string[pyarrow]", object):
        assert numbers(pd.Series([repr(value)], dtype=dtype))[0] == value
