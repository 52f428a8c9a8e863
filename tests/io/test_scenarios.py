import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.io import read_numbers, read_scenarios


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("B,C,A\n20,x,10\n22,3,11", [0, 1]),
        ("b,Scenario,a (USD)\n20,crash,10\n22,rally,11", ["crash", "rally"]),
        ("date,A,B\n13/03/2024,10,20\n14/03/2024,11,22", pd.date_range("2024-03-13", periods=2)),
        ("date,A,B\n03/04/2024,10,20\n03/05/2024,11,22", ["03/04/2024", "03/05/2024"]),
    ],
)
def test_columns_come_in_the_order_asked_and_labels_become_the_index(saved, text, index):
    frame = read_scenarios(saved(text), ["A", "B"])
    assert frame.to_numpy().tolist() == [[10, 20], [11, 22]]
    assert (list(frame), list(frame.index)) == (["A", "B"], list(index))


def test_a_dataframe_keeps_its_labels():
    frame = pd.DataFrame({7203: [10.0, 11.0]}, [5, 9])
    assert read_scenarios(frame, ["7203"])["7203"].to_dict() == {5: 10, 9: 11}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ACME,BIRHC\n1,2", "no column for BIRCH, only ACME, BIRHC; if 'BIRHC' is BIRCH"),
        ("x,y\n1,2", "no column for ACME, BIRCH"),
        ("ACME,BIRCH,BIRCH\n1,2,3", "2 columns for BIRCH"),
        ("ACME,BIRCH\n0.01,0.02\n-0.01,0.01", "column ACME: looks like returns"),
        ("ACME,BIRCH\n1%,2%\n3%,1%", "column ACME: holds returns"),
        ("ACME,BIRCH\n100,0\n-99,50\n98,51", "(?s)row 2, column BIRCH: must be above 0.*row 3"),
        ("ACME,BIRCH\n100,\n99,x", "(?s)row 2, column BIRCH: is empty.*row 3.*must be a number"),
    ],
)
def test_bad_tables(saved, text, message):
    with pytest.raises(gr.InputError, match=message):
        read_scenarios(saved(text), ["ACME", "BIRCH"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,B\n1.01,0.98\n0.99,1.02", "like ratios to today's spot"),
        ("A,B,probability\n10,20,0.9\n11,22,0.1", "scenarios are equally likely"),
    ],
)
def test_doubts(saved, text, message):
    with pytest.warns(gr.GpuriskWarning, match=message):
        read_scenarios(saved(text), ["A", "B"])


def test_any_numbers(saved):
    frame = read_numbers(saved("Points to price\n\nname,x,vol\nlow,-1,20%\nhigh,0,30%"))
    assert frame.to_dict("index") == {"low": {"x": -1, "vol": 0.2}, "high": {"x": 0, "vol": 0.3}}
    with pytest.raises(gr.InputError, match="needs a row of column names"):
        read_numbers(saved("1,2\n3,4"))
