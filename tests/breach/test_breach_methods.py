"""The three schemes against the paper's rules, and the weekly short put against its answers."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import t as student

import gpurisk as gr
from benchmarks.breach_coverage import METHODS, random_walk
from benchmarks.breach_weekly_put import ANSWERS, SCHEMES, identification
from gpurisk.breach.jumps import Jumps
from gpurisk.breach.paths import Paths
from gpurisk.breach.split import optimal_inner_size
from gpurisk.examples import weekly_put
from gpurisk.simulation import simulating

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
each_method = pytest.mark.parametrize("method", METHODS)


def normal_paths(*paths):
    """Each path lists its dates' (mean loss, standard deviation)."""
    return gr.Problem(lambda x, z: x[..., 1] * z[..., 0] - x[..., 0], paths, inner_dim=1)


def allocated(method, problem, payoffs, error_rate=1e-3):
    with simulating(problem, budget=10**9, seed=1) as simulator:
        paths = Paths(simulator, simulator.scenarios(), 0.0, Jumps())
        paths.begin(20, 0)
        method._allocate(paths, payoffs, error_rate)
    return paths


def test_the_example_has_the_published_figures():
    assert pytest.approx(8.929445, abs=1e-6) == weekly_put.PREMIUM
    count = 100_000
    paths = weekly_put.paths(np.random.default_rng(0).standard_normal((count, 12)))
    worst = -weekly_put.exact_gain(paths).min(axis=1)
    for threshold, answer in ANSWERS.items():
        assert np.mean(worst > threshold) == pytest.approx(
            answer, abs=3.5 * (answer / count) ** 0.5
        )


@each_method
@pytest.mark.parametrize("threshold", ANSWERS)
@pytest.mark.parametrize("as_book", [False, True])
def test_weekly_put(method, threshold, as_book):
    problem = weekly_put.as_function()
    if as_book:
        book = weekly_put.positions(), weekly_put.market()
        problem = gr.portfolio_problem(*book, horizon=0.25, dates=12)
    result = gr.breach_probability(
        problem, threshold=threshold, budget=1e6, confidence=0.999, method=method, seed=1
    )
    low, high = result.interval
    assert low < ANSWERS[threshold] < high
    assert high - low < 1.5 * 2 * 3.29 * result.standard_error
    assert result.first_breach.sum() == pytest.approx(result.estimate)
    assert result.warnings == ()
    assert result.dates == pytest.approx(weekly_put.TIMES) if as_book else result.dates is None


def test_both_adaptive_schemes_identify_better_than_equal_allocation():
    trials = 1000
    equal, *adaptive = (identification(method, 1200, trials) for method in SCHEMES.values())
    assert min(adaptive) > equal + 3.5 * math.sqrt(0.5 / trials)


@each_method
def test_first_breach_dates_of_a_random_walk(method):
    case, count = random_walk(5, 1.0), 5000
    result = gr.breach_probability(
        case.problem, threshold=0, n_scenarios=count, budget=2e6, method=method, seed=2
    )
    exact = -np.diff([math.comb(2 * n, n) / 4**n for n in range(6)])
    assert (abs(result.first_breach - exact) < 3.5 * np.sqrt(exact * (1 - exact) / count)).all()


@pytest.mark.parametrize("method", METHODS[:2])
def test_an_earlier_close_date_is_resolved_though_a_later_one_settles_the_path(method):
    # From the first stage alone, each early date would be wrong one time in three.
    problem = normal_paths(*[[(-0.1, 1), (0.1, 1), (9, 1)]] * 50)
    method = {"large-deviations": gr.LargeDeviations, "sequential": gr.Sequential}[method]
    result = gr.breach_probability(
        problem, threshold=0, budget=3e6, method=method(first_stage=20), seed=3
    )
    assert result.first_breach[1] > 0.95


def test_large_deviations_shares_below_the_threshold():
    dates = np.array([(-1, 1), (-1, 2), (-3, 3), (-0.5, 1)])
    method = gr.LargeDeviations(exploration=0, pooled=False)
    count = allocated(method, normal_paths(dates), 200_000).count[0]
    inverse_rates = (dates[:, 1] / dates[:, 0]) ** 2
    # The noisiest (sigma / mu)^2 has a relative error of about 2% from 20,000 payoffs.
    assert count / count.sum() == pytest.approx(inverse_rates / inverse_rates.sum(), rel=0.08)


