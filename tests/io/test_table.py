import csv
import gzip
import sys
import zipfile
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpurisk as gr
from gpurisk.io import read_numbers
from gpurisk.io.tables import delimited, grid, text
from gpurisk.io.tables import workbook as workbook_module
from gpurisk.io.tables.table import read_table

HEADER = ["type", "underlying", "quantity"]


@pytest.mark.parametrize(
    "content",
    [
        "x y\n1.5   2 \n3 4\n",
        "| x | y |\n|---|---|\n| 1.5 | 2 |\n| 3 | 4 |\n",
        "# x,y\n1.5,2\n# checked, twice\n3,4\n",
        "x,y\n1.5,2\nx,y\n3,4\n",
        '"x" , "y"\n"1.5" , 2,\n3,4\n',
        "x,y,note\n1.5,2,a; b\n3,4,c; d\n",
        "Points, by desk\nMade on,Monday\nx;y\n1,5;2\n3;4\n",
        "x,y\n(USD),-\n1.5,2\n3,4\nSource: the front office\n",
        "```csv\nx,y\n1.5,2\n3,4\n```\n",
    ],
)
def test_layouts(saved, content):
    assert read_numbers(saved(content), ["x", "y"]).to_numpy().tolist() == [[1.5, 2], [3, 4]]


def test_rows_are_numbered_as_an_editor_shows_them(saved):
    path = saved('sep=;\nTitle\n\nx;y\n1;"two\nlines"\n\n3;4\n')
    table = read_table(path, lambda name: name in ("x", "y") and name)
    assert [table.where(row) for row in range(len(table))] == [f"{path}, row 5", f"{path}, row 8"]


@given(
    st.lists(st.lists(st.sampled_from(["1", "ab", "", " ", " c"]), min_size=2, max_size=3)),
    st.sampled_from(["", '"quoted"']),
    st.integers(0, 20),
)
def test_cells_and_row_numbers_do_not_depend_on_where_the_text_is_cut(rows, last, stretch):
    lines = ["x,y", *map(",".join, rows), last]
    parsed = enumerate(csv.reader(lines, skipinitialspace=True), 1)
    expected = {number: row for number, row in parsed if any(row)}
    with mock.patch.object(delimited, "_STRETCH", stretch):
        found = delimited.grid_of_text("text", "\n".join(lines), 1000)
    assert list(found.labels) == list(expected)
    padded = [row + [""] * (len(found.columns) - len(row)) for row in expected.values()]
    assert [found.row(at) for at in range(len(found))] == padded
    assert found.columns[1][2:5] == [row[1] for row in padded[2:5]]


def test_rows_are_numbered_as_a_spreadsheet_shows_them(workbook):
    path = workbook(Book=[[], ["", "My book"], [], ["", *HEADER], ["", "stock", 7203, 5]])
    (position,) = gr.read_positions(path)
    assert (position.underlying, position._origin) == ("7203", f"{path}, row 5")


def test_an_unquoted_thousands_comma_cannot_shift_a_row(saved):
    lines = [
        "type,underlying,right,quantity,strike,maturity,vol,rate",
        "european,A,call,1,200,27.5,0.3,0.25,",
        "stock,A,,5,,,,,",
        "stock,A,,5,,,,",
    ]
    with pytest.raises(gr.InputError, match=r"csv, row 2: has more cells than the 8 names"):
        gr.read_positions(saved("\n".join(lines)))


def test_a_stray_quote_cannot_swallow_rows(saved):
    with pytest.raises(gr.InputError, match="row 2: a quotation mark is not closed"):
        read_numbers(saved('x,y,note\n1,2,"oops\n3,4,fine\n'))


