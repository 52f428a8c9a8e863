"""The interval and the inner bias, against closed forms."""

import math
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, binomtest

import gpurisk as gr
from benchmarks.breach_coverage import CASES, METHODS, covers, normal_noise, replicate
from gpurisk.breach.batches import Batches
from gpurisk.breach.procedure import METHODS as CLASSES
from gpurisk.breach.tally import Mean
from gpurisk.simulation import simulating
from tests.coverage import RUNS, assert_covers

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
each_method = pytest.mark.parametrize("method", METHODS)
UNLIKELY = 0.001


@each_method
@pytest.mark.slow
def test_coverage_on_sampled_paths(method):
    hits = [
        covers(*replicate(case, method, [seed], budget=50_000), case.probability)
        for seed, case in zip(range(RUNS), cycle(CASES.values()))
    ]
    assert_covers(hits)


@each_method
@pytest.mark.slow
def test_coverage_on_fixed_tables(method):
    tables = cycle([case.as_table(25) for case in CASES.values()])
    hits = [
        covers(*replicate(table, method, [seed], budget=80_000), table.probability)
        for seed, table in zip(range(RUNS), tables, strict=False)
    ]
    assert_covers(hits)


@each_method
@pytest.mark.slow
def test_coverage_on_a_tiny_budget(method):
    case = CASES["weekly put"]
    results = replicate(case, method, range(RUNS), budget=4000)
    assert_covers([covers(result, case.probability) for result in results])
    assert all("too small to look for rare" in result.warnings[0] for result in results)


@each_method
@pytest.mark.parametrize("name", ["loss 1 time in 160", "gain 1 time in 160"])
def test_rare_payoffs_are_settled_rightly_once_the_budget_allows(method, name):
    table = CASES[name].as_table(40)
    (result,) = replicate(table, method, [1], budget=1_500_000)
    assert covers(result, table.probability)
    assert result.n_open <= 10


@each_method
@pytest.mark.parametrize(
    "name", ["loss 1 time in 160", "rare loss behind noise", "loss 1 time in 4,300"]
)
def test_a_quiet_sample_does_not_settle_a_rare_loss(method, name):
    # Most dates see no loss in 50 payoffs, whether or not their mean is over the threshold.
    case = CASES[name]
    (result,) = replicate(case, method, [2], budget=200_000, n_scenarios=1000)
    assert covers(result, case.probability)
    assert "too close to the threshold" in result.warnings[0]


def test_the_inner_bias_is_measured_and_allowed_for():
    case, count = normal_noise(3.0), 6000
    (result,) = replicate(case, "equal", [3], budget=count * 4 * 60, n_scenarios=count)
    each = result.history[-1]["first_stage_payoffs"] // (count * 4)
    biased = 1 - ndtr(1.5 / math.sqrt(1 + 9 / each)) ** 4
    assert result.estimate == pytest.approx(biased, abs=3.5 * result.standard_error)
    # The audit's figure for a path is between -1 and 1, and is nonzero on under half of them.
    tolerance = 3.5 * math.sqrt(0.5 / count)
    assert result.inner_bias == pytest.approx(biased - case.probability, abs=tolerance)
    assert result.inner_bias > tolerance
    assert any("has moved the estimate by about +0." in doubt for doubt in result.warnings)
    assert result.estimate - 1.96 * result.standard_error > case.probability
    assert covers(result, case.probability)


NOISES = {
    "normal": lambda z: z,
    "skewed": lambda z: z * z - 1,
    "rare gain": lambda z: ndtr(-2.05) - (z > 2.05),
}


@pytest.mark.parametrize(
    ("method", "noise"), [*zip(METHODS, NOISES, strict=True), ("equal", "normal")]
)
@pytest.mark.parametrize("losses", [[-1e-9], [-1e-9] * 3, [1e-9, -3]], ids=str)
@pytest.mark.slow
def test_bounds_hold_when_every_path_is_at_the_threshold(method, noise, losses):
    count, error_rate = 600, 0.02
    problem = gr.Problem(
        lambda x, z: -x[..., 0] - NOISES[noise](z[..., 0]),
        lambda z: (0 * z + losses)[..., None],
        inner_dim=1,
        outer_dim=len(losses),
    )
    with simulating(problem, budget=count * len(losses) * 120, seed=4) as simulator:
        tally = Batches(simulator, CLASSES[method](), 0).run(count, simulator.remaining, error_rate)
    right = (tally.maybe_safe, tally.safe_bound)
    unrefuted, bound = (tally.maybe_breach, tally.breach_bound) if max(losses) > 0 else right
    assert count - unrefuted.total <= binom.isf(UNLIKELY, count, error_rate)
    assert bound.value >= 1 - error_rate - 3.5 * bound.error


@pytest.mark.parametrize("breaches", [0, 1, 17, 50])
def test_upper_limit_of_a_count_is_clopper_and_pearsons(breaches):
    mean = Mean()
    mean.add(np.arange(50) < breaches)
    assert mean.upper_limit(0.05) == pytest.approx(binomtest(breaches, 50).proportion_ci(0.9).high)


@each_method
def test_with_no_noise_the_interval_is_the_binomial_one(method):
    (result,) = replicate(CASES["zero variance"], method, [5], budget=120_000, n_scenarios=500)
    exact = binomtest(round(result.estimate * 500), 500).proportion_ci()
    assert result.interval == pytest.approx((exact.low, exact.high))
    assert (result.inner_bias, result.n_open, result.warnings) == (0, 0, ())


@each_method
@pytest.mark.parametrize(("threshold", "estimate", "word"), [(50, 0, "none"), (-50, 1, "all")])
def test_when_every_verdict_is_alike(method, threshold, estimate, word):
    case = replace(normal_noise(1.0), threshold=threshold)
    (result,) = replicate(case, method, [6], budget=60_000, n_scenarios=300)
    assert (result.estimate, result.standard_error) == (estimate, None)
    assert estimate in result.interval
    assert np.ptp(result.interval) == pytest.approx(1 - 0.025 ** (1 / 300), rel=0.01)
    assert result.warnings[0].startswith(f"{word} of the 300 paths breached")
