"""The average-strike Asian, against a closed form, QuantLib and an identity."""

import math

import numpy as np
import pytest
import QuantLib as ql

import gpurisk as gr
from gpurisk.engines.black import black
from tests import books
from tests.book.test_pricing import SIGMAS, TODAY, prices, quantlib_process

TERMS = {"underlying": "A", "maturity": 1}


@pytest.mark.parametrize("fixings", [None, 12])
def test_a_geometric_one_is_an_exchange_of_two_lognormal_prices(fixings):
    times = np.linspace(0, 1, (fixings or 2000) + 1)[1:] - (0 if fixings else 1 / 4000)
    variance = 0.25**2 * np.minimum.outer(times, times).mean()
    average = 100 * math.exp((0.02 - 0.25**2 / 2) * times.mean() + variance / 2)
    spread = math.sqrt(0.25**2 * (1 - 2 * times.mean()) + variance)
    exact = [
        math.exp(-books.RATE) * black(100 * math.exp(0.02), average, spread, sign)
        for sign in (1, -1)
    ]
    held = [
        gr.AverageStrike(**TERMS, right=right, average="geometric", fixings=fixings)
        for right in ("call", "put")
    ]
    found, errors = prices(held, books.market(), 400_000)
    assert (abs(found - exact) < SIGMAS * errors).all()
    assert errors.max() < 0.02


def test_a_seasoned_arithmetic_one_agrees_with_quantlib():
    market, dates = books.market(), [TODAY + 73 * i for i in range(1, 6)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 3 * 108.0, 3, dates,
        ql.PlainVanillaPayoff(ql.Option.Put, 0), ql.EuropeanExercise(dates[-1]),
    )  # fmt: skip
    process = quantlib_process(market.assets["A"], market.rate)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticASEngine(process, "pseudorandom", requiredSamples=200_000, seed=1)
    )
    held = gr.AverageStrike(**TERMS, right="put", fixings=5, past_fixings=3, average_so_far=108)
    (price,), (error,) = prices([held], market, 400_000)
    assert abs(price - option.NPV()) < SIGMAS * math.hypot(error, option.errorEstimate()) < 0.15


def test_it_is_read_from_a_file(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(
        "type,underlying,quantity,maturity,fixings\n"
        "average-strike call,A,1,1,4\ngeometric average strike Asian put,A,1,1,\n"
    )
    assert gr.read_positions(path) == [
        gr.AverageStrike(**TERMS, right="call", fixings=4),
        gr.AverageStrike(**TERMS, right="put", average="geometric"),
    ]
