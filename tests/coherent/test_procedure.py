"""`coherent_risk`: its request, its budget and its result."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from benchmarks.coherent_coverage import CASES, METHODS
from gpurisk.examples import basket_put, short_put
from tests.uncompiled import uncompiled

TABLE = pd.DataFrame(
    {"mean": [0.0, -2.0, -1.0, 5.0], "deviation": [1.0, 3.0, 2.0, 1.0]},
    index=["calm", "crash", "dip", "boom"],
)
every_method = pytest.mark.parametrize("method", METHODS)


def gain(x, z):
    return x[..., 0] + x[..., 1] * z[..., 0]


def normal(table=TABLE, **options):
    return gr.Problem(gain, table, inner_dim=2, **options)


def counting(problem):
    """The problem, and a list of how many payoffs each call made."""
    counts = []

    def payoff(x, z):
        counts.append(len(x) * z.shape[1])
        return problem.payoff(x, z)

    return gr.Problem(payoff, problem.scenarios, inner_dim=problem.inner_dim), counts


@every_method
def test_the_result_on_each_backend(method, backend):
    problem = normal(controls=lambda x, z: z[..., :1] + z[..., 1:])
    result = gr.coherent_risk(problem, rtol=0.05, method=method, seed=1, backend=backend)
    assert abs(result.estimate - 2) < 4 * result.standard_error
    assert (result.survivors.tolist(), result.survivor_names) == ([1], ("crash",))
    assert result.survivor_losses[0] == result.estimate
    assert result.history[-1]["payoffs_used"] == result.payoffs_used
    assert json.loads(json.dumps(result.to_dict()))["method"] == method
    assert "crash" in repr(result)


@every_method
def test_the_memory_cap_changes_nothing(method):
    first, second = (
        gr.coherent_risk(
            CASES["4 best"].problem, width=0.1, method=method, seed=3, memory_limit=cap
        )
        for cap in (None, 2**17)
    )
    assert (first.interval, first.history) == (second.interval, second.history)


@pytest.mark.parametrize("shift", [0, 10])
def test_rtol_is_met_and_not_by_much_whatever_the_sign(shift):
    for seed in range(5):
        result = gr.coherent_risk(normal(TABLE + np.array([shift, 0])), rtol=0.02, seed=seed)
        assert 0.015 < np.ptp(result.interval) / 2 / abs(result.estimate) <= 0.02
        assert abs(result.estimate - (2 - shift)) < 4 * result.standard_error


def test_rtol_is_one_percent_by_default_and_a_budget_is_only_a_cap():
    result = gr.coherent_risk(normal(), budget=1e9, seed=1)
    assert 0.008 < result.width / 2 / result.estimate <= 0.01
    assert result.payoffs_used < 1e6


def test_rtol_near_a_risk_of_zero_asks_for_a_width():
    with pytest.raises(gr.InputError, match=r"too near 0.*payoffs.*give a width"):
        gr.coherent_risk(normal([[0.0, 1.0], [1.0, 1.0]]), budget=1e7, seed=1)
    with pytest.raises(gr.InputError, match="the risk is 0"):
        gr.coherent_risk(normal([[0.0, 0.0]]), seed=1)


@pytest.mark.parametrize("kind", [gr.Adaptive, gr.Multistage, gr.TwoStage, gr.ChenDudewicz])
def test_the_two_errors_can_be_set_apart(kind):
    for share, longer_above in ((0.01, True), (0.99, False)):
        result = gr.coherent_risk(normal(), width=0.5, method=kind(upper_share=share), seed=1)
        assert result.upper_error == pytest.approx(0.05 * share)
        assert result.lower_error == pytest.approx(0.05 * (1 - share))
        assert (result.interval[1] - result.estimate > 0.25) == longer_above


@every_method
@pytest.mark.parametrize("precision", [{"width": 1e-4}, {"rtol": 1e-5}, {"width": 1e-300}])
def test_a_hopeless_precision_is_refused_early(method, precision):
    problem, counts = counting(basket_put.as_function())
    with pytest.raises(gr.InputError, match=r"would need .*\d.* payoffs.*budget is 100,000,000"):
        gr.coherent_risk(problem, budget=1e8, method=method, seed=1, **precision)
    assert sum(counts) < 1e6


@every_method
@pytest.mark.parametrize("name", ["one scenario", "4 best"])
def test_the_budget_that_the_error_suggests_is_enough(method, name):
    problem, counts = counting(CASES[name].problem)
    options = {"width": 0.02, "method": method, "seed": 1}
    with pytest.raises(gr.InputError, match="would need") as caught:
        gr.coherent_risk(problem, budget=30_000, **options)
    assert sum(counts) <= 30_000
    suggested = re.search(r"raise the budget to ([\d,]+),", str(caught.value))[1]
    budget = int(suggested.replace(",", ""))
    assert budget / 10 < gr.coherent_risk(problem, budget=budget, **options).payoffs_used <= budget


@every_method
@uncompiled()
def test_no_budget_is_ever_exceeded(method):
    outcomes = set()
    for budget in np.geomspace(1, 60_000, 14).astype(int).tolist():
        problem, counts = counting(normal())
        try:
            result = gr.coherent_risk(problem, rtol=0.1, budget=budget, method=method, seed=1)
            outcomes.add(result.payoffs_used == sum(counts))
        except gr.InputError as error:
            outcomes.add(re.search("would need", str(error))[0])
        assert sum(counts) <= budget
    assert outcomes == {True, "would need"}


@every_method
def test_a_sure_gain_is_exact_and_doubted(method):
    with pytest.warns(gr.GpuriskWarning, match="paid the same"):
        result = gr.coherent_risk(normal([[1.0, 0], [1.0, 0], [3.0, 0]]), width=0.1, method=method)
    assert (result.estimate, result.standard_error) == (-1, 0)
    assert result.survivor_names == ("0", "1")


def test_a_first_stage_too_short_for_a_rare_loss_is_doubted():
    problem = CASES["rare, 2 best"].problem
    with pytest.warns(gr.GpuriskWarning, match="raise first_stage_size"):
        gr.coherent_risk(problem, width=0.5, method=gr.Adaptive(first_stage_size=10), seed=1)


def test_a_control_whose_mean_is_not_zero_is_left_out():
    problem = normal(controls=lambda x, z: z[..., :1] + 1)
    with pytest.warns(gr.GpuriskWarning, match=r"control\(s\) 0 .* averaged far from 0"):
        result = gr.coherent_risk(problem, width=0.1, seed=1)
    assert abs(result.estimate - 2) < 4 * result.standard_error


def test_a_book_at_fixed_spots_runs_on_the_fused_kernels():
    spots = np.array([[100.0], [95.0], [105.0]])
    book = short_put.positions(), short_put.market()
    problem = gr.portfolio_problem(*book, horizon="1w", scenarios=spots)
    result = gr.coherent_risk(problem, seed=1)
    assert abs(result.estimate + short_put.exact_gain(spots)[1]) < 4 * result.standard_error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 1, "rtol": 0.1}, "not both"),
        ({"width": 0}, "width must be above 0"),
        ({"rtol": 5}, "write 0.01 for 1%"),
        ({"confidence": 95}, "did you mean 0.95"),
        ({"method": "screening"}, "adaptive, multistage, two-stage, chen-dudewicz"),
        ({"budget": 0}, "budget must be at least 1"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(gr.InputError, match=message):
        gr.coherent_risk(normal(), **options)


def test_sampled_scenarios_are_refused():
    with pytest.raises(gr.InputError, match="needs a fixed table"):
        gr.coherent_risk(short_put.as_function())


@pytest.mark.parametrize(
    ("kind", "setting", "value"),
    [
        (gr.ChenDudewicz, "first_stage_size", 1),
        (gr.ChenDudewicz, "upper_share", 0),
        (gr.TwoStage, "screening_share", 1),
        (gr.Multistage, "stages", 1),
        (gr.Adaptive, "growth", 1),
    ],
)
def test_bad_settings(kind, setting, value):
    with pytest.raises(gr.InputError, match=setting):
        kind(**{setting: value})
