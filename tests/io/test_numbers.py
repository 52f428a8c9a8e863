import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpurisk as gr
from gpurisk.io import read_numbers
from gpurisk.io.tables.messages import CellError
from gpurisk.io.tables.numbers import as_number, proven_marks


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("1,23,456", ".", 123456),
        ("($1,200.00)", ".", -1200),
        ("$-5", ".", -5),
        ("-US$5", ".", -5),
        ("12,50 €", ",", 12.5),
        ("CHF 12.-", ".", 12),
        ("12,-", ",", 12),
        ("200-", ".", -200),
        ("\u2212200", ".", -200),
        ("\uff12\uff17\uff0e\uff15", ".", 27.5),
        ("26.66%", ".", 0.2666),
        ("(5 %)", ",", -0.05),
        ("1,5E+03", ",", 1500),
        ('="0.25"', ".", 0.25),
    ],
)
def test_written_numbers(text, mark, value):
    assert as_number(text, mark) == value


@pytest.mark.parametrize(
    "cell", ["1,23", "12,34.5", "1.2.3", "1$2", "5%5", "--5", "(-5)", "1.5M", "inf", "1e999", True]
)
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(CellError):
        as_number(cell, ".")


@pytest.mark.parametrize("cell", ["", " ", ".", "null", "NaN", "N/A", "$ -", None])
def test_blanks(cell):
    assert math.isnan(as_number(cell, "."))


@given(st.integers(-(10**12), 10**12), st.integers(0, 5), st.booleans(), st.sampled_from(".,"))
def test_a_formatted_number_reads_back_and_never_proves_the_other_mark(
    units, places, grouped, mark
):
    text = format(units / 10**places, f"{',' * grouped}.{places}f")
    value = float(text.replace(",", ""))
    if mark == ",":
        text = text.translate(str.maketrans(".,", ",."))
    assert as_number(text, mark) == value
    assert set(proven_marks("\n" + text)) <= {mark}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a,b\n1.234,2", [1.234, 2]),
        ('a,b\n"1,234",2.5', [1234, 2.5]),
        ('a,b\n"1,234","2,5"', [1.234, 2.5]),
        ("a;b\n1.234;0,125", [1234, 0.125]),
        ("a;b\n1.234;1000.125", [1.234, 1000.125]),
        ("a;b\n1.234;1.000.000", [1234, 1e6]),
        ("a;b\n1,234;1 000,125", [1.234, 1000.125]),
        ("a\n1,5\n2,25", [1.5, 2.25]),
    ],
)
def test_one_clear_number_settles_the_rest(saved, text, values):
    assert read_numbers(saved(text)).to_numpy().ravel().tolist() == values


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("a;b\n7;1.234", 1.234, 1234), ('a,b\n7,"1,234"', 1234, 1.234)]
)
def test_an_open_number_is_asked_about(saved, text, point, comma):
    with pytest.raises(gr.InputError, match=r"row 2, column b: .*decimal=.*--decimal comma"):
        read_numbers(saved(text))
    assert read_numbers(saved(text), decimal="point")["b"][0] == point
    assert read_numbers(saved(text), decimal=",")["b"][0] == comma


def test_an_option_meant_for_another_file_does_not_override_this_one(saved):
    with pytest.warns(gr.GpuriskWarning, match="plainly has a decimal point"):
        assert read_numbers(saved("a,b\n1.234,0.5"), decimal="comma")["a"][0] == 1.234


def test_the_odd_mark_out_is_reported(saved):
    with pytest.raises(gr.InputError, match=r"row 3, column b: .*decimal point, but"):
        read_numbers(saved("a;b\n1,5;2,5\n3,5;4.5"))


def test_several_currencies_are_doubted(saved):
    with pytest.warns(gr.GpuriskWarning, match=r"\$, €; no currency is converted"):
        read_numbers(saved("a,b\n$1.50,€2.50"))


@pytest.mark.parametrize("option", [{"decimal": ";"}, {"date_order": "european"}])
def test_unknown_options(saved, option):
    with pytest.raises(gr.InputError, match=f"{next(iter(option))} must be"):
        read_numbers(saved("a,b\n1,2"), **option)
