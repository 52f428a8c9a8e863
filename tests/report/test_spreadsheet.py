import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpurisk as gr
from gpurisk.report import csv_text, write_tables
from tests.report.cases import result_of


def cells(frame, **dialect):
    return list(csv.reader(io.StringIO(csv_text(frame)), **dialect))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "  =1", "\uff1d1+1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_are_marked_as_text_in_cells_headers_and_index(text, dtype):
    frame = pd.DataFrame({text: pd.Series([text], dtype=dtype)})
    frame.index = pd.Index([text], name=text)
    assert cells(frame) == [["'" + text] * 2] * 2
    assert frame.iloc[0, 0] == frame.columns[0] == text


@given(st.text(st.sampled_from('=+-@;," \t\r\n\x1b\x00a1'), max_size=8))
def test_no_text_gives_a_formula_or_a_control_character(text):
    frame = pd.DataFrame({"name": [text, f"a;{text}", f"a;={text}"], "value": 1})
    assert all(line.isprintable() for line in csv_text(frame).split("\n"))
    assert [len(row) for row in cells(frame)] == [2] * 4
    for delimiter in ",;":
        for row in cells(frame, delimiter=delimiter):
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)


def test_numbers_keep_every_digit_and_their_sign():
    values = [-1 / 3, 1e-300, -2.5e17, np.nan]
    frame = pd.DataFrame({"x": values, "mixed": [-1.5, "a", None, -2], "seed": 2**64 - 1})
    np.testing.assert_array_equal([float(row[0] or "nan") for row in cells(frame)[1:]], values)
    assert [row[1:] for row in cells(frame)[1::3]] == [[x, str(2**64 - 1)] for x in ("-1.5", "-2")]


def test_the_index_is_written_only_where_it_has_labels():
    frame = pd.DataFrame({"x": [1, 2]})
    assert csv_text(frame) == "x\n1\n2\n"
    assert csv_text(frame.rename_axis("day")) == "day,x\n0,1\n1,2\n"
    assert cells(frame.set_axis(["a", "b"]))[1:] == [["a", "1"], ["b", "2"]]
    assert cells(frame.set_axis(pd.date_range("2024-01-01", periods=2)))[1] == ["2024-01-01", "1"]


def test_tables_are_written_as_files_that_excel_and_pandas_read(tmp_path):
    result = result_of("book")
    write_tables(result, tmp_path / "new")
    assert {path.stem for path in (tmp_path / "new").iterdir()} == set(result.tables())
    shares = tmp_path / "new" / "contributions.csv"
    assert shares.read_bytes().startswith(b"\xef\xbb\xbfposition,")
    back = pd.read_csv(shares, index_col="position")["contribution"]
    assert back["Газпром"] == pytest.approx(result.contributions["Газпром"])
    assert back["'=1+1"] == pytest.approx(result.contributions["=1+1"])
    assert (tmp_path / "new" / "tail.csv").read_bytes().startswith(b"scenario,loss,")


def test_writing_beside_the_inputs_leaves_them_alone(tmp_path):
    for name in "positions.csv", "prices.csv":
        (tmp_path / name).write_text("mine")
    write_tables(result_of("price"), tmp_path)
    assert (
        (tmp_path / "positions.csv").read_text() == (tmp_path / "prices.csv").read_text() == "mine"
    )
    with pytest.raises(gr.InputError, match="cannot make the folder"):
        write_tables(result_of("price"), tmp_path / "prices.csv")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, gpurisk.report; print({'matplotlib', 'jinja2', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
