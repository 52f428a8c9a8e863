import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpurisk as gr
from gpurisk.examples import call_book, pareto, short_put
from gpurisk.shortfall.interval.limits import Errors, Limits, Valuation
from gpurisk.stats.tail import exact_shortfall
from tests.coverage import RUNS, assert_covers, inside

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
NORMAL_SHORTFALL = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1


def interval(problem, method="interval", **options):
    return gr.expected_shortfall(
        problem, method=method, **{"seed": 1, "confidence": 0.9, **options}
    )


def width(result):
    return result.interval[1] - result.interval[0]


def hits_in(problem, truth, method="interval", **options):
    """Of so many runs, which must be plausible at 90%."""
    results = [interval(problem, method, seed=seed, **options) for seed in range(RUNS)]
    assert all(inside(result.interval, result.estimate) for result in results)
    assert_covers(hits := [inside(result.interval, truth) for result in results], 0.9)
    return sum(hits)


def normal(noise, **options):
    def payoff(x, z):
        return x[..., 0] + noise * (z[..., 0] + x[..., 1] * z[..., 1])

    return gr.Problem(payoff, lambda z: z, inner_dim=2, outer_dim=2, **options)


@pytest.mark.slow
def test_coverage_of_the_short_put_with_k_and_n0_from_the_pilot():
    hits_in(short_put.as_function(), 3.391360, budget=400_000)


def test_the_outer_level_alone_covers_at_its_own_share_of_the_error():
    options = {"level": 0.9, "n_scenarios": 400, "budget": 2000}
    hits = hits_in(normal(0), NORMAL_SHORTFALL, **options)
    assert stats.binomtest(hits, RUNS, 0.95).pvalue > 0.01


@pytest.mark.parametrize(
    ("method", "common"), [("interval", True), ("interval", False), (gr.Interval(plain=True), True)]
)
@pytest.mark.slow
def test_coverage_when_inner_noise_biases_the_estimate(method, common):
    options = {"level": 0.9, "n_scenarios": 400, "budget": 32_000}
    hits_in(normal(6, common_draws=common), NORMAL_SHORTFALL, method, **options)


@pytest.mark.parametrize("method", ["interval", gr.Interval(plain=True)])
@pytest.mark.parametrize("spacing", [0, 0.02, 10])
@pytest.mark.slow
def test_coverage_for_a_fixed_table_from_ties_to_a_clear_tail(method, spacing):
    table = spacing * np.arange(25)
    problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], table, inner_dim=1, common_draws=False)
    hits_in(problem, exact_shortfall(table, 0.9), method, level=0.9, budget=5000)


@pytest.mark.slow
def test_coverage_for_a_payoff_that_is_zero_99_times_in_100():
    def payoff(x, z):
        return -x[..., 0] * (z[..., 0] > stats.norm.isf(0.01))

    problem = gr.Problem(payoff, np.arange(1, 21), inner_dim=1)
    hits_in(problem, 0.195, level=0.9, budget=50_000)


def test_a_fixed_table_gets_the_plain_t_interval_once_its_tail_is_clear():
    problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], np.arange(250), inner_dim=1)
    result = interval(problem, budget=100_000)
    margin = stats.norm.isf(0.04) * result.standard_error
    np.testing.assert_allclose(np.array(result.interval) - result.estimate, [-margin, margin], 0.01)
    assert result.error_covers.startswith("the inner level only")
    assert result.warnings == ()


def test_the_short_put_at_a_tenth_of_the_papers_size():
    book = gr.portfolio_problem(
        short_put.positions(), short_put.market(), horizon=short_put.HORIZON
    )
    result = interval(book, n_scenarios=60_000, budget=12e6)
    plain = interval(book, gr.Interval(plain=True), n_scenarios=60_000, budget=12e6)
    assert result.interval[0] < 3.391360 < result.interval[1]
    assert width(result) < 0.0427 * np.sqrt(10)
    assert width(plain) > 5 * width(result)
    assert [stage["stage"] for stage in result.history] == ["pilot", "screening", "restart"]
    assert result.warnings == ()


def test_the_call_book_has_the_published_half_width():
    book = gr.portfolio_problem(
        call_book.positions(), call_book.market(), horizon=call_book.HORIZON
    )
    result = interval(book, gr.Interval(first_stage_size=612), n_scenarios=4000, budget=4e6)
    assert result.interval[0] < 32.52 < result.interval[1]
    assert abs(width(result) / 2 - 164) < 4 * 10  # Liu's Table 2.3: 1.0 over 100 runs


def test_heavy_tails_on_independent_draws():
    low, high = interval(pareto.as_function(), budget=1e6).interval
    assert low < -16.667 < high