def test_a_last_row_with_another_separator_is_not_lost_in_silence(saved):
    with pytest.warns(gr.GpuriskWarning, match=r"row 3.*taken for a remark"):
        gr.read_positions(saved("type,underlying,quantity\nstock,A,1\nforward ACME 5 100 1\n"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Société", "cp1252"), ("Газпром нефть", "cp1251"), ("トヨタ自動車", "cp932")],
)
def test_a_legacy_code_page_is_read_and_named(saved, name, encoding):
    path = saved(f"ticker,qty\n{name},5\n".encode(encoding))
    with pytest.warns(gr.GpuriskWarning, match=f"read as {encoding}"):
        assert gr.read_positions(path)[0].underlying == name


def test_a_currency_sign_alone_in_cp1252_needs_no_doubt(saved):
    assert read_numbers(saved("x;y\n1,5\xa0€;2".encode("cp1252")))["x"][0] == 1.5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"type,underlying,quantity\n", "no rows below"),
        (b"stock,ACME,100\n", "needs a row of column names"),
        (b"<!DOCTYPE html><html>Too many requests</html>", "holds HTML"),
        (bytes(range(1, 256)) * 4, "not a text file"),
        (gzip.compress(b"a,b\n" * 100, mtime=0)[:-12], "cut-off gzip"),
        (b"PK\x03\x04 and no more", "cannot be opened as a workbook"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be opened as a workbook"),
        (b"PAR1\0\0 and no more", "damaged Parquet"),
        (b"\xff\xfea\0b", "damaged utf-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_hold_no_table(saved, content, cause):
    with pytest.raises(gr.InputError, match=cause):
        gr.read_positions(saved(content))


def test_sources_that_are_no_file(saved, tmp_path):
    saved("", "positions.csv")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("positions.csv", "ticker,qty\nA,1\n")
    for source, cause in [
        (tmp_path / "postions.csv", "does not exist; did you mean .*positions.csv"),
        (tmp_path, "is a folder"),
        (tmp_path / "all.zip", "unpack it"),
        ("ticker,qty\nA,1", "is no path"),
        ([1, 2], "a path or a DataFrame, not a list"),
    ]:
        with pytest.raises(gr.InputError, match=cause):
            gr.read_positions(source)


def test_parquet_without_pyarrow(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(gr.InputError, match="pip install pyarrow"):
        gr.read_positions(saved(b"PAR1\0\0PAR1"))


def test_limits(saved, monkeypatch):
    rows = "x,y\n" + "1,2\n" * 1000
    for source in (saved(rows), pd.DataFrame({"x": range(1000)})):
        assert len(read_table(source, max_rows=1000)) == 1000
        for most in (10, 999):
            with pytest.raises(gr.InputError, match=f"more than {most} rows"):
                read_table(source, max_rows=most)
    monkeypatch.setattr(grid, "MAX_CELLS", 1500)
    with pytest.raises(gr.InputError, match="more than 1,500 cells"):
        read_table(saved(rows))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1000)
    for content in (rows, gzip.compress(rows.encode())):
        with pytest.raises(gr.InputError, match="the limit for one file"):
            read_table(saved(content))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(gr.InputError, match="reaches to cell XFD1048576"):
        read_table(tmp_path / "far.xlsx")
    monkeypatch.setattr(workbook_module, "MAX_FILE_BYTES", 1000)
    with pytest.raises(gr.InputError, match="the limit for one file"):
        read_table(tmp_path / "far.xlsx")


def test_the_sheet_is_found_by_its_columns_or_asked_for(workbook):
    prices = [["Date", "Symbol", "Price"], ["2024-03-04", "A", 10]]
    path = workbook(Cover=[["Quarterly risk"]], Prices=prices, Book=[HEADER, ["stock", "A", 1]])
    assert gr.read_positions(path)[0]._origin == f"{path}, sheet Book, row 2"
    assert gr.read_prices(path)["A"].tolist() == [10]
    path = workbook(Old=[HEADER, ["stock", "A", 1]], New=[HEADER, ["stock", "A", 2]])
    with pytest.raises(gr.InputError, match="sheet= or --sheet among Old, New"):
        gr.read_positions(path)
    with pytest.raises(gr.InputError, match="no sheet 'Newer'"):
        gr.read_positions(path, sheet="Newer")
    assert gr.read_positions(path, sheet="new")[0].quantity == 2


@pytest.mark.parametrize(("cell", "cause"), [("#N/A", "spreadsheet error"), ("=1+1", "never calc")])
def test_a_failed_formula_is_not_an_empty_cell(workbook, cell, cause):
    path = workbook(Book=[[*HEADER, "price"], ["stock", "A", 1, 10], ["stock", "A", 1, cell]])
    with pytest.raises(gr.InputError, match=f"row 3, column price: .*{cause}"):
        gr.read_positions(path)


def test_a_workbooks_own_numbers_are_never_ambiguous(workbook):
    path = workbook(Points=[["x", "y"], [1.234, "2,5"]])
    assert read_numbers(path).to_numpy().tolist() == [[1.234, 2.5]]
