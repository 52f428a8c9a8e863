"""Each method against its paper's formulas and figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpurisk as gr
from benchmarks.coherent_coverage import METHODS
from benchmarks.coherent_efficiency import planned
from gpurisk.coherent.independent import unbeaten
from gpurisk.coherent.precision import Precision
from gpurisk.examples import basket_put

TRUE_VALUE = 3.8774


def test_the_basket_put_has_the_published_values():
    losses = np.sort(-basket_put.exact_gain(basket_put.scenarios()))
    assert losses[[-1, -2, 0]] == pytest.approx([TRUE_VALUE, 3.7996, 2.2800], abs=5e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("with_controls", [True, False])
def test_the_basket_put_is_covered(method, with_controls):
    problem = basket_put.as_function(with_controls=with_controls, dtype=np.float32)
    width = 0.1 if with_controls else 0.5
    result = gr.coherent_risk(
        problem, width=width, confidence=0.99, method=method, seed=1, backend="numpy"
    )
    low, high = result.interval
    assert low < TRUE_VALUE < high
    assert high - low == pytest.approx(width)
    assert 63 in result.survivors


def test_sizes_and_limits_are_equations_3_and_4_of_2006():
    precision = Precision(0.1, 0.008 / 4, 0.002, degrees_of_freedom=26, n_controls=3)
    lower, upper = stats.t.isf([0.002 - 0.00002, 0.002 - 0.00002], 26)
    size = ((lower + upper) / 0.1) ** 2 * 2.66 + stats.chi2.isf(0.00002, 3)
    assert precision.sizes(np.array([2.66])) == np.ceil(size)
    assert precision.below == pytest.approx(0.1 * lower / (lower + upper))


def test_the_error_for_controls_shrinks_with_many_scenarios():
    assert 0 < Precision(1, 0.008 / 2000, 0.002, 100, n_controls=3).above < 0.5


@pytest.mark.parametrize(
    ("method", "estimation_error"),
    [(gr.ChenDudewicz, 0.01), (gr.TwoStage, 1 - 0.99 / 0.998), (gr.Multistage, 1 - 0.99 / 0.998)],
)
def test_limits_are_equations_4_and_5_of_2004(method, estimation_error):
    problem = basket_put.as_function(with_controls=False)
    result = gr.coherent_risk(problem, width=2, method=method(first_stage_size=100), seed=1)
    lower, upper = stats.t.ppf([0.96 ** (1 / 64), 1 - estimation_error], 99)
    assert result.interval[1] - result.estimate == pytest.approx(2 * upper / (lower + upper))


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=1, max_size=30))
def test_independent_screening_is_the_all_pairs_rule(pairs):
    means, variances = np.array(pairs, float).T
    margins = 1.5 * np.sqrt(variances[:, None] + variances)
    expected = (means[:, None] - means <= margins).all(axis=1)
    np.testing.assert_array_equal(unbeaten(means, variances, 1.5), expected)


def test_multistage_saves_what_the_paper_says():
    problem = basket_put.as_function(with_controls=False, dtype=np.float32)
    plain, screened = (
        planned(problem, method(first_stage_size=1000), [5], 0.95, 3)[0]
        for method in (gr.ChenDudewicz, gr.Multistage)
    )
    assert plain / screened == pytest.approx(4.5, rel=0.25)


def test_adaptive_saves_what_the_paper_says():
    problem, options = basket_put.as_function(), {"width": TRUE_VALUE / 100, "confidence": 0.99}
    plain = planned(problem, gr.ChenDudewicz(first_stage_size=30), [1], 0.99, 20)[0]
    used = [gr.coherent_risk(problem, seed=seed, **options).payoffs_used for seed in range(6)]
    assert plain / np.mean(used) == pytest.approx(158, rel=0.25)


def test_adaptive_restarts_early_with_ties_and_keeps_them_all():
    result = gr.coherent_risk(basket_put.as_function(best=4), width=0.05, seed=1)
    assert sorted(result.survivors) == [63, 64, 65, 66]
    stages = [stage["stage"] for stage in result.history]
    discarded = result.history[stages.index("restart") - 1]["payoffs_used"]
    assert discarded < result.payoffs_used / 2


def test_adaptive_goes_on_screening_after_the_restart():
    method = gr.Adaptive(stages=1, first_stage_size=30)
    result = gr.coherent_risk(basket_put.as_function(), width=0.05, method=method, seed=1)
    by_name = {stage["stage"]: stage for stage in result.history}
    assert by_name["restart"]["scenarios"] > 10
    assert by_name["estimation"]["scenarios"] == 1


def test_a_first_stage_that_understates_the_variance_is_topped_up():
    problem = gr.Problem(lambda x, z: np.exp(z[..., 0]) + x[..., 0], [[0.0]], inner_dim=1)
    method = gr.ChenDudewicz(first_stage_size=10)
    results = [gr.coherent_risk(problem, width=0.2, method=method, seed=s) for s in range(10)]
    assert any(result.history[-1]["stage"] == "top-up" for result in results)
    for result in results:
        assert result.interval[1] - result.estimate >= stats.norm.isf(0.01) * result.standard_error
