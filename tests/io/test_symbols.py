"""Spellings of options, futures and tickers, each read as the only row of a synthetic export."""

import datetime

import pytest

import gpurisk as gr
from gpurisk.io.symbols.listed import third_friday
from tests.io.exports import written


@pytest.fixture
def held(saved):
    def read(symbol, price="3.07", **columns):
        cells = {"Symbol": symbol, "Quantity": "2", "Last": price, "Cost Basis": "1"} | columns
        rows = [["Synthetic positions as of 2024-03-15"], list(cells), list(cells.values())]
        (position,) = gr.read_positions(saved(written(rows)))
        return position

    return read


def terms(option):
    return type(option), option.underlying, option.right, option.strike, str(option.expiry)


@pytest.mark.parametrize(
    "symbol",
    [
        "AAPL  240419C00177500",
        "AAPL240419C00177500",
        "AAPL--240419C00177500",
        "O:AAPL240419C00177500",
        "AAPL   APR2024 177.5 C [AAPL  240419C00177500 100]",
        "AAPL 19APR24 177.5 C",
        "AAPL240419C177.5",
        ".AAPL240419C177.5",
        " -AAPL240419C177.5",
        "AAPL 240419C177.5",
        "AAPL_041924C177.5",
        "AAPL240419C177500",
        "US.AAPL240419C177500",
        "AAPL19Apr24C177.50",
        "AAPL/19J24C177.5:xcbf",
        "AAPL APR 19 2024 $177.50 CALL",
        "CALL (AAPL) APPLE INC APR 19 24 $177.5 (100 SHS)",
        "AAPL 04/19/2024 177.50 C",
        "AAPL 19/04/2024 177,50 C",
        "AAPL Apr 19 '24 $177.50 Call",
        "AAPL Apr19'24 177.5 CALL",
        "AAPL US 04/19/24 C177.5",
        "AAPL US 04/19/24 C177.5 Equity",
        "AAPL 240419 177.50C",
        "AAPL 240419 C 177.50",
        "AAPL C177.50 19APR24",
        "AAPL 4/19/2024 Call $177.50",
        "AAPL $177.5 19 Apr 24 Call 100",
        "CALL AAPL 04/19/24 177.500",
        "aapl 2024-04-19 177.5 call",
        "1AAPL 240419C00177500",
    ],
)
def test_one_call(held, symbol):
    call = held(symbol)
    assert terms(call) == (gr.American, "AAPL", "call", 177.5, "2024-04-19")
    assert (call.quantity, call.multiplier, call.mark, call.price) == (2, 100, 3.07, None)


@pytest.mark.parametrize(
    ("symbol", "description"),
    [
        ("AAPL", "CALL APPLE INC $177.5 EXP 04/19/24"),
        ("AAPL", "100 (Weeklys) 19 APR 24 [AM] 177.5 CALL"),
        ("AAPL", "CALL APPLE INC AT 177.500 EXPIRES 04/19/2024"),
        ("AAPL#D1924C177500", "CALL AAPL 00177.500 APPLE INC EXP 04-19-24"),
        ("#NAME?", "AAPL APR 19 2024 $177.50 CALL"),
        ("", "AAPL 04/19/2024 177.5 C"),
    ],
)
def test_terms_in_the_description(held, symbol, description):
    call = held(symbol, Description=description)
    assert terms(call) == (gr.American, "AAPL", "call", 177.5, "2024-04-19")


@pytest.mark.parametrize(
    ("symbol", "kind", "underlying", "strike"),
    [
        ("SPXW  240419P05000000", gr.European, "SPX", 5000),
        ("SPXW240419P5000", gr.European, "SPX", 5000),
        ("SPXW240419P5000000", gr.European, "SPX", 5000),
        ("$SPX 04/19/2024 5,000.00 P", gr.European, "SPX", 5000),
        ("XSP 19APR24 500 P", gr.European, "XSP", 500),
        ("NDXP240419P18000", gr.European, "NDX", 18000),
        ("RUTW 19 APR 24 2025 PUT", gr.European, "RUT", 2025),
        ("OEX   240419P02400000", gr.American, "OEX", 2400),
        ("XEO   240419P02400000", gr.European, "OEX", 2400),
        ("2AAPL 240419P00175010", gr.European, "AAPL", 175.01),
        ("3SPX  240419P05000000", gr.American, "SPX", 5000),
        ("4SPY  240419P00500010", gr.European, "SPY", 500.01),
        ("BRKB  240419P00395000", gr.American, "BRK.B", 395),
        ("BRK B 19APR24 395 P", gr.American, "BRK.B", 395),
        ("BRK/B 04/19/2024 395.00 P", gr.American, "BRK.B", 395),
        ("C 19APR24 60 P", gr.American, "C", 60),
        ("C US 04/19/24 P60", gr.American, "C", 60),
        ("MAR 19 APR 24 50 PUT", gr.American, "MAR", 50),
        ("ES 19APR24 60 P", gr.American, "ES", 60),
        ("F240419P12000", gr.American, "F", 12),
        ("-BKNG240419P3500", gr.American, "BKNG", 3500),
        ("SPY240419P500", gr.American, "SPY", 500),
    ],
)
def test_roots_and_strikes(held, symbol, kind, underlying, strike):
    assert terms(held(symbol)) == (kind, underlying, "put", strike, "2024-04-19")


def test_a_strike_that_could_be_in_thousandths(held):
    with pytest.raises(gr.InputError, match=r"could be 3500 or 3\.5; add a column Strike"):
        held("BKNG240419C3500")
    assert held("BKNG240419C3500", Strike="3500").strike == 3500
    assert held("PLUG240419C3500", Name="PLUG 240419 3.50C").strike == 3.5
    assert held("PLUG240419C3500", **{"Underlying Price": "3.2"}).strike == 3.5


@pytest.mark.parametrize(
    ("symbol", "underlying", "multiplier"),
    [
        ("MES      JUN2024", "SPX", 5),
        ("/MESM4", "SPX", 5),
        ("/ESM24:XCME", "SPX", 50),
        ("ESM4 Index", "SPX", 50),
        ("ES 21JUN24", "SPX", 50),
        ("S&P500 EMINI FUT JUN24", "SPX", 50),
        ("NQM24", "NDX", 20),
        ("@MNQM24", "NDX", 2),
        ("/M2KM4", "RUT", 5),
    ],
)
def test_futures(held, symbol, underlying, multiplier):
    expected = {"underlying": underlying, "multiplier": multiplier, "expiry": "2024-06-21"}
    assert held(symbol, "5000") == gr.Future(
        **expected, quantity=2, mark=5000, id=symbol, currency="USD"
    )


def test_a_last_day_that_is_a_holiday():
    assert third_friday(2026, 6) == datetime.date(2026, 6, 18)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("BRK.B", ["BRK B", "BRK/B", "BRK-B", "BRKB", "brk.b", "BRK/B US Equity"]),
        ("SPX", ["$SPX", "^SPX", ".SPX", "$SPX.X", "SPX Index"]),
        ("AAPL", ["AAPL UW", "US.AAPL", "AAPL:xnas", "NASDAQ:AAPL", "AAPL_US_EQ"]),
        *((name, [name]) for name in ("ES", "NA", "CASH", "USD", "TOTAL", "VOD.L", "0700.HK")),
    ],
)
def test_tickers(held, name, spellings):
    for spelling in spellings:
        stock = held(spelling, "40")
        assert (type(stock), stock.underlying) == (gr.Stock, name)
