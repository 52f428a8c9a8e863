import numpy as np
import pytest
from scipy import stats

import gpurisk as gr
from gpurisk.examples import call_book, short_put
from gpurisk.stats.tail import exact_shortfall

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def standard(problem, **options):
    return gr.expected_shortfall(problem, method="standard", **{"seed": 1, **options})


@pytest.mark.parametrize("method", ["standard", "screening", "interval"])
@pytest.mark.parametrize(
    ("losses", "level", "shortfall", "value_at_risk"),
    [
        ([0, 1, 2, 3, 4], 0.75, 3.8, 3),
        ([0] * 97 + [10] * 3, 0.95, 6, 0),
        ([-1] * 100, 0.99, -1, -1),
        ([0] * 970 + [10] * 30, 0.95, 6, 0),
    ],
)
def test_small_cases_that_are_easy_to_get_wrong(method, losses, level, shortfall, value_at_risk):
    problem = gr.Problem(lambda x, z: 0 * z[..., 0] - x[..., 0], losses, inner_dim=1)
    result = gr.expected_shortfall(problem, level=level, budget=250_000, method=method, seed=1)
    assert result.estimate == pytest.approx(shortfall, rel=1e-12)
    assert result.value_at_risk == pytest.approx(value_at_risk, abs=1e-12)
    assert result.standard_error == 0
    assert result.warnings == ()
    np.testing.assert_array_equal(result.tail_scenarios, problem.scenarios[result.tail_indices])
    np.testing.assert_allclose(result.tail_losses, result.tail_scenarios[:, 0], atol=1e-12)


def test_normal_noise_inflates_a_normal_shortfall_by_the_known_factor():
    problem = gr.Problem(
        lambda x, z: x[..., 0] + 2 * z[..., 0], lambda z: z, inner_dim=1, outer_dim=1
    )
    with pytest.warns(gr.GpuriskWarning, match="overstate the risk"):
        result = standard(problem, n_scenarios=100_000, budget=400_000)
    expected = np.sqrt(2) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert abs(result.estimate - expected) < 4 * result.standard_error
    assert result.interval is None


def test_short_put():
    result = standard(short_put.as_function(), n_scenarios=2000, budget=1e7)
    assert abs(result.estimate - 3.391360) < 4 * result.standard_error < 0.8


def test_the_call_book_has_the_published_error():
    table = call_book.drawn_spots(4000, 1)
    book = gr.portfolio_problem(
        call_book.positions(), call_book.market(), horizon=call_book.HORIZON, scenarios=table
    )
    error = standard(book, budget=4e6).estimate - exact_shortfall(call_book.exact_gain(table), 0.99)
    assert abs(error - 109) < 4 * 4.0  # Liu's Table 2.3: 0.40 over 100 runs


def test_the_standard_error_of_a_clear_tail(backend):
    problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], np.arange(100), inner_dim=1)
    result = standard(problem, level=0.96, budget=40_099, backend=backend)
    assert result.payoffs_used == 40_000
    assert result.tail_indices.tolist() == [0, 1, 2, 3]
    assert result.standard_error == pytest.approx(1 / 40, rel=4 / np.sqrt(2 * 1600))
    assert abs(result.estimate + 1.5) < 4 / 40
    assert result.warnings == ()


def test_one_payoff_each_gives_no_standard_error():
    assert standard(short_put.as_function(), n_scenarios=500, budget=500).standard_error is None
