"""`breach_probability` as a user meets it: budgets, seeds, results and bad input."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpurisk as gr
from benchmarks.breach_coverage import CASES, METHODS, covers
from gpurisk.breach import batches
from gpurisk.examples import short_put, weekly_put
from tests.uncompiled import uncompiled

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
each_method = pytest.mark.parametrize("method", METHODS)
WEEKLY = weekly_put.as_function()


def book(positions):
    return gr.portfolio_problem(positions, weekly_put.market(), horizon=0.25, dates=12)


def figures(result):
    return {key: value for key, value in result.to_dict().items() if key != "seconds"}


@each_method
def test_each_backend_agrees_with_the_exact_losses(method, backend):
    table = CASES["weekly put"].as_table(30)
    result = gr.breach_probability(
        table.problem, threshold=10, budget=40_000, method=method, seed=1, backend=backend
    )
    assert covers(result, table.probability)
    assert result.n_open < 15
    assert (result.inner_bias, result.n_scenarios) == (None, 30)
    assert "inner level only" in result.error_covers


@pytest.mark.parametrize("as_book", [False, True])
def test_each_backend_samples_paths(as_book, backend):
    problem = book(weekly_put.positions()) if as_book else WEEKLY
    result = gr.breach_probability(
        problem, threshold=10, budget=60_000, confidence=0.999, seed=1, backend=backend
    )
    assert covers(result, 0.1115)
    assert result.interval[1] < 0.4


@given(
    method=st.sampled_from(
        [*METHODS, gr.LargeDeviations(pooled=False, first_stage=3), gr.Sequential(pooled=False)]
    ),
    dates=st.integers(1, 5),
    count=st.none() | st.integers(1, 40),
    per_date=st.integers(3, 10) | st.integers(3, 600),
    odd=st.integers(0, 50),
)
@uncompiled()
def test_the_budget_is_a_ceiling_and_every_payoff_is_counted(method, dates, count, per_date, odd):
    calls = []

    def payoff(x, z):
        calls.append(len(x) * z.shape[1])
        return x[..., 0] + z[..., 0] ** 3

    problem = gr.Problem(payoff, lambda z: z[..., None], inner_dim=1, outer_dim=dates)
    budget = (count or 20) * dates * per_date + odd
    result = gr.breach_probability(
        problem, threshold=1, budget=budget, n_scenarios=count, method=method, seed=1
    )
    assert sum(calls) == result.payoffs_used <= budget
    assert 0 <= result.interval[0] <= result.estimate <= result.interval[1] <= 1


@each_method
def test_a_seed_fixes_the_result_for_any_memory_cap(method):
    first = gr.breach_probability(WEEKLY, threshold=10, budget=160_000, method=method)
    again = gr.breach_probability(
        WEEKLY, threshold=10, budget=160_000, method=method, seed=first.seed, memory_limit=2**19
    )
    assert figures(first) == figures(again)


@pytest.mark.parametrize("fixed", [False, True])
def test_paths_are_made_and_held_a_batch_at_a_time(fixed, monkeypatch):
    held = []
    case = CASES["zero variance"].as_table(1000) if fixed else CASES["zero variance"]
    options = {"threshold": 1.5, "n_scenarios": 1000, "budget": 20_000, "seed": 1}
    whole = gr.breach_probability(case.problem, **options)

    class Watched(batches.Paths):
        def __init__(self, simulator, x, *others):
            held.append(len(x))
            super().__init__(simulator, x, *others)

    monkeypatch.setattr(batches, "_BATCH_DATES", 1200)
    monkeypatch.setattr(batches, "Paths", Watched)
    pieces = gr.breach_probability(case.problem, **options)
    assert held == [250] * 4
    assert (pieces.interval, list(pieces.first_breach)) == (
        whole.interval,
        list(whole.first_breach),
    )


def test_noise_that_first_shows_in_a_late_batch_withdraws_the_interval(monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_DATES", 10)
    table = np.repeat([0.0, 1.0], 10).reshape(20, 1, 1)
    problem = gr.Problem(lambda x, z: x[..., 0] * z[..., 0], table, inner_dim=1)
    with pytest.warns(gr.GpuriskWarning, match="late paths had payoffs far larger"):
        assert gr.breach_probability(problem, threshold=1, budget=20_000).interval is None


@each_method
def test_a_loss_equal_to_the_threshold_is_no_breach(method):
    losses = np.array([[0, 1, 2], [3, 0, 3], [2, 2, 2.001], [-5, -5, -5]])[..., None]
    problem = gr.Problem(lambda x, z: 0 * z[..., 0] - x[..., 0], losses, inner_dim=1)
    result = gr.breach_probability(problem, threshold=2, budget=120_000, method=method)
    assert (result.estimate, result.interval, result.standard_error) == (0.5, (0.5, 0.5), 0)
    assert list(result.first_breach) == [0.25, 0, 0.25]
    assert result.warnings == ()


def test_a_few_payoffs_that_never_vary_may_only_be_rare():
    with pytest.warns(
        gr.GpuriskWarning, match="payoffs varied, so the interval takes them as exact"
    ):
        result = gr.breach_probability(CASES["zero variance"].problem, threshold=1, budget=20_000)
    assert "taken as exact" in result.error_covers


@each_method
def test_one_payoff_for_each_date_gives_no_interval(method):
    with pytest.warns(gr.GpuriskWarning, match="no interval: one payoff for each date"):
        result = gr.breach_probability(
            WEEKLY, threshold=10, n_scenarios=50, budget=650, method=method
        )
    assert result.interval is result.confidence is result.standard_error is None


def test_a_book_with_no_noise_takes_one_payoff_for_each_date():
    stock = [gr.Stock(underlying="S", quantity=1)]
    result = gr.breach_probability(book(stock), threshold=5, n_scenarios=4000, seed=1)
    assert result.payoffs_used == result.budget == 48_000
    spots = weekly_put.paths(np.random.default_rng(0).standard_normal((40_000, 12)))[..., 0]
    direct = np.mean((100 * np.exp(0.06 * weekly_put.TIMES) - spots).max(axis=1) > 5)
    assert result.estimate == pytest.approx(direct, abs=3.5 * 1.05 * result.standard_error)
    assert result.warnings == ()


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_the_unit_of_money_does_not_matter(scale):
    scaled = gr.Problem(
        lambda x, z: scale * weekly_put.payoff(x, z), weekly_put.paths, inner_dim=1, outer_dim=12
    )
    plain = gr.breach_probability(WEEKLY, threshold=10, budget=160_000, seed=1)
    other = gr.breach_probability(scaled, threshold=10 * scale, budget=160_000, seed=1)
    assert other.interval == pytest.approx(plain.interval)


def test_with_no_budget_one_is_chosen_that_repeats_the_run():
    table = CASES["one date"].as_table(5)
    costly = gr.Problem(table.problem.payoff, table.problem.scenarios, inner_dim=64)
    options = {"threshold": 1.5, "method": gr.Sequential(first_stage=100), "seed": 1}
    first = gr.breach_probability(costly, **options)
    assert first.budget > 10**6
    assert figures(first) == figures(gr.breach_probability(costly, budget=first.budget, **options))


def test_the_result_reads_well_and_survives_json():
    result = gr.breach_probability(book(weekly_put.positions()), threshold=10, budget=3e5, seed=1)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert len(stored["first_breach"]) == len(stored["dates"]) == 12
    assert stored["method"] == "large-deviations"
    for words in ["P(loss above 10)", "95% interval", "inner bias", "of 12 (0.", "left open"]:
        assert words in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": float("nan")}, "threshold must be a finite number"),
        ({"confidence": 95}, "did you mean 0.95"),
        ({"method": "screening"}, "one of large-deviations, sequential, equal"),
        ({"method": gr.Equal}, "method must be one of"),
        ({"budget": 11}, "12 dates of 1 path; raise it to at least 12"),
        ({"budget": 1000, "n_scenarios": 100}, "at least 1,200"),
        ({"budget": 500, "method": gr.Sequential(first_stage=50)}, "at least 600"),
        ({"n_scenarios": 0}, "n_scenarios must be at least 1"),
        ({"problem": short_put.as_function()}, r"needs paths of shape \(k, dates, d\)"),
        ({"problem": gr.Problem(weekly_put.payoff, [[1, 2]], inner_dim=1)}, "needs paths"),
        ({"problem": CASES["one date"].as_table(5).problem, "n_scenarios": 6}, "table of 5"),
        ({"problem": weekly_put.payoff}, "must be a Problem"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(gr.InputError, match=message):
        gr.breach_probability(**{"problem": WEEKLY, "threshold": 10, **options})


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        (gr.LargeDeviations, {"first_stage": 1}),
        (gr.LargeDeviations, {"phases": 0}),
        (gr.LargeDeviations, {"exploration": 1.5}),
        (gr.Sequential, {"error_rate": 0}),
        (gr.Sequential, {"pooled": "no"}),
    ],
)
def test_bad_settings(method, setting):
    with pytest.raises(gr.InputError, match=next(iter(setting))):
        method(**setting)
