import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import gpurisk as gr
from benchmarks.auto_problems import CASES
from gpurisk.examples import barrier_book, call_book, quadratic
from gpurisk.stats.tail import exact_shortfall

NORMAL_SHORTFALL = norm.pdf(norm.ppf(0.99)) / 0.01
TABLE = call_book.drawn_spots(1000, 1)


def shortfall(problem, **options):
    return gr.expected_shortfall(problem, **{"seed": 1, "backend": "numpy", **options})


def noiseless(losses):
    return gr.Problem(lambda x, z: 0 * z[..., 0] - x[..., 0], losses, inner_dim=1)


def sampled(payoff, outer_dim=1, inner_dim=1, **settings):
    return gr.Problem(payoff, lambda z: z, outer_dim=outer_dim, inner_dim=inner_dim, **settings)


def assert_near(result, truth):
    assert abs(result.estimate - truth) < 4 * result.standard_error
    assert result.payoffs_used <= result.budget
    assert result.tail_weights @ result.tail_losses == pytest.approx(result.estimate)
    assert (np.diff(result.tail_losses) <= 0).all()


@pytest.mark.parametrize(
    ("losses", "level", "answer", "value_at_risk"),
    [
        (range(5), 0.75, 3.8, 3),
        ([0] * 97 + [10] * 3, 0.95, 6, 0),
        ([-1] * 100, 0.99, -1, -1),
        (np.sin(np.arange(1000.0) ** 2), 0.999, *[np.sin(np.arange(1000.0) ** 2).max()] * 2),
    ],
)
def test_losses_with_no_noise_are_exact(losses, level, answer, value_at_risk):
    result = shortfall(noiseless(losses), level=level)
    assert result.estimate == pytest.approx(answer, abs=1e-14)
    assert result.value_at_risk == pytest.approx(value_at_risk, abs=1e-14)
    assert result.interval == pytest.approx((answer, answer), abs=1e-14)
    assert not result.warnings


def test_a_sure_gain_in_sampled_scenarios():
    result = shortfall(sampled(lambda x, z: 1 + 0 * z[..., 0]), budget=50_000)
    assert (result.estimate, result.value_at_risk) == (-1, -1)
    assert result.standard_error < 1e-14


def test_noise_that_antithetic_pairs_cancel_is_no_rare_event():
    problem = sampled(lambda x, z: x[..., 0] + abs(z[..., 1]) * z[..., 0], inner_dim=2)
    result = shortfall(problem, budget=200_000, method=gr.Auto(antithetic=True))
    assert_near(result, NORMAL_SHORTFALL)
    assert not result.warnings


def test_on_every_backend(backend):
    result = shortfall(quadratic.as_function(), level=0.975, budget=40_000, backend=backend)
    assert_near(result, quadratic.shortfall())
    book = gr.portfolio_problem(
        call_book.positions(), call_book.market(), horizon="1d", simulate_all=True
    )
    assert_near(shortfall(book, level=0.95, budget=40_000, backend=backend), 23.62)


def test_a_table_on_every_backend(backend):
    case = CASES["uneven noise"]
    assert_near(shortfall(case.problem, budget=100_000, backend=backend), case.truth)


def test_the_call_book_beats_lius_error_a_hundred_times():
    table = call_book.drawn_spots(4000, 1)
    result = shortfall(call_book.as_function(table), budget=4_000_000)
    assert_near(result, exact_shortfall(call_book.exact_gain(table), 0.99))
    assert result.standard_error < 0.067 / 2


def test_the_barrier_book():
    result = shortfall(barrier_book.as_function(), level=0.95, budget=1_000_000)
    assert_near(result, 0.7685)
    assert result.standard_error < 0.006 * 0.7685


def test_looks_rank_what_no_surface_can():
    def gain(x):
        return np.sin(1e4 * x[..., 0]) * x[..., 0]

    table = np.random.default_rng(1).standard_normal((1500, 1))
    problem = gr.Problem(
        lambda x, z: gain(x) + 3 * z[..., 0] * z[..., 1], table, inner_dim=2, common_draws=False
    )
    result = shortfall(problem, level=0.95, budget=400_000)
    assert_near(result, exact_shortfall(gain(table), 0.95))
    assert any(each.startswith("Rounds on separate draws") for each in result.choices)


def test_a_small_pocket_of_large_losses_is_found():
    def payoff(x, z):
        return z[..., 0] + x[..., 0] - 50 * (abs(x[..., 1] - 0.123) < 0.0005)

    table = np.random.default_rng(2).standard_normal((20_000, 2))
    exact = payoff(table, np.zeros(1))
    assert 3 < (exact < -40).sum() < 15
    assert_near(
        shortfall(gr.Problem(payoff, table, inner_dim=1), budget=4e5), exact_shortfall(exact, 0.99)
    )


