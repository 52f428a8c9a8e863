"""Every synthetic export reads as its expected file says, however it was saved."""

import io
import warnings

import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.io.positions.reader import examine
from gpurisk.io.tables.conventions import Options
from tests.io.exports import (
    BOOKS,
    FOLDER,
    assert_as_expected,
    padded,
    retyped,
    rows_of,
    summary,
    typed,
    written,
)

books = pytest.mark.parametrize("name", BOOKS)
SWAPPED = str.maketrans(".,", ",.")


def plain(number):
    return f"{number:.12g}"


def german(number):
    return (plain(number) if number > 2e7 else f"{number:,.12g}").translate(SWAPPED)


FORMS = {
    "padded, in utf-16 with tabs": lambda rows: written(padded(rows), delimiter="\t").encode(
        "utf-16"
    ),
    "american spreadsheet": lambda rows: written(retyped(rows, plain, "{:%m/%d/%y}".format)),
    "british spreadsheet": lambda rows: written(retyped(rows, plain, "{:%d/%m/%Y}".format)),
    "german spreadsheet": lambda rows: written(
        retyped(rows, german, "{:%d.%m.%Y}".format), delimiter=";"
    ),
    "serial dates": lambda rows: written(retyped(rows, plain, lambda d: d.toordinal() - 693594)),
    "no blank rows": lambda rows: written(filter(any, rows)),
    "every other row blank": lambda rows: written(x for row in rows for x in (row, [])),
    "columns reversed": lambda rows: written(row[::-1] for row in padded(rows)),
}


@books
def test_as_exported(name):
    assert_as_expected(name, FOLDER / f"{name}.csv")


@books
@pytest.mark.parametrize("form", FORMS)
def test_saved_again(name, form, saved):
    assert_as_expected(name, saved(FORMS[form](rows_of(name))))


@books
def test_as_a_workbook(name, workbook):
    rows = [[typed(cell) for cell in row] for row in rows_of(name)]
    assert_as_expected(name, workbook(Positions=rows))


@books
@pytest.mark.parametrize("header", [0, None])
def test_as_a_dataframe(name, header):
    text = io.StringIO(written(padded(rows_of(name))))
    assert_as_expected(name, pd.read_csv(text, header=header))


def test_a_dataframe_whose_names_are_one_column_off():
    with pytest.raises(gr.InputError, match="index_col=False"):
        gr.read_positions(pd.read_csv(FOLDER / "fidelity_positions.csv"))


@books
def test_every_row_is_accounted_for_once(name):
    reading = examine(FOLDER / f"{name}.csv", Options(), skip_unsupported=False)
    rows = reading.rows + [each.row for each in reading.skipped + reading.unsupported]
    filled = [at for at, row in enumerate(rows_of(name), 1) if "".join(row).strip()]
    assert sorted(rows) == filled


@pytest.mark.parametrize("name", [name for name in BOOKS if "activity" not in name])
def test_a_missing_column_never_changes_a_holding_in_silence(name, saved):
    def holdings(rows):
        book = gr.read_positions(saved(written(rows)), skip_unsupported=True)
        ignored = {"quote": None, "currency": None, "underlying": None}
        terms = [summary(each) | ignored for each in book if not isinstance(each, gr.Cash)]
        return terms, book[0]._statement.warnings

    rows = padded(rows_of(name))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected, doubts = holdings(rows)
        read = 0
        for at in range(len(rows[0])):
            try:
                found, more = holdings([row[:at] + row[at + 1 :] for row in rows])
            except gr.InputError:
                continue
            read += 1
            assert found == expected or set(more) - set(doubts), at
    assert read >= len(rows[0]) - 3


def test_what_the_statement_carries():
    path = FOLDER / "tastytrade_positions.csv"
    book = gr.read_positions(path)
    assert {id(each._statement) for each in book} == {id(book[0]._statement)}
    assert book[0]._statement.spots == {"AAPL": 172.62, "SPY": 509.83, "BRK.B": 408.13}
    assert (book[-1]._origin, book[-1].id) == (f"{path}, row 8", "BRKB  240517P00395000")
    notes = " ".join(book[0]._statement.notes)
    assert all(word in notes for word in ("100 units", "American", "USD"))
    index = gr.read_positions(FOLDER / "thinkorswim_position_statement.csv")
    assert index[0]._statement.spots == {"SPX": 5117.09}


def test_accounts_are_tags():
    book = gr.read_positions(FOLDER / "fidelity_positions.csv")
    accounts = [
        (each.tags["account"], each.tags["account name"]) for each in book if each.id == "AAPL"
    ]
    assert accounts == [("X00000001", "Individual"), ("000000002", "ROTH IRA")]


def test_the_sample_export(samples):
    book = gr.read_positions(samples / "broker.csv")
    assert {type(each) for each in book} == {gr.Stock, gr.American, gr.Bond, gr.Cash}
    market = gr.read_market(samples / "market.toml")
    assert book[0]._statement.as_of == market.as_of
    marks = {each.underlying: each.mark for each in book if isinstance(each, gr.Stock)}
    assert marks == {name: asset.spot for name, asset in market.assets.items()}
