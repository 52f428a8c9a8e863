import numpy as np
import pytest

import gpurisk as gr
from gpurisk.examples import quadratic


def shortfall(method, problem=None, **options):
    options = {"level": 0.975, "budget": 100_000, "seed": 1, "backend": "numpy", **options}
    return gr.expected_shortfall(problem or quadratic.as_function(), method=method, **options)


@pytest.mark.parametrize(
    "method", ["regression", gr.Regression(degree=2), gr.Regression(sobol=True, antithetic=True)]
)
def test_the_quadratic(method, backend):
    result = shortfall(method, backend=backend, budget=50_000)
    assert abs(result.estimate - quadratic.shortfall()) < 4 * result.standard_error
    assert result.tail_weights @ result.tail_losses == pytest.approx(result.estimate)
    assert result.payoffs_used <= 50_000
    assert result.interval is None
    assert not result.warnings


def test_the_standard_error_matches_the_scatter():
    results = [shortfall(gr.Regression(degree=2), budget=20_000, seed=seed) for seed in range(60)]
    scatter = np.std([result.estimate for result in results], ddof=1)
    claimed = np.sqrt(np.mean([result.standard_error**2 for result in results]))
    assert claimed / scatter == pytest.approx(1, abs=3.5 / np.sqrt(2 * 59))


def test_a_poor_proxy_understates_the_risk_and_says_so():
    with pytest.warns(gr.GpuriskWarning, match="does not fit"):
        result = shortfall(gr.Regression(degree=1))
    assert result.estimate < quadratic.shortfall() - 4 * result.standard_error


def test_losses_with_no_noise_are_exact():
    problem = gr.Problem(lambda x, z: 0 * z[..., 0] - x[..., 0], range(5), inner_dim=1)
    assert shortfall("regression", problem, level=0.75).estimate == pytest.approx(3.8, abs=1e-14)


def test_a_perfect_control_removes_the_inner_error():
    problem = gr.Problem(
        lambda x, z: z[..., 0] - x[..., 0], range(40), inner_dim=1, controls=lambda x, z: z
    )
    result = shortfall(gr.Regression(controls=True), problem)
    assert result.estimate == pytest.approx(39, abs=1e-9)


def test_bad_input():
    with pytest.raises(gr.InputError, match="fit_share"):
        gr.Regression(fit_share=1)
    wide = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], lambda z: z, inner_dim=1, outer_dim=30)
    with pytest.raises(gr.InputError, match="5,456 terms"):
        shortfall(gr.Regression(degree=3), wide, budget=5000)
    with pytest.raises(gr.InputError, match="too small"):
        shortfall("regression", budget=50)