def test_rtol_is_met_in_as_many_attempts_as_it_takes():
    result = shortfall(barrier_book.as_function(), level=0.95, rtol=0.005)
    assert_near(result, 0.7685)
    assert np.ptp(result.interval) / 2 <= 0.005 * result.estimate
    assert sum(stage["stage"] == "attempt" for stage in result.history) > 1
    assert result.payoffs_used < result.budget / 50


@pytest.mark.parametrize(
    ("limit", "cure"), [({"budget": 60_000}, "the budget"), ({"n_scenarios": 4000}, "n_scenarios")]
)
def test_an_rtol_out_of_reach_is_reported(limit, cure):
    with pytest.warns(gr.GpuriskWarning, match=f"was not met; raise {cure}"):
        result = shortfall(quadratic.as_function(), level=0.975, rtol=1e-5, **limit)
    assert_near(result, quadratic.shortfall())
    assert result.payoffs_used < 10**7


def test_the_loss_is_found_among_thirty_factors():
    problem = sampled(lambda x, z: x.sum(axis=2) / 30**0.5 + z[..., 0], outer_dim=30)
    result = shortfall(problem, budget=200_000)
    assert_near(result, NORMAL_SHORTFALL)
    # Independent scenarios would leave 0.46 over the root of the number in the tail.
    assert result.standard_error < 0.5 * 0.46 / np.sqrt(0.01 * result.n_scenarios)


def test_closed_forms_are_used_unless_ruled_out():
    book = call_book.positions(), call_book.market()
    exact = shortfall(gr.portfolio_problem(*book, horizon="1d"), budget=50_000)
    assert "Every position is revalued exactly" in exact.choices[0]
    simulated = shortfall(gr.portfolio_problem(*book, horizon="1d", simulate_all=True), budget=2e5)
    assert "shared by positions on one asset" in simulated.choices[0]
    for result in exact, simulated:
        assert_near(result, 32.52)


def test_controls_are_used_where_they_help():
    def controls(x, z):
        return np.cos(50 * z.sum(axis=2)) + 0 * x[..., 0]  # too rough for Sobol, and even

    def payoff(x, z):
        return x[..., 0] + 20 * controls(x, z) + 0.1 * z[..., 0] * z[..., 1]

    problem = gr.Problem(payoff, np.arange(100.0), inner_dim=6, controls=controls)
    used = shortfall(problem, level=0.9, budget=100_000)
    unused = shortfall(problem, level=0.9, budget=100_000, method=gr.Auto(controls=False))
    for result in used, unused:
        assert_near(result, -4.5)
    assert used.standard_error < unused.standard_error / 20


def test_a_control_whose_mean_is_not_zero_is_left_out():
    def noise(x, z):
        return z[..., 0] * z[..., 1] + 0 * x[..., 0]

    problem = gr.Problem(
        lambda x, z: x[..., 0] + noise(x, z),
        np.arange(100.0),
        inner_dim=2,
        controls=lambda x, z: noise(x, z) + 1,
    )
    with pytest.warns(gr.GpuriskWarning, match="control 0 .* left out"):
        assert_near(shortfall(problem, level=0.9, budget=50_000), -4.5)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
@pytest.mark.parametrize("method", ["auto", "regression", "jackknife", "screening", "interval"])
def test_a_scaled_payoff_gives_the_scaled_answer(method, scale):
    problem = sampled(lambda x, z: scale * (x[..., 0] + z[..., 0] * z[..., 1]), inner_dim=2)
    result = shortfall(problem, level=0.9, budget=400_000, method=method)
    assert_near(result, scale * norm.pdf(norm.ppf(0.9)) / 0.1)
    assert result.standard_error < 0.1 * scale
    assert result.value_at_risk / scale == pytest.approx(norm.ppf(0.9), abs=0.3)


def test_a_jump_that_no_draw_reached_widens_the_interval():
    jump, chance = 1e6, norm.sf(5)
    problem = gr.Problem(lambda x, z: x[..., 0] - jump * (z[..., 0] > 5), range(100), inner_dim=1)
    low, high = shortfall(problem, level=0.9, budget=50_000).interval
    assert low <= -4.5 + jump * chance <= high < jump / 5000


def test_rounding_is_no_rare_payoff():
    case = CASES["linear noise"]
    results = [shortfall(case.problem, budget=50_000, seed=seed) for seed in range(20)]
    assert all(result.interval and not result.warnings for result in results)


