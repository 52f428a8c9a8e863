import gzip
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.market.adjustments import attached
from tests.io.exports import EXPECTED, FOLDER

BOTH = {"A": [10, 11], "B": [20, 22]}
ONE = {"ACME": [10, 11]}


def columns(frame):
    assert [str(day.date()) for day in frame.index] == ["2024-03-14", "2024-03-15"]
    return frame.to_dict("list")


def dated(text):
    return text.replace("@1", "2024-03-14").replace("@2", "2024-03-15")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,A,B\n@2,11,22\n@1,10,20", BOTH),
        (",A,B\n@1,10,20\n@2,11,22\n@2,11,22", BOTH),
        (",when,weekday,A (USD),B\n0,@1,Thu,10,20\n1,@2,Fri,11,22", BOTH),
        ("From,@1\nTo,@2\n\nDate,A,B\n@1,10,20\n@2,11,22\nTotal,21,42", BOTH),
        ("ticker,date,value\nA,@2,11\nB,@1,20\nA,@1,10\nB,@2,22", BOTH),
        ("Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n@1,10,20,1,2\n@2,11,22,1,2", BOTH),
        ("Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n@1,1,10,2,20\n@2,1,11,2,22", BOTH),
        (",A,,B,\nDates,PX_LAST,PX_OPEN,PX_LAST,PX_OPEN\n@1,10,1,20,2\n@2,11,1,22,2", BOTH),
        ("A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n@1,10,,@2,22\n@2,11,,@1,20", BOTH),
        ("Index,A.Open,A.Close,B.Open,B.Close\n@1,1,10,2,20\n@2,1,11,2,22", BOTH),
        ("Date,Close_A,Close_B\n@1,10,20\n@2,11,22", BOTH),
        ("Ticker,A,B\nDate,,\n@1,10,20\n@2,11,22", BOTH),
        ("Date,7203,9984\n@1,10,20\n@2,11,22", {"7203": [10, 11], "9984": [20, 22]}),
        ("Code,Date,Close\n0700,@1,10\n0700,@2,11", {"0700": [10, 11]}),
        ("Date,LOW,PX,NA\n@1,1,2,3\n@2,4,5,6", {"LOW": [1, 4], "PX": [2, 5], "NA": [3, 6]}),
        ("Date,Data\n@1,45000\n@2,45001", {"Data": [45000, 45001]}),
        ("symbol,date,close\nTotal,@1,10\nTotal,@2,11", {"Total": [10, 11]}),
        ("Daily prices\nDate,Close\n@1,10\n@2,11", ONE),
        ("When,Prices,\nDate,Open,Close\n@1,1,10\n@2,1,11", ONE),
        ("id,Date,Last,Volume\n1,@1,10,5\n2,@2,11,5", ONE),
        ("Date,Adj Close\n@1,10\n@2,11", ONE),
        ("Datum;Erster;Schlusskurs\n14.03.2024;1,0;10,0\n15.03.2024;1,0;11,0", ONE),
        ("<TICKER>,<DATE>,<TIME>,<CLOSE>\nACME,20240314,93000,10\nACME,20240315,93000,11", ONE),
    ],
)
def test_layouts(saved, text, expected):
    assert columns(gr.read_prices(saved(dated(text), "ACME.csv"))) == expected


def test_dataframes():
    wide = pd.DataFrame(BOTH, pd.to_datetime(["2024-03-14", "2024-03-15"]))
    stacked = pd.concat({"Open": wide * 2, "Close": wide}, axis=1)
    long = wide.rename_axis(index="date", columns="ticker").stack().rename("close")
    for frame in (wide, wide.tz_localize("Asia/Tokyo"), stacked, stacked.swaplevel(axis=1), long):
        assert columns(gr.read_prices(frame)) == BOTH
    assert columns(gr.read_prices(wide["A"], wide["B"])) == BOTH
    with pytest.raises(gr.InputError, match=r"pass it as \{name: frame\}"):
        gr.read_prices(wide["A"].rename("Close"))


def test_names(saved):
    one = saved(gzip.compress(dated("Date,Close\n@1,10\n@2,11").encode()), "BRK.B.CSV.gz")
    two = saved(dated("Date,A,B\n@1,10,20\n@2,11,22"))
    assert list(gr.read_prices(one, {"X": one}, [{"B": two}])) == ["BRK.B", "X", "B"]
    with pytest.raises(gr.InputError, match="holds A, B, so it cannot be named X"):
        gr.read_prices({"X": two})
    with pytest.raises(gr.InputError, match=r"BRK.B is in both .*--prices NAME=FILE"):
        gr.read_prices(one, one)


