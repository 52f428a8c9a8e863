"""Quotes, and the small cases that users report."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gpurisk as gr
from benchmarks.peers import QuantLibPricer

pytestmark = pytest.mark.usefixtures("quietly")
DAY, TODAY = 1 / 252, datetime.date(2024, 3, 15)
PUTS = {"underlying": "A", "right": "put", "strike": 95, "maturity": 0.5, "quantity": -1000}


def market(spot=100, vol=0.2, rate=0.03, **more):
    return gr.Market({"A": gr.Asset(spot, vol, **more)}, rate=rate, as_of=TODAY)


def shortfall(book, market):
    """At 99% over a day, on 20,000 quantiles of the spot."""
    asset, z = market.assets["A"], norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    spots = asset.spot * np.exp(asset.vol * DAY**0.5 * z - asset.vol**2 * DAY / 2)
    return gr.expected_shortfall(gr.portfolio_problem(book, market, scenarios=spots), seed=1)


def revalued(vol, today):
    """The shortfall of the sold puts on those quantiles, by QuantLib."""
    z, value = norm.ppf((np.arange(200) + 0.5) / 20_000), QuantLibPricer()
    spots = 100 * np.exp(0.2 * DAY**0.5 * z - 0.02 * DAY)
    later = [value(-1, spot, 95, 0.5 - DAY, vol, 0.03, 0, american=False) for spot in spots]
    return 1000 * (np.mean(later) - today * np.exp(0.03 * DAY))


def history(last=100.0):
    closes = last * np.exp(np.random.default_rng(0).normal(0, 0.01, 300).cumsum())
    dates = pd.bdate_range(end=TODAY, periods=300)
    return gr.Market.from_prices(pd.DataFrame({"A": closes * last / closes[-1]}, dates), window=299)


def test_a_quote_off_the_model_as_a_mark():
    book = [gr.European(**PUTS, mark=3.20531)]
    (row,) = gr.price(book, market()).positions
    assert (row["implied_vol"], row["price"]) == pytest.approx((0.215, 3.20531), abs=1e-6)
    result = shortfall(book, market())
    assert result.estimate == pytest.approx(revalued(0.215, 3.20531), rel=1e-5)
    assert (int(result.estimate), result.warnings) == (1122, ())


def test_a_quote_off_the_model_as_a_price():
    result = shortfall([gr.European(**PUTS, price=3.20531)], market())
    shift = shortfall([gr.European(**PUTS)], market()).estimate - result.estimate
    (doubt,) = result.warnings
    assert result.estimate == pytest.approx(revalued(0.2, 3.20531))
    assert f"lower the loss by {shift:.4g}" in doubt
    assert "as mark" in doubt


def test_a_price_gap_is_doubted_by_its_share_of_the_result():
    model = gr.price([gr.European(**PUTS)], market()).positions[0]["price"]
    risk = shortfall([gr.European(**PUTS)], market()).estimate / 1000
    for share, doubted in [(0.009, False), (0.011, True), (-0.011, True)]:
        book = [gr.European(**PUTS, price=model + share * risk)]
        assert bool(shortfall(book, market()).warnings) == doubted


def test_every_procedure_doubts_a_price_gap():
    book, run = [gr.European(**PUTS, price=3.2)], {"seed": 1, "budget": 200_000}
    stressed = gr.stress_problem(book, market(), pd.DataFrame({"spot_factor": [0.95, 1.05]}))
    watched = gr.portfolio_problem(book, market(), horizon="2d", dates="daily")
    simulated = [gr.Asian(**PUTS, fixings=4, price=3.2)]
    results = [
        gr.coherent_risk(stressed, rtol=0.05, **run),
        gr.breach_probability(watched, threshold=1000, **run),
        gr.expected_shortfall(gr.portfolio_problem(simulated, market()), **run),
    ]
    assert all("give them as mark" in " ".join(result.warnings) for result in results)


def test_a_quote_under_the_floor_suggests_a_yield():
    call = gr.European(underlying="A", right="call", strike=3400, maturity=0.5, mark=1815)
    result = shortfall([call], market(5200))
    (doubt,) = result.warnings
    least = -np.log((1815 + 3400 * np.exp(-0.015)) / 5200) / 0.5
    assert round(result.estimate) == 172
    assert f"dividend yield of {least:.2%}" in doubt
    assert not shortfall([call], market(5200, dividend_yield=least + 0.001)).warnings


def test_a_put_under_the_floor_suggests_a_rate():
    put = gr.European(underlying="A", right="put", strike=150, maturity=1, mark=44)
    assert "rate of 4.08%" in gr.price([put], market(rate=0)).warnings[0]


def test_a_mark_that_fits_no_volatility_takes_its_neighbours():
    value = QuantLibPricer()
    terms = {"underlying": "A", "right": "put", "maturity": 0.5}
    quoted = [
        gr.American(**terms, strike=strike, mark=value(-1, 100, strike, 0.5, vol, 0.03, 0))
        for strike, vol in [(70, 0.4), (110, 0.3)]
    ]
    stale = [gr.American(**terms, strike=60, mark=0), gr.American(**terms, strike=120, mark=20)]
    result = gr.price(quoted + stale, market())
    expected = [value(-1, 100, 60, 0.5, 0.4, 0.03, 0), value(-1, 100, 120, 0.5, 0.3, 0.03, 0)]
    assert [row["price"] for row in result.positions[2:]] == pytest.approx(expected, abs=2e-3)
    assert [row["implied_vol"] for row in result.positions[2:]] == [None, None]
    assert "3 (mark 0, given 40.0%), 4 (mark 20, given 30.0%)" in result.warnings[0]


@pytest.mark.parametrize("kind", [gr.European, gr.American])
@pytest.mark.parametrize("days", [1, 3, 4, 90])
def test_a_mark_is_the_same_book_as_its_volatility(kind, days):
    """Also where an expiry is counted in trading days."""
    terms = PUTS | {"maturity": None, "expiry": TODAY + datetime.timedelta(days), "strike": 100}
    years = {3: DAY}.get(days, days / 365)
    mark = QuantLibPricer()(-1, 100, 100, years, 0.33, 0.03, 0, kind is gr.American)
    marked, given = (
        shortfall([kind(**terms, **t)], market()) for t in ({"mark": mark}, {"vol": 0.33})
    )
    assert marked.estimate == pytest.approx(given.estimate, abs=1000 * 100 * 2e-5)


def test_a_mark_that_calibrates_nothing_is_only_compared():
    for held in (gr.Digital(**PUTS, cash=10), gr.European(**PUTS, vol=0.2)):
        plain, marked = (shortfall([p], market()) for p in (held, replace(held, mark=9)))
        assert marked.estimate == plain.estimate
        assert "mark is far from the model's price" in marked.warnings[0]


def test_a_mark_for_a_contract_is_doubted():
    book = [gr.European(**PUTS, mark=55), gr.European(**PUTS, mark=320)]
    wild, unmatched = gr.price(book, market()).warnings
    assert "far above the asset's for 1 (" in wild
    assert "mark of 2 (mark 320, given 20.0%)" in unmatched
    assert "may be for a contract" in unmatched


def test_a_tick_far_from_the_money_lends_no_volatility_and_is_no_cause_for_doubt():
    tick = gr.European(underlying="A", right="put", strike=60, maturity=1 / 365, mark=0.01)
    assert not gr.price([tick], market()).warnings
    assert "given 20.0%" in gr.price([tick, gr.European(**PUTS, mark=0)], market()).warnings[0]


def test_an_impossible_rate_is_not_suggested():
    put = gr.European(underlying="A", right="put", strike=150, maturity=0.1, mark=3)
    assert "would explain" not in gr.price([put], market()).warnings[0]


def test_an_american_under_another_model_needs_a_volatility_or_a_mark():
    heston = market(model=gr.Heston(kappa=2, theta=0.04, vol_of_vol=0.5, rho=-0.5))
    with pytest.raises(gr.InputError, match=r"vol or mark is needed.*Heston"):
        gr.price([gr.American(**PUTS)], heston)
    assert gr.price([gr.American(**PUTS, mark=3)], heston).estimate == pytest.approx(
        -3000, rel=1e-5
    )


@pytest.mark.parametrize(("mark", "doubts"), [(100.5, 0), (104, 1)])
def test_a_stocks_mark_replaces_a_close_but_not_a_stated_spot(mark, doubts):
    book = [gr.Stock(underlying="A", mark=mark)]
    results = gr.price(book, history()), gr.price(book, market())
    assert [result.estimate for result in results] == [mark, 100]
    assert [len(result.warnings) for result in results] == [doubts, doubts]


@pytest.mark.parametrize("mark", [50.3, 25, 10_040, 1.002])
def test_a_mark_like_a_split_or_pence_is_an_error(mark):
    for each in (history(), market()):
        with pytest.raises(gr.InputError, match="split, pence for pounds"):
            gr.price([gr.Stock(underlying="A", mark=mark)], each)


@pytest.mark.parametrize(
    ("book", "terms"),
    [({}, {"rate": -0.55}), ({}, {"dividend_yield": 0.6}), ({"rate": 0.75}, {})],
)
def test_a_rate_typed_in_percent_is_doubted(book, terms):
    (doubt,) = gr.price([gr.European(**PUTS, **book)], market(**terms)).warnings
    (rate,) = [*book.values(), *terms.values()]
    assert f"implausible; for {rate}%, write {rate / 100:g}" in doubt


@pytest.mark.parametrize(
    ("kind", "terms", "value"),
    [
        (gr.European, {"right": "put", "strike": 103, "mark": 3.4}, 3),
        (gr.American, {"right": "call", "strike": 103}, 0),
        (gr.Digital, {"right": "call", "strike": 99, "cash": 7}, 7),
        (gr.Forward, {"strike": 104}, -4),
        (gr.Future, {"mark": 100.2}, 0),
        (
            gr.Barrier,
            {"right": "put", "strike": 110, "barrier": 90, "barrier_type": "down-out"},
            10,
        ),
        (gr.Lookback, {"right": "put", "extreme_so_far": 112}, 12),
        (
            gr.Asian,
            {"right": "call", "strike": 99, "fixings": 1, "past_fixings": 3, "average_so_far": 104},
            4,
        ),
    ],
)
def test_what_expires_today_is_worth_its_exercise_value(kind, terms, value):
    held, stock = kind(underlying="A", expiry=TODAY, id="last", **terms), gr.Stock(underlying="A")
    assert gr.price([held], market()).estimate == pytest.approx(value)
    result = shortfall([held, stock], market())
    assert result.estimate == pytest.approx(shortfall([stock], market()).estimate)
    assert any("expires today" in note and "last" in note for note in result.notes)


def test_what_expired_yesterday_is_an_error():
    with pytest.raises(gr.InputError, match="2024-03-14 is before today"):
        gr.price([gr.Future(underlying="A", expiry="2024-03-14")], market())
