"""The stresses file: what its columns mean, and what is said about a bad one."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.io.stresses import read_stresses
from gpurisk.scenarios.stressed_market import Stresser
from tests.books import market

ASSETS = ["A", "B", "C"]
SAMPLES = files("gpurisk.examples") / "samples"


@pytest.fixture
def write(tmp_path):
    def written(text):
        path = tmp_path / "stresses.csv"
        path.write_text(text)
        return path

    return written


def applied(source):
    return Stresser(market()).all(read_stresses(source, ASSETS))


def test_each_kind_of_column_and_empty_cells(write):
    first, second = applied(
        write(
            "name,spot:A,spot_factor:B,vol:A,vol_factor:C,drift:B,correlation:C|A,"
            "quantile_low:B,quantile_high:B,note\n"
            "all,90,0.5,40%,2,-0.1,0,0.1,0.3,anything\n"
            "none,,,,,,,,,\n"
        )
    )
    assert first.spots.tolist() == [90, 25, 80]
    assert first.vols.tolist() == [0.4, 0.3, 0.4]
    assert first.drifts.tolist() == [0.02, -0.1, 0.03]
    assert first.correlation.tolist() == [[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]]
    assert first.ranges == ((1, 0.1, 0.3),)
    assert (second.spots.tolist(), second.ranges) == ([100, 50, 80], ())
    np.testing.assert_array_equal(second.correlation, market().correlation)


def test_a_column_for_one_asset_replaces_one_for_all(write):
    [row] = applied(write("Vol: b,Vol Factor,corr:A|B,Correlation\n0.1,2,0.5,0.6\n"))
    assert row.vols.tolist() == [0.5, 0.1, 0.4]
    assert row.correlation.tolist() == [[1, 0.5, 0.6], [0.5, 1, 0.6], [0.6, 0.6, 1]]


def test_names_come_from_a_column_an_index_or_the_row(write):
    def names(source):
        return [stress.name for stress in read_stresses(source, ASSETS)]

    assert names(write("scenario,vol\ncrash,0.5\n,0.4\n")) == ["crash", "row 3"]
    assert names(pd.DataFrame({"vol": [0.5, None]}, ["crash", "calm"])) == ["crash", "calm"]
    ending = write("name,vol\ncrash,0.5\nas today,\nSource: the risk desk\n")
    assert names(ending) == ["crash", "as today"]


def test_decimal_commas_and_workbooks(write, tmp_path):
    assert applied(write("name;vol:A\ncrash;0,45\n"))[0].vols[0] == 0.45
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet, vol in (("mild", 0.3), ("severe", 0.6)):
            pd.DataFrame({"name": ["x"], "vol:A": [vol]}).to_excel(book, sheet_name=sheet)
    [stress] = read_stresses(tmp_path / "book.xlsx", ASSETS, sheet="severe")
    assert (stress.name, stress.overrides[0].value) == ("x", 0.6)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("vol:A,spot_facter:A", "'spot_facter:A': is not known; did you mean spot_factor"),
        ("vol:A,vol:Z", "'Z' is not in the market; use one of A, B, C"),
        ("vol:A,spot", "must name its asset, as in spot:A"),
        ("vol:A,correlation:A", "must name two different assets"),
        ("vol:A,correlation:A|A", "must name two different assets"),
        ("correlation:A|B,correlation:B|A", r"repeats column correlation:A\|B"),
        ("name,note", "no column sets anything"),
        ("A,B", "needs a row of column names such as"),
    ],
)
def test_bad_columns(write, header, message):
    with pytest.raises(gr.InputError, match=message):
        read_stresses(write(f"{header}\n0.1,0.2\n"), ASSETS)


def test_every_bad_row_is_named_at_once(write):
    path = write(
        "name,vol:A,vol_factor:A,spot:A,spot_factor,correlation:A|B,correlation:A|C,"
        "quantile_low:A,quantile_high:A\n"
        "a,40,,,,,,,\n"
        "b,,,,-0.2,,,,\n"
        "c,,,80%,,,,,\n"
        "d,,,,,0.9,0.9,,\n"
        "e,,,,,,,0.5,0.1\n"
        "f,,,,,,,,5\n"
        "g,0.3,2,,,,,,\n"
        "h,high,,,,,,,\n"
        "a,,,,,,,,\n"
        "i,,150,,,,,,\n"
        "j,,,,,,,,1e-12\n"
        "fine,0.3,,,,,,,\n"
    )
    with pytest.raises(gr.InputError) as caught:
        read_stresses(path, market())
    title, *lines = str(caught.value).splitlines()
    assert title == f"{path} has 11 problems:"
    smallest = 0.85 - np.sqrt(0.15**2 + 2 * 0.9**2)
    expected = [
        ("vol:A", "write 0.4 for 40%"),
        ("spot_factor", "0.8 is a 20% fall"),
        ("spot:A", "use spot_factor"),
        ("correlation:A|B and correlation:A|C", f"smallest eigenvalue is {smallest:.4g}"),
        ("quantile_low:A and quantile_high:A", "empty range"),
        ("quantile_high:A", "write 0.05 for 5%"),
        ("vol_factor:A", "vol:A are both set"),
        ("vol:A", "must be a number"),
        ("name", "already names row 2"),
        ("vol_factor:A", "write 1.5"),
        ("quantile_high:A", "too rare"),
    ]
    for row, (line, (column, cure)) in enumerate(zip(lines, expected, strict=True), 2):
        assert line.strip().startswith(f"row {row}, column {column}:")
        assert cure in line


def test_rows_that_do_not_fit_the_market_are_all_named_by_stress_problem(write):
    path = write("correlation,quantile_high:A,quantile_low:B\n-0.9,,\n0.5,,\n1,0.1,0.9\n")
    with pytest.raises(gr.InputError, match=r"(?s)stresses.csv.*row 2.*-0\.8.*row 4.*too rare"):
        gr.stress_problem([gr.Stock(underlying="A")], market(), path)


def test_the_sample_file_runs_on_the_sample_book():
    paths = (SAMPLES / name for name in ("positions.csv", "market.toml", "stresses.csv"))
    result = gr.coherent_risk(gr.stress_problem(*paths), rtol=0.05, seed=1, backend="numpy")
    assert (result.n_scenarios, result.warnings) == (10, ())
    assert result.survivor_names[0] in pd.read_csv(SAMPLES / "stresses.csv")["name"].tolist()
