import datetime

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.contracts.families import TYPES
from gpurisk.io.positions.terms import COLUMN_NAMES

CALL = {"type": "european", "underlying": "A", "right": "call", "quantity": "2"}
CALL |= {"strike": "100", "maturity": "0.5"}
TERMS = {"underlying": "A", "quantity": 2, "right": "call", "strike": 100, "maturity": 0.5}


@pytest.fixture
def read(saved):
    """Reads rows given as changes to a call. None takes a cell away."""

    def read(*changes, **options):
        rows = [{k: v for k, v in (CALL | change).items() if v is not None} for change in changes]
        return gr.read_positions(saved(pd.DataFrame(rows).to_csv(index=False)), **options)

    return read


def test_every_field_of_every_type_is_a_column():
    fields = {name for kind in TYPES.values() for name in kind.__dataclass_fields__}
    public = {name for name in fields if not name.startswith("_")}
    assert public - {"tags"} == set(COLUMN_NAMES) - {"type", "side", "exercise"}


@pytest.mark.parametrize(
    ("cells", "kind", "terms"),
    [
        (
            {"multiplier": "100", "rate": "5%", "price": "$1.65"},
            gr.European,
            {"multiplier": 100, "rate": 0.05, "price": 1.65},
        ),
        ({"type": "American Call", "right": None}, gr.American, {}),
        ({"type": "option", "Exercise Style": "E", "right": "C"}, gr.European, {}),
        ({"type": "american", "right": "put", "style": "A"}, gr.American, {"right": "put"}),
        ({"Mark Price": "1.5", "last": "2"}, gr.European, {"mark": 1.5, "price": 2}),
        ({"ccy": "eur"}, gr.European, {"currency": "EUR"}),
        ({"type": "Binary", "cash": "10"}, gr.Digital, {"cash": 10}),
        (
            {"type": "Down-and-out call", "barrier": "90", "knocked": "yes"},
            gr.Barrier,
            {"barrier": 90, "barrier_type": "down-out", "knocked": True},
        ),
        (
            {
                "type": "barrier",
                "Barrier Type": "UI",
                "barrier": "120",
                "fixings": "continuous",
                "rebate": "3",
            },
            gr.Barrier,
            {"barrier": 120, "barrier_type": "up-in", "rebate": 3},
        ),
        (
            {
                "type": "geometric asian",
                "fixings": "12.0",
                "past_fixings": "3",
                "average_so_far": "98",
            },
            gr.Asian,
            {"average": "geometric", "fixings": 12, "past_fixings": 3, "average_so_far": 98},
        ),
        (
            {"type": "lookback", "strike": "", "extreme_so_far": "91"},
            gr.Lookback,
            {"strike": None, "extreme_so_far": 91},
        ),
        (
            {"type": "basket", "underlying": "A | B", "weights": "1|-1", "vol": "20%|0.3"},
            gr.Basket,
            {"underlying": ("A", "B"), "weights": (1, -1), "vol": (0.2, 0.3)},
        ),
        ({"type": "Worst of", "underlying": "A|NA"}, gr.WorstOf, {"underlying": ("A", "NA")}),
        ({"type": "best_of", "weights": "2"}, gr.BestOf, {"weights": (2,)}),
        ({"maturity": "6M"}, gr.European, {}),
        (
            {"maturity": "20 Dec 2024"},
            gr.European,
            {"maturity": None, "expiry": datetime.date(2024, 12, 20)},
        ),
        (
            {"maturity": None, "Expiration": "12/20/2024"},
            gr.European,
            {"maturity": None, "expiry": "2024-12-20"},
        ),
        (
            {"maturity": None, "Maturity (years)": "0.5", "Implied vol (%)": "25"},
            gr.European,
            {"vol": 0.25},
        ),
        ({"id": "007", "vol": "n/a", "desk": "rates"}, gr.European, {"id": "007"}),
    ],
)
def test_contracts(read, cells, kind, terms):
    assert read(cells) == [kind(**TERMS | terms)]


def test_cash_bills_and_futures(saved):
    text = "type,underlying,quantity,expiry,multiplier,mark,currency,Trade Date,Desk\n"
    text += "cash,,-500,,,,EUR,,\nbill,,1000,2024-06-13,,0.99,,,\n"
    text += "future,SPX,2,2024-06-21,50,5186,USD,2024-01-02,index\n"
    book = gr.read_positions(saved(text))
    future = {"underlying": "SPX", "quantity": 2, "expiry": "2024-06-21", "multiplier": 50}
    assert book == [
        gr.Cash(quantity=-500, currency="EUR"),
        gr.Bond(quantity=1000, expiry="2024-06-13", mark=0.99),
        gr.Future(**future, mark=5186, currency="USD"),
    ]
    assert [each.tags for each in book] == [{}, {}, {"trade date": "2024-01-02", "desk": "index"}]
    assert gr.read_positions(saved("type,quantity\ncash,5\n")) == [gr.Cash(quantity=5)]


