"""Coverage of `auto`'s intervals, and of the other methods' standard errors."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import gpurisk as gr
from benchmarks.auto_problems import CASES, HARD, Case
from benchmarks.random_problems import random_case
from gpurisk.engines.black import black
from gpurisk.stats.tail import exact_shortfall
from tests.coverage import RUNS, assert_covers, inside, within_error

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def assert_auto_covers(jobs, measure=gr.expected_shortfall, **options):
    """`jobs` are cases and seeds. A run with no interval counts as a miss."""
    hits = []
    for case, seed in jobs:
        result = measure(case.problem, level=case.level, seed=seed, backend="numpy", **options)
        if measure is gr.value_at_risk:
            hits.append([inside(result.interval, case.truths[1])])
        else:
            intervals = result.interval, result.value_at_risk_interval
            hits.append(list(map(inside, intervals, case.truths)))
    for figure in np.transpose(hits):
        assert_covers(figure)


def pooled(names):
    return [(CASES[names[seed % len(names)]], seed) for seed in range(RUNS)]


each_measure = pytest.mark.parametrize("measure", [gr.expected_shortfall, gr.value_at_risk])


@each_measure
def test_auto_on_a_smooth_loss(measure):
    problem = gr.Problem(
        lambda x, z: x[..., 0] + z[..., 0] * z[..., 1], lambda z: z, inner_dim=2, outer_dim=1
    )
    case = Case(problem, 0.9, norm.pdf(norm.ppf(0.9)) / 0.1, norm.ppf(0.9))
    assert_auto_covers([(case, seed) for seed in range(RUNS)], measure, budget=10_000)


@each_measure
@pytest.mark.slow
def test_auto_on_pockets_jumps_and_heavy_tails(measure):
    assert_auto_covers(pooled(list(HARD)), measure, budget=300_000)


@pytest.mark.slow
def test_auto_stops_at_a_precision_without_losing_coverage():
    assert_auto_covers(pooled(["gap", "rare gap", "linear noise"]), rtol=0.05)


@pytest.mark.slow
def test_auto_where_the_tail_turns_on_a_few_rows():
    names = "table with no pattern", "far calls table", "uneven noise"
    assert_auto_covers(pooled(names), budget=200_000)


@pytest.mark.slow
def test_auto_on_a_table_with_rare_jumps():
    """Twice in 10,000 payoffs, and far more often in some rows."""
    table = np.random.default_rng(0).standard_normal((1000, 2))

    def payoff(x, z):
        return x[..., 0] + 0.1 * z[..., 1] - 1000 * (z[..., 0] > 3.7 + 0.3 * x[..., 1])

    def exact(x):
        return x[:, 0] - 1000 * ndtr(-3.7 - 0.3 * x[:, 1])

    case = Case(gr.Problem(payoff, table, inner_dim=2), 0.99, exact)
    assert_auto_covers([(case, seed) for seed in range(RUNS)], budget=4_000_000)


@pytest.mark.slow
def test_auto_where_the_far_tail_outruns_any_surface():
    problem = gr.Problem(
        lambda x, z: z[..., 0] - np.exp(3 * x[..., 0]), lambda z: z, inner_dim=1, outer_dim=1
    )
    edge = norm.ppf(0.99)
    case = Case(problem, 0.99, np.exp(4.5) * norm.cdf(3 - edge) / 0.01, np.exp(3 * edge))
    assert_auto_covers([(case, seed) for seed in range(RUNS)], budget=300_000)


@pytest.mark.slow
def test_value_at_risk_where_the_loss_is_nearly_capped():
    """A bought call that is about to expire."""
    problem = gr.Problem(
        lambda x, z: (
            np.maximum(x[..., 0] * np.exp(0.035 * z[..., 0] - 0.035**2 / 2) - 110, 0) - 0.18
        ),
        lambda z: 100 * np.exp(0.05 * z),
        inner_dim=1,
        outer_dim=1,
    )
    case = Case(problem, 0.99, lambda x: black(x[:, 0], 110, 0.035, 1) - 0.18)
    assert_auto_covers([(case, seed) for seed in range(RUNS)], gr.value_at_risk, rtol=0.01)


@pytest.mark.slow
def test_auto_on_random_problems():
    hits = []
    for number in range(5000, 5000 + RUNS):
        case = random_case(number)
        result = gr.expected_shortfall(case.problem, level=case.level, budget=1e5, seed=number)
        if result.interval:
            # The exact answers are integrals, good to six digits.
            slack = 1e-6 * abs(case.truth) * np.array([-1, 1])
            hits.append(inside(result.interval + slack, case.truth))
    assert_covers(hits)


@pytest.mark.parametrize("simulate_all", [False, True])
@pytest.mark.slow
def test_contribution_errors(simulate_all):
    """Given the tail of one asset's price, each position's mean loss is an integral."""
    market = gr.Market({"A": gr.Asset(100, 0.3)}, rate=0.0)
    strikes, amounts = np.array([90.0, 110.0]), np.array([-3.0, 1.0])
    terms = {"underlying": "A", "maturity": 0.5}
    book = [
        gr.European(right="put", strike=90, quantity=-3, **terms),
        gr.European(right="call", strike=110, quantity=1, **terms),
    ]
    problem = gr.portfolio_problem(book, market, horizon=0.04, simulate_all=simulate_all)
    spots = problem.scenarios(norm.ppf((np.arange(2**18)[:, None] + 0.5) / 2**18 * 0.05))[:, :1]

    def value(spot, years):
        return black(spot, strikes, 0.3 * years**0.5, np.array([-1, 1]))

    truth = amounts * (value(100.0, 0.5) - value(spots, 0.46).mean(axis=0))
    hits = []
    for seed in range(RUNS):
        result = gr.expected_shortfall(problem, level=0.95, budget=40_000, seed=seed)
        figures = (
            list(each.values()) for each in (result.contributions, result.contribution_errors)
        )
        hits.append(within_error(*map(np.array, figures), truth))
    for position in np.transpose(hits):
        assert_covers(position)


@pytest.mark.parametrize("method", ["standard", "screening", "regression", "jackknife"])
@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.slow
def test_standard_errors_where_bias_is_slight(method, fixed):
    table, level = np.arange(100.0), 0.9
    scenarios, truth = table, exact_shortfall(table, level)
    options = {"level": level, "budget": 60_000, "method": method}
    if not fixed:
        scenarios, truth = (lambda z: 30 * z), 30 * norm.pdf(norm.ppf(level)) / (1 - level)
        options["n_scenarios"] = 1000
    problem = gr.Problem(
        lambda x, z: x[..., 0] + z[..., 0], scenarios, inner_dim=1, outer_dim=None if fixed else 1
    )
    results = [gr.expected_shortfall(problem, seed=seed, **options) for seed in range(RUNS)]
    assert_covers([within_error(r.estimate, r.standard_error, truth) for r in results])
