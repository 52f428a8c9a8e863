import numpy as np
import pytest
from scipy import stats

import gpurisk as gr
from gpurisk.examples import call_book, pareto, short_put
from gpurisk.stats.tail import exact_shortfall

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def screen(problem, method="screening", **options):
    return gr.expected_shortfall(problem, method=method, **{"seed": 1, **options})


def book(table=None):
    return gr.portfolio_problem(
        call_book.positions(), call_book.market(), horizon=call_book.HORIZON, scenarios=table
    )


def test_short_put():
    result = screen(short_put.as_function(), n_scenarios=40_000, budget=4e6)
    assert abs(result.estimate - 3.391360) < 4 * result.standard_error < 0.15
    # The quantile's own error is sqrt(p (1 - p) / k) over the loss's density there, about 0.02.
    assert abs(result.value_at_risk - 2.921699) < 4 * np.sqrt(0.0099 / 40_000) / 0.02
    assert result.error_covers.startswith("both levels")


@pytest.mark.parametrize(("level", "answer"), [(0.99, 32.52), (0.95, 23.62)])
def test_call_book_on_sampled_scenarios(level, answer):
    result = screen(book(), level=level, n_scenarios=4000, budget=16e6)
    assert abs(result.estimate - answer) < 4 * result.standard_error < 6


def test_call_book_against_exact_revaluation_of_the_same_scenarios():
    table = call_book.drawn_spots(4000, 1)
    gains, result = call_book.exact_gain(table), screen(book(table), budget=16e6)
    assert abs(result.estimate - exact_shortfall(gains, 0.99)) < 4 * result.standard_error < 3
    assert np.isin(result.tail_indices, np.argsort(gains)[:40]).sum() >= 35
    assert result.warnings == ()


def test_pareto_scenarios_stay_independent_and_the_tail_is_found():
    shared_draws = []

    def payoff(x, z):
        shared_draws.append(len(z) < len(x))
        return pareto.payoff(x, z)

    example = pareto.as_function(28.5)
    problem = gr.Problem(payoff, example.scenarios, inner_dim=1, common_draws=example.common_draws)
    result = screen(problem, gr.Screening(first_stage_size=300), budget=4e6)
    assert not any(shared_draws)
    assert abs(result.estimate + 16.667) < 0.44  # the paper's largest RMSE, in its easiest case
    assert len(result.history) > 10


def test_the_restart_is_unbiased_and_its_standard_error_is_right():
    """All scenarios are alike, so any tail is right and only selection could bias the estimate."""
    problem = gr.Problem(lambda x, z: z[..., 0], np.zeros(50), inner_dim=1, common_draws=False)
    results = [screen(problem, level=0.9, budget=5000, seed=seed) for seed in range(100)]
    scores = [result.estimate / result.standard_error for result in results]
    assert stats.kstest(scores, "norm").pvalue > 1e-3


def test_stages_grow_by_the_factor_and_account_for_every_payoff(backend):
    def payoff(x, z):
        return x[..., 0] + 2 * x[..., 1] * z[..., 0]

    table = np.random.default_rng(1).standard_normal((600, 2))
    method = gr.Screening(first_stage_size=100, growth=1.5)
    result = screen(gr.Problem(payoff, table, inner_dim=1), method, budget=100_000, backend=backend)
    *stages, restart = result.history
    size, scenarios, used = 0, 600, 0
    for stage in stages:
        assert stage["sample_size"] == (np.ceil(1.5 * size) or 100)
        assert stage["scenarios"] == scenarios >= stage["survivors"] >= 6
        assert 0 < stage["error_level"] < 1 / 6
        used += scenarios * (stage["sample_size"] - size)
        assert stage["payoffs_used"] == used
        size, scenarios = stage["sample_size"], stage["survivors"]
    assert len(stages) > 1
    assert restart["payoffs_used"] == 100_000
    assert abs(result.estimate - exact_shortfall(table[:, 0], 0.99)) < 4 * result.standard_error


def test_a_stage_that_would_drop_almost_nothing_compares_nothing():
    table = np.linspace(0, 1, 1500)
    problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], table, inner_dim=1, common_draws=False)
    first, *_, last, _ = screen(problem, gr.Screening(first_stage_size=2), budget=600_000).history
    assert (first["error_level"], first["survivors"]) == (0, 1500)
    assert last["error_level"] > 0
    assert last["survivors"] < 300


def test_the_restart_reaches_the_variance_of_the_optimal_allocation():
    table = np.column_stack([1000.0 * np.arange(10), [1, 9, 3, *[1] * 7]])
    problem = gr.Problem(lambda x, z: x[..., 0] + x[..., 1] * z[..., 0], table, inner_dim=1)
    result = screen(problem, level=0.75, budget=200_000)
    left = result.payoffs_used - result.history[-2]["payoffs_used"]
    optimal = np.dot([0.4, 0.4, 0.2], [1, 9, 3]) / np.sqrt(left)
    assert result.standard_error == pytest.approx(optimal, rel=4 / np.sqrt(2 * left))


def test_a_payoff_that_rarely_pays_gets_a_larger_first_stage():
    def payoff(x, z):
        return -x[..., 0] * (z[..., 0] > stats.norm.isf(0.002))

    result = screen(gr.Problem(payoff, np.arange(1, 101), inner_dim=1), budget=1e6)
    assert result.history[0]["sample_size"] > 1e6 / 100 / 8
    assert abs(result.estimate - 0.2) < 4 * result.standard_error


def test_a_tail_that_could_not_be_found_is_warned_of():
    with pytest.warns(gr.GpuriskWarning, match="still candidates.*raise the budget"):
        screen(pareto.as_function(), budget=20_000)


@pytest.mark.parametrize("settings", [{"first_stage_size": 1}, {"growth": 1}, {"growth": "fast"}])
def test_bad_settings(settings):
    with pytest.raises(gr.InputError, match=f"{next(iter(settings))} must be"):
        gr.Screening(**settings)