def test_holidays_and_null_rows_are_gaps(saved):
    a = saved("Date,Close\n2024-03-13,null\n2024-03-14,10\n2024-03-15,#N/A N/A", "A.csv")
    b = saved("Date,Close\n2024-03-15,20", "B.csv")
    expected = [[np.nan, np.nan], [10, np.nan], [np.nan, 20]]
    np.testing.assert_array_equal(gr.read_prices(a, b), expected)


def test_price_column_serves_spot_and_returns(saved):
    path = saved(dated("Date,Bid,Close,Adj Close\n@1,9,10,5\n@2,9.5,11,6"), "A.csv")
    assert attached(gr.read_prices(path))["A"].adjusted.tolist() == [5, 6]
    bids = gr.read_prices(path, price_column="bid")
    assert (bids["A"].tolist(), attached(bids)["A"].adjusted) == ([9, 9.5], None)
    with pytest.raises(gr.InputError, match="--price-column one of Bid, Close, Adj Close"):
        gr.read_prices(path, price_column="Ask")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Open,High,Low\n@1,1,2,3", "no close among Open, High, Low.*--price-column"),
        ("Date,Last,Settle\n@1,1,2", "any of Last, Settle could hold the close"),
        ("Date,A,A\n@1,1,2", "two columns named A"),
        ("Date,A\n@1,1\n@1,2", "row 3, column Date: repeats the date of row 2"),
        ("Date,A\n2024-13-45,1\n@2,2", "row 2, column Date: must be a date"),
        ("Date,A\n@1,1\n,2", "row 3, column Date: is empty"),
        ("Date,A\n@1,1.5%\n@2,2", "row 2, column A: .*not a percentage"),
        ("Date,A\n@1,x\n@2,2\nsoon,3", "(?s)2 problems.*row 2, column A.*row 4, column Date"),
        ("symbol,date,close\nA,@1,1\n,@2,2", "row 3, column symbol: is empty"),
        ("Date,Close\n@1,null", "dates but no prices"),
        ("@1,10\n@2,11", "needs a row of column names"),
    ],
)
def test_bad_files(saved, text, message):
    with pytest.raises(gr.InputError, match=message):
        gr.read_prices(saved(dated(text)))


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("prices")])
def test_exports(name):
    assets, path = EXPECTED[name]["assets"], FOLDER / f"{name}.csv"
    undated = "no date" in EXPECTED[name]["note"]
    with pytest.warns(gr.GpuriskWarning, match="no date") if undated else nullcontext():
        prices = gr.read_prices(path if len(assets) > 1 else dict.fromkeys(assets, path))
    assert list(prices) == list(assets)
    for asset, expected in assets.items():
        closes = prices[asset].dropna()
        assert expected == {
            "currency": expected["currency"],
            "count": len(closes),
            "first_date": str(closes.index[0].date()),
            "first_close": closes.iloc[0],
            "last_date": str(closes.index[-1].date()),
            "last_close": closes.iloc[-1],
            "vol": round(closes.pct_change().std() * 252**0.5, 4),
        }


def test_only_the_last_row_may_lack_its_date(saved):
    with pytest.warns(gr.GpuriskWarning, match="row 4: the last row has no date"):
        assert columns(gr.read_prices(saved(dated("Date,ACME\n@1,10\n@2,11\n,12")))) == ONE
    with pytest.raises(gr.InputError, match="row 3, column Date: is empty"):
        gr.read_prices(saved(dated("Date,ACME\n@1,10\n,12\n@2,11")))


def test_shares_go_before_a_symbols_other_series(saved):
    text = "symbol,series,date,close\nACME,N1,@1,990\nACME,EQ,@1,10\nACME,BE,@2,11\nACME,N1,@2,991"
    assert columns(gr.read_prices(saved(dated(text)))) == ONE


