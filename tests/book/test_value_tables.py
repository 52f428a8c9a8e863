"""A large listed book gives the answer of full revaluation, from little more than its tail."""

import numpy as np
import pytest
from scipy.special import ndtr

import gpurisk as gr
from benchmarks.listed_book import market_of, options_on, solved_anew
from gpurisk.book.known.part import KnownValue
from tests.books import CPU

pytestmark = pytest.mark.usefixtures("quietly")
DAY = 1 / 252


def with_and_without(problem, monkeypatch, **run):
    tabled = gr.expected_shortfall(problem, seed=1, **run)
    with monkeypatch.context() as patch:
        patch.setattr(KnownValue, "tabulated", lambda *_: None)
        full = gr.expected_shortfall(problem, seed=1, **run)
    assert tabled.history[-1]["in_full"] < full.history[-1]["in_full"] / 10
    assert tabled.tail_losses == pytest.approx(full.tail_losses, rel=1e-10)
    assert tabled.contributions == pytest.approx(full.contributions, rel=1e-8, abs=1e-6)
    return tabled


def test_moving_spots_and_volatilities(backend, monkeypatch):
    market = market_of(8)
    extras = [
        gr.Stock(underlying="S0", quantity=900),
        gr.Digital(underlying="S1", right="put", strike=30, maturity=0.1, cash=-5000),
    ]
    book = options_on(market, 320) + extras
    problem = gr.portfolio_problem(book, market, horizon="10d")
    with_and_without(problem, monkeypatch, n_scenarios=8192, budget=8192, backend=backend)


def test_the_tail_agrees_with_grids_solved_in_each_scenario():
    market = market_of(10)
    book = options_on(market, 500)
    problem = gr.portfolio_problem(book, market, horizon="10d")
    result = gr.expected_shortfall(problem, n_scenarios=8000, budget=8000, seed=1)
    exact = solved_anew(book, market, result.tail_scenarios[::10], 10 * DAY)
    assert result.tail_losses[::10] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("left", [0, 1e-9, 1e-6])
def test_a_loss_between_two_nodes_is_not_smoothed_away(left, monkeypatch):
    """A sold butterfly, narrower than a cell, that expires at or just after the horizon."""
    market, spots = gr.Market({"A": gr.Asset(100, 0.2)}), np.linspace(50, 200, 30_001)
    call = {"underlying": "A", "right": "call"}
    book = [gr.European(**call, strike=k, maturity=1, quantity=-1) for k in range(60, 160)]
    for strike, units in [(100.08, -1e6), (100.12, 2e6), (100.16, -1e6)]:
        book.append(gr.European(**call, strike=strike, maturity=DAY + left, quantity=units))
    problem = gr.portfolio_problem(book, market, scenarios=spots)
    tabled = gr.expected_shortfall(problem, level=0.999)
    known = problem.details.variant(closed_forms=True).details.known
    rough = known.tabulated(CPU, problem.scenarios)[0]
    assert -rough[tabled.tail_indices[0]] < np.quantile(-rough, 0.999)  # the tables miss it
    monkeypatch.setattr(KnownValue, "tabulated", lambda *_: None)
    assert tabled.tail_losses == pytest.approx(
        gr.expected_shortfall(problem, level=0.999).tail_losses
    )
    assert tabled.tail_scenarios[0, 0] == pytest.approx(100.12)


def test_options_that_expire_together_share_a_column(monkeypatch):
    market, strikes = gr.Market({"A": gr.Asset(100, 0.3)}, rate=0.05), np.linspace(80, 120, 150)
    book = [
        gr.European(underlying="A", right="put", strike=strike, maturity=days * DAY, quantity=-1)
        for strike in strikes
        for days in (4, 10)
    ]
    problem = gr.portfolio_problem(book, market, horizon="10d")
    result = with_and_without(problem, monkeypatch, n_scenarios=20_000, budget=20_000)
    assert result.scenario_columns == ("A", "A at 4d")
    losses = 0
    for column, years in [(1, 4 * DAY), (0, 10 * DAY)]:
        spread, owed = 0.3 * years**0.5, strikes * np.exp(-0.05 * years)
        d1 = np.log(100 / owed) / spread + spread / 2
        today = owed * ndtr(spread - d1) - 100 * ndtr(-d1)
        paid = np.maximum(strikes - result.tail_scenarios[:, [column]], 0) * np.exp(-0.05 * years)
        losses += (paid - today).sum(axis=1) * np.exp(0.05 * 10 * DAY)
    assert result.tail_losses == pytest.approx(losses)
    # The earlier spot must be that of its own date.
    x = problem.scenarios(np.random.default_rng(1).standard_normal((20_000, problem.outer_dim)))
    assert np.log(x[:, 1]).std() == pytest.approx(0.3 * (4 * DAY) ** 0.5, rel=4 / np.sqrt(40_000))
    assert problem.details.exact


def test_a_small_job_skips_the_tables():
    market = market_of(2)
    result = gr.expected_shortfall(
        gr.portfolio_problem(options_on(market, 6), market), budget=20_000
    )
    assert result.history[-1]["in_full"] == result.n_scenarios
