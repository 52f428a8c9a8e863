"""Futures, cash and bills."""

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from tests.books import CPU

pytestmark = pytest.mark.usefixtures("quietly")
MARKET = gr.Market({"A": gr.Asset(5000, 0.2, dividend_yield=0.015, drift=0.035)}, rate=0.05)
SPOTS = np.array([4500.0, 5000, 5300])


def gains(book, **options):
    problem = gr.portfolio_problem(book, MARKET, **options)
    x = problem.scenarios
    return problem.details.known.values(CPU, x.reshape(-1, x.shape[-1]))[:, 0], x


@pytest.mark.parametrize("mark", [None, 5070.0])
def test_a_future_is_worth_nothing_and_gains_the_change_in_its_price(mark):
    future = gr.Future(underlying="A", maturity=0.25, quantity=-2, multiplier=50, mark=mark)
    today = mark or 5000 * np.exp(0.035 * 0.25)
    (row,) = gr.price([future], MARKET).positions
    assert (row["price"], row["value"]) == pytest.approx((today, 0))
    later = today * SPOTS / 5000 * np.exp(-0.035 * 0.1)
    assert gains([future], horizon=0.1, scenarios=SPOTS)[0] == pytest.approx(-100 * (later - today))


def test_a_futures_price_is_what_its_gain_is_measured_from():
    future = {"underlying": "A", "maturity": 0.25, "mark": 5050}
    entered, marked = (
        gains([gr.Future(**future, price=price)], horizon=0.1, scenarios=SPOTS)[0]
        for price in (5020, None)
    )
    assert entered - marked == pytest.approx(np.full(3, 30 * np.exp(0.005)))


def test_a_future_that_expires_along_a_path_is_settled_there():
    book = [gr.Future(underlying="A", maturity=0.1, mark=5030)]
    found, x = gains(book, horizon=0.2, dates=4, scenarios=SPOTS)
    times, spots = np.array([0.05, 0.1]), x[:, :2, 0]
    running = 5030 * (spots / 5000 * np.exp(-0.035 * times) - 1)
    accrued = running[:, 1:] * np.exp(0.05 * times)
    assert found.reshape(3, 4) == pytest.approx(np.hstack([running, accrued]), rel=1e-5)


def test_cash_and_bills_have_value_and_no_risk(backend):
    book = [
        gr.Cash(quantity=-250, currency="usd", tags={"account": 7}),
        gr.Bond(quantity=1000, maturity=0.5),
        gr.Bond(quantity=1000, maturity=0.001, mark=0.9999),
    ]
    values = [row["value"] for row in gr.price(book, MARKET, backend=backend).positions]
    assert values == pytest.approx([-250, 1000 * np.exp(-0.025), 999.9])
    assert (book[0].currency, book[0].tags) == ("USD", {"account": "7"})
    problem = gr.portfolio_problem(book, MARKET, scenarios=SPOTS)
    assert gr.expected_shortfall(problem, level=0.5, backend=backend).estimate == 0
    stressed = gr.stress_problem(book, MARKET, pd.DataFrame({"spot_factor": [0.5, 2]}))
    assert gr.coherent_risk(stressed, width=1, seed=1, backend=backend).estimate == 0


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        (gr.Bond(maturity=0.5, mark=98.7), "face of 1"),
        (gr.Future(underlying="A", maturity=0.5, mark=255_000), "too far from the forward"),
        (gr.Cash(currency="EUR"), r"several currencies.*USD \(position 1\); EUR \(position 2\)"),
    ],
)
def test_what_cannot_be_right_is_refused(position, cause):
    with pytest.raises(gr.InputError, match=cause):
        gr.price(
            [gr.Stock(underlying="A", currency="USD"), position], MARKET, skip_unsupported=True
        )


def test_pence_are_not_pounds():
    with pytest.raises(gr.InputError, match="several currencies"):
        gr.price([gr.Cash(currency="GBp"), gr.Cash(currency="GBP")], MARKET)
