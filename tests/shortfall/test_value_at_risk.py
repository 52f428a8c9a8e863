import json

import numpy as np
import pytest
from scipy.stats import lognorm, norm

import gpurisk as gr
from gpurisk.engines.black import black
from tests.coverage import inside

NORMAL = gr.Problem(
    lambda x, z: x[..., 0] + 3 * z[..., 0] * z[..., 1], lambda z: z, inner_dim=2, outer_dim=1
)


def assert_near(result, truth):
    assert abs(result.estimate - truth) < 4 * result.standard_error
    assert inside(result.interval, result.estimate)
    assert result.payoffs_used <= result.budget


def test_on_every_backend(backend):
    assert_near(gr.value_at_risk(NORMAL, budget=40_000, seed=1, backend=backend), norm.ppf(0.99))


@pytest.mark.parametrize("level", [0.7, 0.995, 0.9997])
def test_the_precision_is_met_at_any_level(level):
    problem = gr.Problem(
        lambda x, z: -np.exp(x.sum(axis=2) / 2 + 0.3 * z[..., 0] - 0.045),
        lambda z: z,
        inner_dim=1,
        outer_dim=4,
    )
    result = gr.value_at_risk(problem, level=level, rtol=0.02, seed=1)
    assert_near(result, lognorm(1).ppf(level))
    assert abs(np.array(result.interval) / result.estimate - 1).max() <= 0.02


@pytest.mark.parametrize(("level", "answer"), [(0.9, 90), (0.955, 95), (0.99, 99)])
def test_of_a_table_it_is_an_order_statistic(level, answer):
    problem = gr.Problem(lambda x, z: 0 * z[..., 0] - x[..., 0], range(100), inner_dim=1)
    result = gr.value_at_risk(problem, level=level, seed=1)
    assert result.interval == pytest.approx((answer, answer), abs=1e-12)


def test_a_sold_call_loses_most_where_the_spot_is_highest():
    market = gr.Market({"A": gr.Asset(100, 0.3)}, rate=0.0)
    call = gr.European(underlying="A", right="call", strike=100, maturity=1, quantity=-1)
    for simulate_all in False, True:
        problem = gr.portfolio_problem([call], market, horizon=0.04, simulate_all=simulate_all)
        spot = problem.scenarios(norm.ppf([[0.99]]))[0, 0]
        loss = black(spot, 100, 0.3 * 0.96**0.5, 1) - black(100.0, 100, 0.3, 1)
        assert_near(gr.value_at_risk(problem, seed=1), loss)


def test_it_is_shown_and_saved(tmp_path):
    result = gr.value_at_risk(NORMAL, level=0.995, budget=20_000, seed=1)
    assert str(result).startswith("99.5% value at risk")
    assert json.loads(json.dumps(result.to_dict()))["interval"] == list(result.interval)
    assert "99.5% value at risk" in result._repr_html_()


def test_the_other_methods_are_for_shortfall():
    with pytest.raises(gr.InputError, match="use the auto method"):
        gr.value_at_risk(NORMAL, method="screening")
