"""Heston's Europeans and digitals, against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import gpurisk as gr
from gpurisk.engines.black import black
from gpurisk_backends import select_backend

RATE, YIELD, TODAY = 0.04, 0.015, ql.Date(2, 1, 2024)
WILD = gr.Heston(kappa=0.5, theta=0.04, vol_of_vol=1.0, rho=-0.9)


def between(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp).map(float)


def market_of(model, vol, spot=100):
    return gr.Market({"A": gr.Asset(spot, vol, dividend_yield=YIELD, model=model)}, rate=RATE)


def heston_of(model, vol, spot=100.0):
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))
        for rate in (RATE, YIELD)
    )
    terms = vol**2, model.kappa, model.theta, model.vol_of_vol, model.rho
    quote = ql.QuoteHandle(ql.SimpleQuote(float(spot)))
    return ql.HestonModel(ql.HestonProcess(*curves, quote, *map(float, terms)))


def quantlib_put(model, vol, strike, days, spot=100.0):
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + days)
    )
    option.setPricingEngine(ql.AnalyticHestonEngine(heston_of(model, vol, spot), 1e-10, 10**6))
    return option.NPV()


def prices(positions, market, **options):
    rows = gr.price(positions, market, seed=1, **options).positions
    return np.array([[row["price"], row["standard_error"]] for row in rows]).T


@given(
    model=st.builds(
        gr.Heston,
        kappa=between(0.1, 20),
        theta=between(0.01, 0.5),
        vol_of_vol=between(0.01, 2),
        rho=st.floats(-0.95, 0.95),
    ),
    vol=between(0.08, 1),
    strike=between(60, 160),
    days=st.integers(5, 3650),
)
@pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
def test_calls_puts_and_digitals(model, vol, strike, days):
    terms, years = {"underlying": "A", "strike": strike, "maturity": days / 365}, days / 365
    book = [gr.European(right=right, **terms) for right in ("put", "call")]
    book += [gr.Digital(right="put", cash=1, **terms), gr.Digital(right="put", **terms)]
    (put, call, cash, asset), errors = prices(book, market_of(model, vol))
    below, at, above = (quantlib_put(model, vol, strike + h, days) for h in (-0.01, 0, 0.01))
    assert not errors.any()
    assert put == pytest.approx(at, abs=1e-6)
    forward = 100 * np.exp(-YIELD * years) - strike * np.exp(-RATE * years)
    assert call == pytest.approx(at + forward, abs=1e-6)
    assert cash == pytest.approx((above - below) / 0.02, abs=1e-4)
    assert strike * cash - asset == pytest.approx(at, abs=1e-6)


def test_a_variance_that_hardly_moves_is_blacks():
    calm, strikes = gr.Heston(kappa=3, theta=0.04, vol_of_vol=0.001, rho=0), [1e-9, 50, 100, 1e4]
    book = [gr.European(underlying="A", right="call", strike=k, maturity=2) for k in strikes]
    found = prices(book, market_of(calm, 0.2))[0]
    expected = black(100 * np.exp(2 * (RATE - YIELD)), np.array(strikes), 0.2 * 2**0.5, 1)
    np.testing.assert_allclose(found, expected * np.exp(-2 * RATE), atol=1e-4)


def test_each_scenario_is_valued_at_its_own_spot_and_variance(backend):
    terms = [(80, 40), (100, 400), (115, 11)]
    book = [
        gr.European(underlying="A", right="put", strike=k, maturity=days / 365) for k, days in terms
    ]
    problem = gr.portfolio_problem(book, market_of(WILD, 0.2), horizon=10 / 365, by_position=True)
    details, device = problem.details.variant(closed_forms=True).details, select_backend(backend)
    assert details.exact
    x = np.array([[spot, variance] for spot in (70.0, 100, 115) for variance in (0.003, 0.2)])
    expected = [[quantlib_put(WILD, v**0.5, k, days - 10, s) for k, days in terms] for s, v in x]
    found = details.known.values(device, device.to_device(x))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_near_perfect_correlation_is_simulated():
    model = gr.Heston(kappa=2, theta=0.04, vol_of_vol=0.3, rho=-1)
    put = gr.European(underlying="A", right="put", strike=100, maturity=1)
    assert prices([put], market_of(model, 0.2), budget=10_000)[1] > 0


@pytest.mark.slow
def test_a_shorter_step_removes_the_bias_of_paths():
    terms = {"underlying": "A", "right": "call", "strike": 100, "maturity": 1}
    truth = prices([gr.European(**terms)], market_of(WILD, 0.2))[0]
    errors = []
    for step in 1 / 2, 1 / 128:
        market = market_of(gr.Heston(**{**vars(WILD), "step": step}), 0.2)
        price, error = prices([gr.European(**terms)], market, simulate_all=True, budget=1e7)
        errors.append(abs(price - truth) / error)
    assert errors[1] < 4 < errors[0]
    assert error < 0.0005 * truth


@pytest.mark.slow
def test_a_short_step_values_a_continuous_barrier_to_a_thousandth():
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, payoff, exercise)
    option.setPricingEngine(ql.FdHestonBarrierEngine(heston_of(WILD, 0.2), 300, 450, 240))
    terms = {"right": "call", "strike": 100, "barrier": 85, "barrier_type": "down-out"}
    market = market_of(gr.Heston(**{**vars(WILD), "step": 1 / 512}), 0.2)
    price, error = prices([gr.Barrier(underlying="A", maturity=1, **terms)], market, budget=1e7)
    assert abs(price - option.NPV()) < 0.001 * option.NPV() + 3 * error