@pytest.mark.parametrize("target", [{"budget": 2_000_000}, {"rtol": 0.002}])
def test_scenarios_count_against_the_memory_limit(target):
    problem, limit = sampled(lambda x, z: x.sum(axis=2) / 10 + z[..., 0], outer_dim=100), 2**27
    shortfall(problem, budget=50_000)  # loads and compiles
    tracemalloc.start()
    result = shortfall(problem, memory_limit=limit, **target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit
    assert any("memory_limit holds no more" in choice for choice in result.choices)
    assert_near(result, NORMAL_SHORTFALL)


def test_a_shortfall_of_zero_ends_the_search_for_rtol():
    problem = gr.Problem(
        lambda x, z: z[..., 0] * z[..., 1] + 0 * x[..., 0], range(100), inner_dim=2
    )
    with pytest.warns(gr.GpuriskWarning, match="too near 0"):
        result = shortfall(problem, level=0.9)
    assert result.payoffs_used < result.budget / 100


def test_independent_draws_are_a_setting():
    options = {"level": 0.975, "budget": 100_000, "n_scenarios": 5000}
    plain = shortfall(quadratic.as_function(), method=gr.Auto(sobol=False), **options)
    even = shortfall(quadratic.as_function(), **options)
    assert_near(plain, quadratic.shortfall())
    assert plain.n_scenarios == even.n_scenarios == 5000
    assert even.standard_error < plain.standard_error


def test_memory_and_threads_change_nothing(monkeypatch):
    problem = call_book.as_function(TABLE, dtype=np.float32)
    usual = shortfall(problem, budget=60_000)
    monkeypatch.setattr("gpurisk_backends.cpu.host.usable_threads", lambda: 3)
    tight = shortfall(problem, budget=60_000, memory_limit=2**20)
    assert (tight.estimate, tight.interval) == (usual.estimate, usual.interval)


@pytest.mark.parametrize("budget", [100, 101, 999, 4000, 4001, 5003, 9000])
@pytest.mark.parametrize("level", [0.5, 0.99])
def test_small_budgets_are_kept_to(budget, level):
    for problem in quadratic.as_function(), call_book.as_function(TABLE[: budget // 3 + 67]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gr.GpuriskWarning)
            result = shortfall(problem, level=level, budget=budget)
        assert result.payoffs_used <= budget
        assert np.isfinite(result.estimate)
        assert (result.interval is None) == bool(result.warnings)


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (noiseless(range(200)), {"budget": 500}, "too small for an error bar"),
        (quadratic.as_function(), {"budget": 50_000, "n_scenarios": 500}, "only 5 sampled"),
        (
            sampled(lambda x, z: -1.0 * (ndtr(z[..., 0]) < 3e-4 * ndtr(x[..., 0]))),
            {"budget": 1e5},
            "too rarely",
        ),
        (
            gr.Problem(
                lambda x, z: x[..., 0] / 30 + 0.1 * z[..., 1] - 1000 * (z[..., 0] > 3.5),
                TABLE,
                inner_dim=2,
            ),
            {"budget": 2e5},
            "too rarely",
        ),
        (sampled(lambda x, z: -1.0 * (z[..., 0] > 6)), {"budget": 1e5}, "every payoff was 0"),
        (sampled(lambda x, z: 1 - 1e9 * (z[..., 0] > 6)), {"budget": 1e5}, "was the same"),
        (
            sampled(lambda x, z: z[..., 0] - np.exp(5 * x[..., 0])),
            {"budget": 1e5, "n_scenarios": 4096},
            "one scenario holds much",
        ),
        (sampled(lambda x, z: z[..., 0] - np.exp(5 * x[..., 0])), {"budget": 1e5}, "or infinite"),
    ],
)
def test_no_interval_without_support(problem, options, reason):
    with pytest.warns(gr.GpuriskWarning, match=reason):
        assert shortfall(problem, **options).interval is None


def test_bad_input():
    with pytest.raises(gr.InputError, match="sobol must be True or False"):
        gr.Auto(sobol="yes")
    with pytest.raises(gr.InputError, match="needs control variates"):
        shortfall(quadratic.as_function(), method=gr.Auto(controls=True))
    with pytest.raises(gr.InputError, match="fewer than one in the tail"):
        shortfall(quadratic.as_function(), n_scenarios=50)
    with pytest.raises(gr.InputError, match="too small for 200 scenarios"):
        shortfall(noiseless(range(200)), budget=100)
