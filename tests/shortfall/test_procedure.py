"""What `expected_shortfall` adds to every method: options, contributions and time limits."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.engines.black import black
from gpurisk.errors import BudgetError
from gpurisk.examples import call_book, short_put
from gpurisk.shortfall import timing
from tests import books

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def test_contributions_are_each_positions_mean_loss_over_the_tail():
    table = call_book.drawn_spots(1000, 1)
    problem = gr.portfolio_problem(call_book.positions(), call_book.market(), scenarios=table)
    result = gr.expected_shortfall(problem, seed=1)
    tail, expected = table[np.argsort(call_book.exact_gain(table))[:10]], []
    for held in call_book.positions():
        left, spot = held.maturity - 1 / 365, tail[:, call_book.NAMES.index(held.underlying)]
        value = black(spot, held.strike * np.exp(-held.rate * left), held.vol * left**0.5, 1)
        expected.append(held.quantity * (held.price * np.exp(held.rate / 365) - value.mean()))
    assert list(result.contributions.values()) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["auto", "standard", "screening"])
def test_contributions_sum_to_the_estimate_within_the_budget(backend, method):
    positions = [held for held in books.every_contract() if held.id in ("stock", "asian", "put")]
    problem = gr.portfolio_problem(positions, books.market(), horizon="10d")
    options = {"budget": 40_000, "n_scenarios": 200, "level": 0.9, "seed": 2, "backend": backend}
    result = gr.expected_shortfall(problem, method=method, **options)
    assert sum(result.contributions.values()) == pytest.approx(result.estimate)
    assert result.payoffs_used <= result.budget == 40_000
    spots = result.tail_weights @ result.tail_scenarios[:, 0]
    stock_loss = 100 * np.exp(books.RATE * 10 / 252) - spots * np.exp(0.02 * 10 / 252)
    assert result.contributions["stock"] == pytest.approx(stock_loss)
    assert result.contributions["asian"] > 0 > result.contributions["put"]


def test_a_budget_named_in_an_error_is_enough():
    problem = gr.portfolio_problem(books.every_contract()[:8], books.market())
    options = {"method": "standard", "n_scenarios": 5000}
    with pytest.raises(gr.InputError, match="a budget of 1,000 payoffs") as caught:
        gr.expected_shortfall(problem, budget=1000, **options)
    needed = int(str(caught.value).split("at least ")[1].split(", or")[0].replace(",", ""))
    assert gr.expected_shortfall(problem, budget=needed, **options).payoffs_used <= needed


def test_a_dataframes_names_reach_the_result_and_its_json():
    table = pd.DataFrame({"gain": [3.0, -1.0, 2.0, 0.0]}, index=list("abcd"))
    problem = gr.Problem(lambda x, z: x[..., 0] + 0 * z[..., 0], table, inner_dim=1)
    result = gr.expected_shortfall(problem, level=0.5, method="standard", budget=100)
    fields = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (fields["tail_labels"], fields["scenario_columns"]) == (["b", "d"], ["gain"])
    assert fields["contributions"] is None
    assert not [name for name in fields if name.startswith("_")]


@pytest.mark.parametrize("method", ["auto", "interval"])
def test_a_timed_run_is_repeated_by_its_budget_and_seed(method):
    problem = short_put.as_function()
    timed = gr.expected_shortfall(problem, time_limit=0.3, method=method)
    again = gr.expected_shortfall(problem, budget=timed.budget, seed=timed.seed, method=method)
    assert (again.estimate, again.interval) == (timed.estimate, timed.interval)


def test_a_time_limit_that_cannot_be_kept_is_reported():
    with pytest.warns(gr.GpuriskWarning, match="time_limit=1e-06 was passed"):
        gr.expected_shortfall(short_put.as_function(), time_limit=1e-6)


@pytest.mark.parametrize("limit", [0.5, 3, 60, 1000])
@pytest.mark.parametrize("exponent", [0.8, 1, 1.2])
def test_a_time_limit_is_kept_and_mostly_used_on_a_simulated_clock(monkeypatch, limit, exponent):
    clock = [0.0]

    def run(budget):
        if budget < 3000:
            raise BudgetError
        seconds = 0.01 + (budget / 1e7) ** exponent
        clock[0] += seconds
        return SimpleNamespace(budget=budget, seconds=seconds)

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    result = timing.within_time(run, limit, 1000, 2**44, lambda _: False)
    assert clock[0] <= limit + 0.02
    assert result.seconds > limit / 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "magic"}, "must be one of auto, standard"),
        ({"method": "screening", "rtol": 0.01}, "use the auto method"),
        ({"rtol": 5}, "write 0.05"),
        ({"time_limit": -1}, "above 0"),
        ({"budget": 2.5}, "whole number"),
        ({"backend": "gpu"}, "'cupy'"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(gr.InputError, match=cause):
        gr.expected_shortfall(short_put.as_function(), **options)
