"""American options in every procedure, against QuantLib's revaluation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gpurisk as gr
from benchmarks.peers import QuantLibPricer
from gpurisk.shortfall.procedure import METHODS
from tests.books import CPU

pytestmark = pytest.mark.usefixtures("quietly")
RATE, YIELD, VOL, DAY = 0.06, 0.03, 0.25, 1 / 252
MARKET = gr.Market({"A": gr.Asset(100, VOL, dividend_yield=YIELD)}, rate=RATE)
# Sign, strike, years and units.
HELD = [(-1, 110, 1.0, -100), (-1, 95, 0.3, -40), (1, 70, 2.0, 30)]
BOOK = [
    gr.American(
        underlying="A", right="call" if sign > 0 else "put", strike=k, maturity=t, quantity=units
    )
    for sign, k, t, units in HELD
]
# The grid's tolerance on every unit, today and at the horizon.
ERROR = 2 * 170 * 100 * 2e-5


def unit_values(spot, now, vol=VOL):
    price = QuantLibPricer()
    return np.array([price(sign, spot, k, t - now, vol, RATE, YIELD) for sign, k, t, _ in HELD])


def loss(spot, now, vol=VOL):
    change = unit_values(spot, now, vol) - unit_values(100, 0) * np.exp(RATE * now)
    return -change @ [units for *_, units in HELD]


@pytest.mark.parametrize("simulate_all", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_knows_their_value_exactly(method, simulate_all):
    spots = 100 * np.exp(0.05 * np.random.default_rng(1).standard_normal(1000))
    options = {"horizon": "10d", "scenarios": spots, "simulate_all": simulate_all}
    problem = gr.portfolio_problem(BOOK, MARKET, **options)
    result = gr.expected_shortfall(problem, method=method, budget=200_000, seed=1)
    exact = np.mean([loss(spot, 10 * DAY) for spot in np.sort(spots)[:10]])
    assert result.estimate == pytest.approx(exact, abs=ERROR)


def test_beside_simulated_options_they_are_the_known_part(backend):
    asian = gr.Asian(underlying="A", right="call", strike=100, maturity=0.5, fixings=2, id="asian")
    spots = np.linspace(85, 115, 20)
    problem = gr.portfolio_problem([*BOOK, asian], MARKET, scenarios=spots)
    run = {"level": 0.95, "method": "standard", "budget": 20_000, "seed": 1, "backend": backend}
    shares = gr.expected_shortfall(problem, **run).contributions
    assert sum(shares.values()) - shares["asian"] == pytest.approx(loss(85, DAY), abs=ERROR)


def test_stresses_move_their_volatility(backend):
    stresses = pd.DataFrame({"spot_factor": [0.9, 0.95, 1], "vol_factor": [1.6, 1, 0]})
    problem = gr.stress_problem(BOOK, MARKET, stresses)
    result = gr.coherent_risk(problem, width=5, seed=1, backend=backend)
    z, weights = np.polynomial.hermite_e.hermegauss(9)
    spots = 90 * np.exp(0.4 * DAY**0.5 * z - 0.08 * DAY)
    exact = weights @ [loss(spot, DAY, 0.4) for spot in spots] / weights.sum()
    assert result.estimate == pytest.approx(exact, abs=4 * result.standard_error + ERROR)


def test_they_are_valued_on_every_date_of_a_path(backend):
    short = gr.American(underlying="A", right="put", strike=101, maturity=2 * DAY, quantity=-10)
    spots = np.linspace(90, 110, 40)
    problem = gr.portfolio_problem(
        [*BOOK, short], MARKET, horizon="3d", dates="daily", scenarios=spots
    )
    paths, price = problem.scenarios[..., 0], QuantLibPricer()
    shorts = [
        [price(-1, a, 101, DAY, VOL, RATE, YIELD), paid, paid * np.exp(RATE * DAY)]
        for a, paid in zip(paths[:, 0], np.maximum(101 - paths[:, 1], 0), strict=True)
    ] - price(-1, 100, 101, 2 * DAY, VOL, RATE, YIELD) * np.exp(RATE * DAY * np.arange(1, 4))
    losses = [[loss(s, (d + 1) * DAY) for d, s in enumerate(path)] for path in paths] + 10 * shorts
    found = problem.details.known.values(CPU, problem.scenarios.reshape(120, -1))
    assert -found.reshape(40, 3) == pytest.approx(losses, abs=ERROR)
    threshold = np.sort(losses.max(axis=1))[29:31].mean()
    result = gr.breach_probability(problem, threshold=threshold, seed=1, backend=backend)
    assert result.estimate == 0.25


def test_a_metamodel_learns_their_prices():
    problem = gr.portfolio_problem(BOOK, MARKET, horizon="10d", by_position=True)
    model = gr.fit_metamodel(problem, rtol=0.01, seed=1)
    for spot in (95, 104):
        assert model.predict([[spot]])[0] == pytest.approx(unit_values(spot, 10 * DAY), rel=0.01)


def test_sampled_scenarios_agree_with_quadrature():
    result = gr.expected_shortfall(gr.portfolio_problem(BOOK, MARKET), rtol=0.001, seed=1)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    edge = norm.ppf(0.01)
    z = edge - 2.5 * (nodes + 1)
    losses = [loss(100 * np.exp(VOL * DAY**0.5 * each - VOL**2 * DAY / 2), DAY) for each in z]
    exact = 2.5 * (weights * norm.pdf(z)) @ losses / 0.01
    assert result.estimate == pytest.approx(exact, abs=4 * result.standard_error + ERROR)


def test_a_long_horizon_says_that_exercise_within_it_is_left_out():
    doubts = [gr.portfolio_problem(BOOK, MARKET, horizon=h).details.warnings for h in ("10d", "3m")]
    assert ["exercise before the horizon" in " ".join(each) for each in doubts] == [False, True]
