"""Names, proxies, and a market file beside price histories."""

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr

pytestmark = pytest.mark.usefixtures("quietly")
DATES = pd.bdate_range(end="2024-03-15", periods=501)
PATHS = np.exp(np.random.default_rng(0).normal(0, 0.01, (501, 2)).cumsum(axis=0))
PRICES = pd.DataFrame(PATHS / PATHS[-1] * [5000, 400], DATES, ["^GSPC", "BRK-B"])
WORST = -np.sort(PRICES.pct_change().dropna().to_numpy(), axis=0)[:5].mean(axis=0)


def market(**more):
    return gr.Market.from_prices(PRICES, window=500, **more)


def shortfall(book, market, **options):
    problem = gr.portfolio_problem(book, market, scenarios="historical", **options)
    return gr.expected_shortfall(problem)


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, 400) for name in ("BRK B", "BRK/B", "BRKB", "BRK-B", "BRK.B")]
    + [("SPX", 5000), ("^SPX", 5000), ("XSP", 500)],
)
def test_spellings_of_one_asset(name, value):
    assert gr.price([gr.Stock(underlying=name)], market()).estimate == pytest.approx(value)


def test_its_own_name_wins_and_two_others_are_ambiguous():
    two = gr.Market({"BRK-B": gr.Asset(400, 0.2), "BRKB": gr.Asset(7, 0.2)}, correlation=np.eye(2))
    assert gr.price([gr.Stock(underlying="BRKB")], two).estimate == 7
    with pytest.raises(gr.InputError, match="could be any of BRK-B, BRKB"):
        gr.price([gr.Stock(underlying="BRK.B")], two)
    with pytest.raises(gr.InputError, match="not in the market"):
        gr.price([gr.Stock(underlying="BRK.A")], two)


def test_a_class_is_doubted_as_another_ticker_and_an_exchange_is_no_class():
    others = gr.Market({"MSA": gr.Asset(1, 0.2), "GOOGL": gr.Asset(1, 0.2)}, correlation=np.eye(2))
    assert "took MS-A for MSA" in gr.price([gr.Stock(underlying="MS-A")], others).warnings[0]
    assert not gr.price([gr.Stock(underlying="BRKB")], market()).warnings
    with pytest.raises(gr.InputError, match="not in the market"):
        gr.price([gr.Stock(underlying="GOOG.L")], others)


def test_tables_take_other_spellings_and_a_proxied_names_own_column():
    book, options = [gr.Stock(underlying="FUND", mark=50)], {"proxy": {"FUND": "SPX"}}
    index = pd.DataFrame({"SPX": [4500.0, 5000]})
    for table, loss in [(index, 5), (index.assign(FUND=[50.0, 30]), 20)]:
        problem = gr.portfolio_problem(book, market(), scenarios=table, **options)
        assert gr.expected_shortfall(problem, level=0.5).estimate == pytest.approx(loss)
    stressed = gr.stress_problem(book, market(), index.add_prefix("spot:"), **options)
    assert gr.coherent_risk(stressed, width=0.01, seed=1).estimate == pytest.approx(5, abs=0.01)


def test_a_tenth_of_the_index_follows_it_everywhere():
    book = [gr.Stock(underlying="SPX", mark=5020), gr.Stock(underlying="XSP", quantity=-10)]
    table = pd.DataFrame({"^GSPC": [4000.0, 6000]})
    results = [
        gr.price(book, market()),
        shortfall(book, market()),
        gr.expected_shortfall(gr.portfolio_problem(book, market(), scenarios=table), level=0.5),
        gr.coherent_risk(
            gr.stress_problem(book, market(), table.add_prefix("spot:")), width=1, seed=1
        ),
    ]
    assert [result.estimate for result in results] == pytest.approx([0] * 4, abs=1e-3)


def test_a_proxy_lends_its_returns_but_not_its_price_or_dividends():
    book, proxy = [gr.Stock(underlying="FUND", quantity=10, mark=37)], {"FUND": "SPX"}
    result = shortfall(book, market(dividend_yield={"SPX": 0.1}), proxy=proxy)
    assert result.estimate == pytest.approx(370 * WORST[0])
    assert "FUND has those of ^GSPC" in " ".join(result.notes)
    with pytest.raises(gr.InputError, match=r"FUND borrows.*no price of its own"):
        shortfall([gr.Stock(underlying="FUND")], market(), proxy=proxy)


def test_a_proxy_replaces_an_assets_own_history():
    result = shortfall([gr.Stock(underlying="BRK.B")], market(), proxy={"BRK B": "SPX"})
    assert result.estimate == pytest.approx(400 * WORST[0])


def test_missing_underlyings_are_listed_once_or_left_out():
    book = [gr.Stock(underlying=name, mark=50) for name in ("ZZZ", "YYY", "ZZZ", "ZZZ")]
    book += [gr.Stock(underlying="BRK.B", quantity=-2)]
    with pytest.raises(gr.InputError, match="--proxy") as caught:
        shortfall(book, market())
    assert [str(caught.value).count(name) for name in ("ZZZ", "YYY")] == [1, 1]
    result = shortfall(book, market(), skip_unsupported=True)
    assert list(result.contributions) == ["5"]
    assert "20% of the gross value" in result.warnings[0]
    with pytest.raises(gr.InputError, match="ZZZ"):
        shortfall(book[:4], market(), skip_unsupported=True)


def test_a_yield_for_no_asset_is_doubted():
    result = gr.price([gr.Stock(underlying="SPX")], market(dividend_yield={"SPQ": 0.01}))
    assert "SPQ were not used" in result.warnings[0]


def test_dividends_in_adjusted_returns_are_not_counted_twice():
    closes = PRICES["BRK-B"].to_numpy()
    adjusted = closes * 1.01 ** (np.arange(501) // 63 - 7)
    frame = pd.DataFrame({"Date": DATES, "Close": closes, "Adj Close": adjusted})
    prices, book = gr.read_prices({"A": frame}), [gr.Stock(underlying="A")]
    plain, paying = (
        shortfall(book, gr.Market.from_prices(prices, dividend_yield={"A": q}), horizon="10d")
        for q in (0, 0.04)
    )
    assert paying.estimate == pytest.approx(plain.estimate)


def test_a_market_file_adds_to_prices_or_overrides_them(tmp_path):
    (tmp_path / "m.toml").write_text(
        "rate = 0.05\ncorrelation = [[1, 0.3, 0.3], [0.3, 1, 0.7], [0.3, 0.7, 1]]\n"
        "[assets.FUND]\nspot = 20\n"
        '[assets."BRK.B"]\nspot = 401\n[assets.SPX]\ndividend_yield = 0.015\nvol = 0.3\n'
    )
    both = gr.read_market(tmp_path / "m.toml", market())
    assert (both.rate, both.correlation[0, 1]) == (0.05, 0.7)
    assert both.assets["^GSPC"] == gr.Asset(PRICES["^GSPC"].iloc[-1], 0.3, dividend_yield=0.015)
    marks = {"BRK.B": 400.5, "SPX": 5001, "FUND": 20.1}
    book = [gr.Stock(underlying=name, mark=mark) for name, mark in marks.items()]
    rows = gr.price(book, both, proxy={"FUND": "SPX"}).positions
    assert [row["price"] for row in rows] == [401, 5001, 20]
