"""The grid against QuantLib and published figures."""

import pickle

import numpy as np
import pytest
import QuantLib as ql

import gpurisk as gr
from benchmarks.american import quantlib, sweep
from benchmarks.peers import TODAY
from gpurisk.book.known.part import KnownValue
from gpurisk.engines.black import black
from gpurisk.engines.grid_terms import Dividends, GridTerms
from gpurisk.engines.premiums import Premiums
from gpurisk.scenarios.columns import NO_COLUMN
from gpurisk.simulation.run import chosen_backend

TOLERANCE = 2e-5  # of the spot


def price(right, spot, strike, years, rate, payout, vol):
    market = gr.Market({"A": gr.Asset(spot, vol, dividend_yield=payout)}, rate=rate)
    option = gr.American(underlying="A", right=right, strike=strike, maturity=years)
    return gr.price([option], market).estimate


@pytest.mark.parametrize("count", [4000, pytest.param(60_000, marks=pytest.mark.slow)])
def test_a_sweep_agrees_with_quantlibs_accurate_engine(count):
    options = sweep(count, seed=count)
    assert (
        abs(options.today(np.ones(len(options))) - quantlib(options, "accurate")).max() < TOLERANCE
    )


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        # Longstaff and Schwartz's (2001) first and last puts, with continuous exercise.
        (("put", 36, 40, 1, 0.06, 0, 0.2), 4.486674),
        (("put", 44, 40, 2, 0.06, 0, 0.4), 5.646731),
        # Andersen, Lake and Offengenden (2016).
        (("put", 100, 100, 1, 0.05, 0.05, 0.25), 9.5694453),
        (("put", 100, 100, 1, 0.075, 0.05, 0.25), 8.5849357),
        (("put", 100, 100, 30, 0.05, 0, 0.2), 12.2021),
        (("put", 100, 100, 1 / 365, 0.05, 0, 0.2), 0.4114601),
        (("call", 120, 100, 3, 0.03, 0.07, 0.2), 21.41388),
        (("call", 150, 100, 1, 0.03, 0.07, 0.2), 50),
        # Rates of zero.
        (("put", 70, 72, 1.5, 0, 0, 0.3), 11.37905),
        (("call", 70, 68, 1.5, 0, 0.04, 0.3), 9.27119),
        (("put", 100, 100, 3, 0, -0.03, 0.1), 4.27568),
        # Negative rates; then above, between and below two boundaries.
        (("call", 50, 38, 2, -0.03, 0, 0.05), 12),
        (("put", 45, 50, 1, -0.008, 0, 0.25), 7.92241),
        (("call", 120, 100, 3, -0.01, 0, 0.1), 20.22829),
        (("call", 100, 100, 3, -0.03, -0.01, 0.1), 5.04539),
        (("put", 90, 100, 3, -0.01, -0.03, 0.1), 10.77147),
        (("put", 50, 100, 3, -0.01, -0.03, 0.1), 50),
        (("put", 30, 100, 3, -0.01, -0.03, 0.1), 70.27397),
        (("put", 20, 100, 3, -0.01, -0.03, 0.1), 81.16204),
        # Almost no volatility, and no strike.
        (("put", 30, 38, 2, 0.03, 0, 0.001), 8),
        (("put", 30, 38, 2, 0.03, 0, 0), 8),
        (("call", 30, 0, 2, 0.03, 0.02, 0.2), 30),
        (("put", 30, 0, 2, 0.03, 0.02, 0.2), 0),
    ],
)
def test_known_prices(terms, value):
    assert price(*terms) == pytest.approx(value, abs=TOLERANCE * terms[1])


@pytest.mark.parametrize("vol", [0, 1e-4])
@pytest.mark.parametrize("spot", [20, 27, 30, 35, 60, 99])
def test_with_no_volatility_the_best_date_is_chosen(spot, vol):
    """The yield is above the rate, so that date can lie between today and maturity."""
    times = np.linspace(0, 10, 100_001)
    best = (100 * np.exp(-0.02 * times) - spot * np.exp(-0.08 * times)).max()
    assert price("put", spot, 100, 10, 0.02, 0.08, vol) == pytest.approx(best, abs=TOLERANCE * spot)


def test_the_limits_of_the_inputs_give_prices_within_their_bounds():
    for years, vol, rate in [(100, 5, 0.05), (100, 0.01, 0.2), (1e-8, 0.2, 0.05), (1, 5, 0.2)]:
        european = black(90 * np.exp(rate * years), 100, vol * years**0.5, -1) / np.exp(
            rate * years
        )
        assert max(10, european) <= price("put", 90, 100, years, rate, 0, vol) <= 100