def test_an_unsupported_row_can_be_skipped(read):
    with pytest.warns(gr.GpuriskWarning, match=r"1 unsupported position left out.*b \(row 3\)"):
        book = read({}, {"type": "bermudan", "id": "b"}, skip_unsupported=True)
    assert book == [gr.European(**TERMS)]
    assert "left out" in book[0]._statement.warnings[0]


@pytest.mark.parametrize("name", ["Cost Price", "FX Rate", "Share Price", "date", "Price (cost)"])
def test_another_columns_name_is_not_taken_for_a_misspelling(read, name):
    with pytest.warns(gr.GpuriskWarning, match="these columns were not read"):
        read({"type": "lookback", "strike": None, name: "2"})


def test_an_autocallables_levels_can_be_percentages(read):
    cells = {"type": "autocall", "right": None, "strike": "100%", "barrier": "70%", "coupon": "2%"}
    (note,) = read(cells | {"fixings": "4", "price": "98.5%", "initial_spots": "95"})
    assert (note.strike, note.barrier, note.coupon, note.price) == (1, 0.7, 0.02, 0.985)
    assert note.initial_spots == (95,)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"type": "futures option"}, "type: is 'futures option', and an option on a future"),
        ({"type": "bermudan"}, "type: is Bermudan, and early exercise is not supported"),
        ({"type": "american asian"}, "type: is American, and early exercise"),
        ({"style": "American"}, "style: is american, but the type says european"),
        ({"type": "european put"}, "right: is call, but the type says put"),
        ({"type": "barier"}, "type: is 'barier'; did you mean barrier"),
        ({"type": ""}, "type: is empty"),
        ({"right": "cal"}, "right: is 'cal'; did you mean call"),
        ({"quantity": ""}, "quantity: is needed"),
        ({"vol": "25"}, "vol: is 25, which is 2500%; write 0.25 for 25%"),
        ({"vol %": "0.25"}, "vol %: is 0.25 under a name that says percent"),
        ({"vol": "#N/A"}, "vol: holds the spreadsheet error"),
        ({"strike": "000"}, "strike: is '000', like the end of a number split at a comma"),
        ({"strike": "95%"}, "strike: is a percentage"),
        ({"quantity": "5%"}, "quantity: is '5%', but must be an amount"),
        ({"maturity": "30d"}, "maturity: is '30d', which could be calendar or trading days"),
        ({"maturity": None, "expiry": "0.5"}, "expiry: must be a date, not '0.5'; years go in"),
        ({"maturity": None, "expiry": "03/04/2025"}, "expiry: .*--date-order month-first"),
        ({"barrier": "90"}, "barrier: does not apply to type european"),
        (
            {"type": "stock", "right": None, "maturity": None},
            "strike: does not apply to type stock",
        ),
        ({"type": "basket", "underlying": "A|B", "weights": "1|"}, "weights: .* with a gap"),
        ({"type": "basket", "underlying": "A|B", "weights": "1"}, "weights: has 1 for 2"),
        ({"underlying": "A|B"}, "underlying: names 2 assets"),
        ({"type": "asian", "fixings": "20000"}, "fixings: must be at most 10,000"),
    ],
)
def test_a_bad_cell_is_named_with_its_cure(read, cells, message):
    with pytest.raises(gr.InputError, match=f"table.csv, row 2, column {message}"):
        read(cells)


