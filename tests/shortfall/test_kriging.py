"""Shortfall by kriging, against the exact shortfall of the scenarios given."""

import json
import warnings

import numpy as np
import pytest
from scipy import stats

import gpurisk as gr
from gpurisk.examples import call_book, short_put
from gpurisk.shortfall.kriging.tail import inclusion_chances, systematic_sample
from gpurisk.stats.tail import exact_shortfall
from tests.coverage import RUNS, assert_covers
from tests.uncompiled import uncompiled

pytestmark = pytest.mark.filterwarnings("error::gpurisk.GpuriskWarning")
QUICK = gr.Kriging(first_points=15, tail_points=10, posterior_samples=100, rounds=2)


def cloud(count, dimensions, seed=0):
    draws = np.random.default_rng(seed).standard_normal((count, dimensions + 1))
    return 0.6 * draws[:, :1] + 0.8 * draws[:, 1:]


def curved(x):
    return x.mean(axis=-1) - 0.3 * x[..., 0] ** 2


def noisy(gain, table, deviation):
    return gr.Problem(lambda x, z: gain(x) + deviation * z[..., 0], table, inner_dim=1)


def run(problem, budget=100_000, method="kriging", seed=1, backend="numpy", **options):
    return gr.expected_shortfall(
        problem, budget=budget, method=method, seed=seed, backend=backend, **options
    )


def assert_close(result, exact, largest_error):
    assert result.standard_error < largest_error
    assert abs(result.estimate - exact) < 4 * result.standard_error


def test_it_runs_on_every_backend_and_reports_its_stages(backend):
    table = cloud(600, 2)
    result = run(noisy(curved, table, 2), 50_000, QUICK, backend=backend)
    assert_close(result, exact_shortfall(curved(table), 0.99), 0.1)
    assert result.interval is None
    assert result.payoffs_used == 50_000
    assert result.estimate == pytest.approx(result.tail_weights @ result.tail_losses)
    stages = [stage["stage"] for stage in result.history]
    assert stages[:3] == ["space filling", "tail points", "allocation"]
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("dimensions", [1, 2, 6, 20])
def test_dimensions(dimensions):
    table = cloud(1500, dimensions)
    result = run(noisy(curved, table, 5))
    # The standard method's error here is about 0.3.
    assert_close(result, exact_shortfall(curved(table), 0.99), 0.06)


def test_a_tail_with_far_more_scenarios_than_design_points():
    table = cloud(50_000, 2)
    result = run(noisy(curved, table, 5), level=0.95)
    assert result.history[-2]["design_points"] <= 100 < len(result.tail_indices)
    assert_close(result, exact_shortfall(curved(table), 0.95), 0.04)


def test_the_call_book_whose_tail_lies_in_separate_regions():
    table = call_book.drawn_spots(4000, 1)
    problem = gr.portfolio_problem(
        call_book.positions(2), call_book.market(), horizon=call_book.HORIZON, scenarios=table
    )
    assert_close(run(problem, 2_000_000), exact_shortfall(call_book.exact_gain(table), 0.99), 3.5)


def test_sampled_scenarios_count_the_outer_error_too():
    result = run(short_put.as_function(), 400_000, n_scenarios=2000)
    assert_close(result, 3.391360, 0.2)
    # The inner error alone is about 0.02.
    assert result.standard_error > 0.06


@pytest.mark.slow
def test_the_standard_error_covers():
    scores = []
    for seed in range(RUNS):
        table = cloud(200, 2, seed)
        with warnings.catch_warnings(action="ignore", category=gr.GpuriskWarning):
            result = run(noisy(curved, table, 10), 30_000, QUICK, seed, level=0.95)
        exact = exact_shortfall(curved(table), 0.95)
        scores.append((result.estimate - exact) / result.standard_error)
    assert_covers(np.abs(scores) < 1.96)
    assert stats.chi2(RUNS).cdf(np.sum(np.square(scores))) > 0.001