def test_large_deviations_backs_the_clearest_breach_and_explores_the_rest():
    problem = normal_paths([(-1, 1), (50, 50), (2, 0.1), (-1, 0)])
    count = allocated(gr.LargeDeviations(pooled=False, phases=2), problem, 8000).count[0]
    assert list(count - 20) == [200, 200, 7400, 200]


def test_large_deviations_rules_out_more_false_breaches_than_it_has_phases():
    # After the first stage about 11 of each path's dates are above the threshold.
    problem = normal_paths(*[[(-0.3, 1)] * 120] * 10)
    paths = allocated(gr.LargeDeviations(exploration=0, pooled=False, phases=3), problem, 300_000)
    assert not paths.breaches().any()
    assert list(paths.count.sum(axis=1)) == [120 * 20 + 30_000] * 10


def test_pooling_moves_payoffs_from_settled_paths_to_open_ones():
    problem = normal_paths([(-9, 1), (-9, 1)], [(-9, 1), (0, 1)], [(9, 1), (0, 1)])
    for pooled, spent in [(True, [0, 6000, 0]), (False, [2000] * 3)]:
        count = allocated(gr.LargeDeviations(pooled=pooled), problem, 6000, 1e-6).count
        assert np.abs(count.sum(axis=1) - 40 - spent).max() <= 1


def test_sequential_stops_at_the_papers_inequalities():
    problem = normal_paths(
        [(-9, 1), (-0.1, 1), (-0.4, 1)], [(-0.01, 1), (5, 1), (-9, 1)], [(-9, 1), (0.3, 1), (-9, 1)]
    )
    paths = allocated(gr.Sequential(error_rate=0.01), problem, 10**7)
    count = paths.count
    scores = (-paths.sample.mean / np.sqrt(paths.sample.variance)).reshape(3, 3) * np.sqrt(count)
    critical = student.isf(0.01 / 3, count - 1)
    assert (scores[0] < -critical[0]).all()
    assert (scores > critical)[1:, 1].all()
    assert 20 == count[0, 0] < count[0, 2] < count[0, 1] < 20_000
    assert list(count[1]) == [20, 20, 20]
    assert count[2, 0] == count[2, 2] == 20 < count[2, 1]


@pytest.mark.parametrize("pooled", [True, False])
def test_sequential_is_capped_on_a_path_that_cannot_settle(pooled):
    problem = normal_paths([(0, 1), (-9, 1)], [(-9, 1), (-9, 1)])
    count = allocated(gr.Sequential(pooled=pooled), problem, 10_000, 1e-6).count
    share = 10_000 if pooled else 5000
    assert 0.98 * share <= count[0].sum() - 40 <= share


def test_the_inner_size_minimises_the_mean_squared_error():
    budget, dates, probability, constant = 10**8, 12, 0.1, 1.7

    def error(m):
        return probability * (1 - probability) * dates * m / budget + (constant / m) ** 2

    best = minimize_scalar(error, bounds=(1, 10**5), method="bounded").x
    assert optimal_inner_size(budget, dates, probability, constant) == pytest.approx(best, rel=1e-4)


def test_the_pilot_gives_a_noisier_problem_fewer_paths():
    quiet, noisy = (
        gr.breach_probability(random_walk(4, deviation).problem, threshold=0, budget=1e6, seed=4)
        for deviation in (0.1, 5)
    )
    assert [stage["stage"] for stage in quiet.history] == ["pilot", "split", "paths"]
    assert noisy.history[0]["bias_constant"] > 5 * quiet.history[0]["bias_constant"]
    assert noisy.n_scenarios < quiet.n_scenarios / 3
    # Paths that settle early must not leave the budget unspent.
    assert quiet.payoffs_used > 0.9e6


def test_a_pilot_too_small_to_settle_any_path_is_repeated():
    # Every path takes about 200 payoffs to settle, and then there is no bias at all.
    problem = gr.Problem(
        lambda x, z: 0.3 * np.sign(x[..., 0]) + z[..., 0],
        lambda z: z[..., None],
        inner_dim=1,
        outer_dim=1,
    )
    result = gr.breach_probability(problem, threshold=0, budget=500_000, seed=5)
    *pilots, split, _ = result.history
    assert len(pilots) > 1
    assert pilots[-1]["bias_constant"] < pilots[0]["bias_constant"]
    assert split["payoffs_per_date"] < 1000
    assert result.n_open < 0.05 * result.n_scenarios