def test_all_bad_rows_are_reported_at_once(read):
    with pytest.raises(gr.InputError) as error:
        read({"strike": "x", "right": "y"}, {}, {"vol": "25"}, {"maturity": "-1"}, {"vol": "25"})
    places = [line.split(":")[0].strip() for line in str(error.value).splitlines()[1:]]
    assert places == [
        "row 2, column right",
        "row 2, column strike",
        "rows 4, 6, column vol",
        "row 5, column maturity",
    ]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"multiplyer": "100"}, "'multiplyer' was not read; did you mean multiplier"),
        ({"quantity": "$2"}, "amounts of money, but were read as units"),
        ({"quantity": None, "Position (USD)": "2"}, "amounts of money"),
        ({"dividend": "0.02"}, "not read: dividend"),
        ({"type": "call", "right": None}, "row 2: options of no stated exercise style"),
        ({"type": None}, "read as European"),
        ({"barrier": "0"}, "row 2: barrier does not apply to type european"),
        ({"quantity": None, "Contracts": "2"}, "counts contracts but has no multiplier"),
    ],
)
def test_doubts(read, cells, message):
    with pytest.warns(gr.GpuriskWarning, match=message):
        assert read(cells) == [gr.European(**TERMS)]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"id": "a"}, {"id": "a"}, "repeats the id a"),
        ({"id": "a"}, {"id": "#b"}, "#b was read as a position"),
        ({}, {"vol": "0"}, "row 3: vol is 0"),
    ],
)
def test_doubts_about_a_second_row(read, first, second, message):
    with pytest.warns(gr.GpuriskWarning, match=message):
        assert len(read(first, second)) == 2


def test_a_unit_that_changes_the_number_is_not_stripped(read):
    with (
        pytest.warns(gr.GpuriskWarning, match="maturity, which is in years"),
        pytest.raises(gr.InputError, match=r"maturity \(days\)"),
    ):
        read({"maturity": None, "maturity (days)": "30"})


def test_columns_that_are_missing_or_doubled(read):
    with pytest.raises(gr.InputError, match=r"no column quantity.*if 'quantiy' is it"):
        read({"quantity": None, "quantiy": "2"})
    with pytest.raises(gr.InputError, match="'qty' and 'size' could each be quantity"):
        read({"quantity": None, "qty": "2", "size": "3"})
    with pytest.warns(gr.GpuriskWarning, match="not read: symbol"):
        assert read({"symbol": "A 240621C00100000"})[0].underlying == "A"


@pytest.mark.parametrize("sold", ["2", "-2"])
def test_a_side_gives_the_sign_once(read, sold):
    book = read({"B/S": "Buy"}, {"B/S": "Sell", "quantity": sold})
    assert [position.quantity for position in book] == [2, -2]


def test_a_side_that_is_unclear(read):
    with pytest.raises(gr.InputError, match="row 3, column side: is short, against the sign"):
        read({"side": "short", "quantity": "-2"}, {"side": "short"})
    with pytest.raises(gr.InputError, match="row 3, column side: is empty"):
        read({"side": "short"}, {})


def test_holdings_need_no_type_and_a_total_is_no_holding(saved):
    book = gr.read_positions(saved("name,ticker,shares\nOil,TOTAL,5\nTotal,,5\n"))
    assert book == [gr.Stock(underlying="TOTAL", quantity=5)]


def test_an_unfinished_last_row_is_no_remark(saved):
    with pytest.raises(gr.InputError, match="row 3, column qty: is needed"):
        gr.read_positions(saved("ticker,qty\nACME,5\nBirch Holdings,\nEnd of report\n"))


def test_a_second_table_cannot_hide_the_first(saved):
    text = "ticker,qty,type,,,\nA,1,stock\n\nticker,qty,type,right,strike,maturity\n"
    with pytest.raises(gr.InputError, match="row 4"), pytest.warns(gr.GpuriskWarning):
        gr.read_positions(saved(text + "A,1,european,call,100,1\n"))


def test_lists_keep_their_own_decimal_mark(saved):
    text = "type;underlying;right;qty;strike;maturity;weights\nbasket;A|B;put;1.000;99,5;1;0.5|1.5"
    (basket,) = gr.read_positions(saved(text))
    assert (basket.quantity, basket.strike, basket.weights) == (1000, 99.5, (0.5, 1.5))


def test_a_dataframe_with_typed_cells():
    frame = pd.DataFrame(
        {
            "type": pd.Categorical(["stock", "basket"]),
            "underlying": [7203, ["A", "B"]],
            "quantity": pd.array([5, -1], "Int64"),
            "right": [None, "put"],
            "strike": np.array([np.nan, 0.1], np.float32),
            "expiry": pd.to_datetime([None, "2025-01-17"]).tz_localize("Asia/Tokyo"),
            "weights": [None, np.array([0.25, 0.75])],
        },
        pd.Index(["s", "b"], name="id"),
    )
    before = frame.copy()
    stock, basket = gr.read_positions(frame)
    assert stock == gr.Stock(id="s", underlying="7203", quantity=5)
    assert (basket.strike, basket.weights, str(basket.expiry)) == (0.1, (0.25, 0.75), "2025-01-17")
    assert basket._origin == "the DataFrame, row b"
    pd.testing.assert_frame_equal(frame, before)