@uncompiled()
def test_most_of_the_last_stage_goes_to_the_tail():
    seen = []

    def payoff(x, z):
        seen.append(np.repeat(x[:, 0, 0], z.shape[1]))
        return x[..., 0] + z[..., 0]

    run(gr.Problem(payoff, np.linspace(0, 10, 500), inner_dim=1), 50_000, QUICK)
    assert np.mean(np.concatenate(seen) < 0.5) > 0.6


def test_the_payoff_meets_only_the_scenarios_given():
    table = np.column_stack([cloud(400, 1), np.arange(400) % 2, np.full(400, 7.0)])
    table = np.column_stack([table, 2 * table[:, 0]])
    seen = set()

    def payoff(x, z):
        seen.update(map(tuple, x[:, 0]))
        return x[..., 0] - x[..., 1] + z[..., 0]

    result = run(gr.Problem(payoff, table, inner_dim=1), 50_000, QUICK)
    assert seen <= set(map(tuple, table))
    assert_close(result, exact_shortfall(table[:, 0] - table[:, 1], 0.99), 0.05)


@pytest.mark.parametrize(
    ("losses", "level", "answer"),
    [(np.arange(5.0), 0.75, 3.8), ([0] * 97 + [10] * 3, 0.95, 6), ([-1] * 100, 0.99, -1)],
)
def test_small_cases_without_noise(losses, level, answer):
    result = run(noisy(lambda x: -x[..., 0], losses, 0), 10_000, level=level)
    assert result.estimate == pytest.approx(answer, rel=1e-5)


def test_a_jump_in_the_loss_is_warned_of_and_widens_the_error():
    def gain(x):
        return x[..., 0] - 3 * (x[..., 1] > 2.2)

    table = cloud(5000, 2)
    with pytest.warns(gr.GpuriskWarning) as caught:
        result = run(noisy(gain, table, 1))
    assert any("kinks or jumps" in str(warning.message) for warning in caught)
    assert abs(result.estimate - exact_shortfall(gain(table), 0.99)) < 3 * result.standard_error


def test_a_surface_too_uncertain_to_rank_the_tail_is_warned_of():
    def gain(x):
        return np.sin(3 * x).sum(axis=-1)

    with pytest.warns(gr.GpuriskWarning) as caught:
        run(noisy(gain, cloud(1000, 6), 1), method=gr.Kriging(first_points=40, rounds=1))
    assert any("understate the risk" in str(warning.message) for warning in caught)


def test_a_seed_repeats_under_any_memory_cap():
    problem = noisy(curved, cloud(600, 2), 2)
    roomy, tight = (run(problem, 20_000, QUICK, memory_limit=cap) for cap in (None, 2**16))
    assert (roomy.estimate, roomy.standard_error) == (tight.estimate, tight.standard_error)


@pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
def test_a_small_budget_thins_the_design_and_a_smaller_one_is_refused():
    problem = noisy(curved, cloud(300, 2), 0.1)
    result = run(problem, 1000)
    assert result.payoffs_used == 1000
    assert result.history[0]["sample_size"] >= 30
    with pytest.raises(gr.InputError, match="too small for 6 design points"):
        run(problem, 100)


@pytest.mark.parametrize(
    "setting",
    [{"first_points": 1}, {"tail_points": -1}, {"first_stage_size": 2.5}, {"rounds": None},
     {"posterior_samples": 3}, {"trend": "cubic"}],
)  # fmt: skip
def test_bad_settings_are_named(setting):
    with pytest.raises(gr.InputError, match=next(iter(setting))):
        gr.Kriging(**setting)


def test_thinning_takes_each_scenario_with_its_stated_chance():
    chances = inclusion_chances(np.array([100.0, 1, 2, 30, 3, 4]), 3)
    np.testing.assert_allclose(chances, [1, 0.1, 0.2, 1, 0.3, 0.4])
    rng = np.random.default_rng(0)
    counts = np.bincount(np.concatenate([systematic_sample(chances, rng) for _ in range(1000)]))
    assert counts.sum() == 3000
    assert (abs(counts - 1000 * chances) <= 4 * np.sqrt(1000 * chances * (1 - chances))).all()