def test_a_value_does_not_depend_on_the_other_options_or_on_earlier_scenarios():
    options, which = sweep(60, seed=3), np.array([7])
    spots, factors = np.array([0.9, 1.1]), np.array([0.8, 1.3])
    options.value(which, spots, np.array([0.1, 5.0]))
    alone = options[which].value(np.array([0]), spots, factors)
    np.testing.assert_array_equal(options.value(which, spots, factors), alone)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(options)).value(which, spots, factors), alone
    )


def test_values_between_grids_agree_with_quantlib(backend):
    options = sweep(1000, seed=4)
    factors = np.exp(np.random.default_rng(4).uniform(-0.7, 0.7, len(options)))
    device, moved = chosen_backend(backend), options.at_vols(options.vol / factors)
    places, ones = np.arange(len(options)), np.ones(len(options))
    known = KnownValue(len(options), True, {0.0: lambda: moved}, NO_COLUMN)
    for place in places:
        known.add_vanilla(place, 1.0, place, 0, 1 + place)
    with device.activate():
        (found,) = known.values(device, device.to_device([[1, *factors]]))
    # Array code and the kernel round differently, in the single precision of the premiums.
    assert abs(found - moved.value(places, ones, factors)).max() < 1e-6
    errors = found - quantlib(options, "accurate")
    # The limits that docs/listed.md states.
    assert abs(errors).max() < 2e-4
    assert errors.std() < 1e-5


def beyond_flat(sign, spot, strike, years, rate, payout, vol, dividends=None, curve=None):
    moneyness = sign * np.log([strike / spot])
    if dividends:
        times, amounts = np.array(dividends).T
        dividends = Dividends(times, amounts[None] / strike, np.array([[moneyness[0]] * 2]))
    terms = GridTerms(*np.array([[sign], [vol], [years], [rate], [payout]]), curve, dividends)
    premium = Premiums(terms)(np.array([0]), moneyness)[0] * (spot if sign > 0 else strike)
    interest = rate * years - (curve(years) if curve else 0)
    forward = spot * np.exp(interest - payout * years)
    return np.exp(-interest) * black(forward, strike, vol * years**0.5, sign) + premium


@pytest.mark.parametrize(
    ("terms", "dividends", "value"),
    [
        ((1, 64, 60, 45 / 365, 0.03, 0, 0.25), [(44 / 365, 1.5)], 4.8788),
        ((1, 100, 70, 1, 0.05, 0, 0.3), [(0.9, 7)], 33.9169),
        ((1, 110, 100, 0.1, 0.05, 0, 0.2), [(0.01, 2)], 10.0502),
        ((1, 80, 82, 1 / 3, 0.06, 0, 0.3), [(0.25, 4), (0.5, 4)], 4.6119),
        ((-1, 100, 100, 1, 0.05, 0, 0.3), [(0.5, 5)], 12.2523),
        ((-1, 100, 100, 1, 0.05, 0, 0.25), [(k / 8, 1) for k in (1, 3, 5, 7)], 9.4686),
    ],
)
def test_the_grid_takes_cash_dividends(terms, dividends, value):
    assert beyond_flat(*terms, dividends) == pytest.approx(value, abs=TOLERANCE * terms[1])


@pytest.mark.parametrize(("sign", "payout"), [(-1, 0.015), (1, 0.05)])
def test_the_grid_takes_a_curve(sign, payout):
    days, zeros = np.array([0, 91, 365, 730, 1095]), np.array([0, 0.08, 0.06, 0.04, 0.03])
    logs, count = -zeros * days / 365, ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = TODAY
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, payout, count)),
        ql.YieldTermStructureHandle(
            ql.DiscountCurve([TODAY + int(day) for day in days], np.exp(logs).tolist(), count)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, count)),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(sign, 100), ql.AmericanExercise(TODAY, TODAY + 1095)
    )
    values = []
    for steps in (1095, 2190):
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, 1500))
        values.append(option.NPV())
    found = beyond_flat(
        sign, 100, 100, 3, 0, payout, 0.2, curve=lambda t: np.interp(t, days / 365, logs)
    )
    # QuantLib's error is of first order in time.
    assert found == pytest.approx(2 * values[1] - values[0], abs=TOLERANCE * 100)