@pytest.mark.parametrize(
    ("header", "file"),
    [
        ("observation_date,DGS10", "table.csv"),
        ("DATE,VALUE", "DGS3MO.csv"),
        ("Date,Close", "^TNX.csv"),
        ("Date,10 Yr", "table.csv"),
        ("Date,Price", "United States 10-Year Bond Yield Historical Data.csv"),
        ('DATE,"Yield curve spot rate, 10-year maturity"', "table.csv"),
        ("Government bond yields\nDate,Germany", "table.csv"),
    ],
)
@pytest.mark.parametrize("name", [None, "ACME"])
def test_yields_are_no_prices(saved, header, file, name):
    path = saved(dated(f"{header}\n@1,4.29\n@2,4.31"), file)
    with pytest.raises(gr.InputError, match="holds yields or interest rates"):
        gr.read_prices({name: path} if name else path)


def test_yields_among_prices(saved):
    with pytest.raises(gr.InputError, match=r"holds yields or interest rates \(1 Mo, 2 Mo"):
        gr.read_prices(FOLDER / "yields_us_treasury.csv")
    with pytest.warns(gr.GpuriskWarning, match="DGS10 was left out"):
        assert columns(gr.read_prices(saved(dated("Date,ACME,DGS10\n@1,10,4\n@2,11,4")))) == ONE
    cheap = saved(dated("Date,3M,High Yield,Exchange rate\n@1,9,8,1.1\n@2,9,8,1.1"))
    assert len(gr.read_prices(cheap).columns) == 3


def test_two_spellings_of_a_ticker_are_doubted(saved):
    with pytest.warns(gr.GpuriskWarning, match="both 'ACME' and 'acme'"):
        gr.read_prices(saved(dated("symbol,date,close\nACME,@1,1\nacme,@2,2")))


# For each file: how pandas is told to read its closes, and the asset's name.
YAHOO = {"usecols": ["Date", "Close"]}
VENDORS = {
    "stocks/CSCO.csv": (YAHOO, "CSCO"),
    "stocks/JAVA.csv": (YAHOO, "JAVA"),
    "stocks/ORCL.csv": (YAHOO, "ORCL"),
    "stocks/twenty_stocks.csv.gz": ({}, None),
    "vendor/fred_NASDAQCOM.csv": ({"na_values": "."}, "NASDAQCOM"),
    "vendor/investing_com_SP500.csv": (
        {"usecols": [0, 1], "thousands": ",", "dayfirst": True},
        "investing_com_SP500",
    ),
    "vendor/nasdaq_com_AAPL.csv": (
        {"usecols": [0, 1], "converters": {1: lambda text: float(text.strip(" $"))}},
        "nasdaq_com_AAPL",
    ),
    "vendor/nasdaq_nordic_semicolon_FSKRS.csv": (
        {"usecols": [0, 6], "sep": ";", "decimal": ",", "skiprows": 1},
        "nasdaq_nordic_semicolon_FSKRS",
    ),
    "vendor/yahoo_null_FCHI.csv": (YAHOO, "yahoo_null_FCHI"),
    "vendor/yfinance_multiheader_AAPL.csv": ({"usecols": [0, 1], "skiprows": [1, 2]}, "AAPL"),
}


def assert_same(prices, expected):
    np.testing.assert_array_equal(prices.index.date, expected.index.date)
    np.testing.assert_allclose(prices, expected, rtol=1e-14)


@pytest.mark.parametrize("file", VENDORS)
def test_real_files_against_pandas_told_their_format(shared, file):
    path, (options, name) = shared / "market-data" / file, VENDORS[file]
    expected = pd.read_csv(path, index_col=0, parse_dates=True, **options).sort_index()
    prices = gr.read_prices(path)
    assert list(prices) == ([name] if name else list(expected))
    assert_same(prices, expected)


def test_the_real_long_file(shared):
    path = shared / "market-data/vendor/long_tidy_stocks_daily.csv"
    prices, rows = gr.read_prices(path), pd.read_csv(path, parse_dates=["date"])
    wide = rows.pivot(index="date", columns="symbol")
    assert_same(prices.sort_index(axis=1), wide["close"])
    np.testing.assert_allclose(attached(prices)["AAPL"].adjusted, wide["adjusted"]["AAPL"])


def test_the_real_indices(shared):
    paths = sorted((shared / "market-data/indices").glob("*.csv"))
    prices = gr.read_prices(*paths)
    for path in paths:
        expected = pd.read_csv(path, index_col=0, parse_dates=True, **YAHOO).dropna()
        assert_same(prices[[path.stem]].dropna(), expected)
    assert prices.loc["1997-07-01":"2019-09-30"].dropna().shape == (4691, 6)