def test_the_pilot_does_about_as_well_as_the_best_of_a_grid():
    def mean_width(method, k):
        options = {"n_scenarios": k, "budget": 1e6, "level": 0.95}
        return np.mean([width(interval(normal(0.5), method, seed=s, **options)) for s in range(2)])

    grid = [(1000, 200), (3000, 60), (3000, 200), (8000, 60)]
    best = min(mean_width(gr.Interval(first_stage_size=size), k) for k, size in grid)
    assert mean_width("interval", None) < 1.25 * best


def test_all_that_the_lower_limit_needs_go_on_to_the_second_stage(backend):
    method = gr.Interval(first_stage_size=40)
    result = interval(
        short_put.as_function(), method, n_scenarios=1000, budget=6e4, backend=backend
    )
    screening, restart = result.history
    assert screening["threshold"] == pytest.approx(stats.t.isf(0.02 / (990 * 10), 39))
    assert (screening["survivors"], restart["scenarios"]) == (10, 16)
    assert result.choices == ()
    assert result.interval[0] < 3.391360 < result.interval[1]


@pytest.mark.parametrize("plain", [False, True])
def test_the_pilot_on_each_backend(plain, backend):
    method = gr.Interval(plain=plain)
    result = interval(normal(0.1), method, level=0.9, budget=130_000, backend=backend)
    assert result.history[0]["stage"] == "pilot"
    assert f"{result.n_scenarios:,} scenarios" in result.choices[0]
    assert abs(result.estimate - NORMAL_SHORTFALL) < 4 * result.standard_error


def test_inner_noise_widens_both_limits_by_t_times_the_largest_error_and_norm():
    limits = Limits(100, 0.99, Errors.split(0.9, sampled=True, screened=True))
    errors, count = np.array([3.0, 1, 1, 1]), np.full(4, 50)
    valued = Valuation(np.zeros(4), errors**2 * count, count)
    margin = 3 * stats.t.isf(0.015, 49)  # a tail of one scenario has a norm of 1
    assert (limits.lower(valued), limits.upper(valued)) == pytest.approx((-margin, margin))


def test_pooling_two_halves_gives_the_moments_of_the_whole():
    def valued(losses):
        return Valuation(losses.mean(1), losses.var(1, ddof=1), np.full(3, losses.shape[1]))

    losses = np.random.default_rng(1).exponential(size=(3, 11))
    pooled = valued(losses[:, :4]).pooled_with(valued(losses[:, 4:]))
    np.testing.assert_allclose(pooled.losses, valued(losses).losses)
    np.testing.assert_allclose(pooled.variances, valued(losses).variances)


def test_fewer_than_40_over_p_scenarios_are_warned_of():
    with pytest.warns(gr.GpuriskWarning, match="may cover less often.*at least 4,000 scenarios"):
        interval(short_put.as_function(), n_scenarios=3999, budget=400_000)
    assert interval(short_put.as_function(), n_scenarios=4000, budget=400_000).warnings == ()


def test_a_thin_second_stage_is_warned_of():
    with pytest.warns(gr.GpuriskWarning, match=r"valued on only \d+ payoffs"):
        interval(pareto.as_function(), budget=20_000)


@pytest.mark.parametrize(
    "settings", [{"first_stage_size": 1}, {"plain": "yes"}, {"first_stage_size": 30, "plain": True}]
)
def test_bad_settings(settings):
    with pytest.raises(gr.InputError, match=f"^{next(iter(settings))} "):
        gr.Interval(**settings)


@given(
    budget=st.floats(3, 5.3).map(lambda exponent: round(10**exponent)),
    level=st.sampled_from([0.5, 0.93, 0.99]),
    method=st.sampled_from(
        [gr.Interval(), gr.Interval(plain=True), gr.Interval(first_stage_size=8)]
    ),
)
def test_the_chosen_scenario_count_fits_any_budget(budget, level, method):
    result = interval(normal(3), method, level=level, budget=budget)
    assert budget - result.n_scenarios < result.payoffs_used <= budget
    assert np.isfinite(result.interval).all()


def test_a_first_stage_that_the_budget_cannot_pay_for():
    with pytest.raises(gr.InputError, match="raise it to at least 102,000"):
        interval(pareto.as_function(), gr.Interval(first_stage_size=100), budget=100_000)


def test_a_payoff_with_no_noise_leaves_the_budget_to_scenarios():
    problem = gr.Problem(
        lambda x, z: x[..., 0] + 0 * z[..., 0], np.asarray, inner_dim=1, outer_dim=1
    )
    result = gr.expected_shortfall(problem, method="interval", budget=2_000_000, seed=1)
    assert result.n_scenarios >= 4000
    assert not result.warnings
