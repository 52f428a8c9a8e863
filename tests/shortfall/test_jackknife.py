import numpy as np
import pytest
from scipy.stats import norm

import gpurisk as gr
from gpurisk.stats.tail import exact_shortfall

LEVEL = 0.9
TRUTH = norm.pdf(norm.ppf(LEVEL)) / (1 - LEVEL)


def payoff(x, z):
    return x[..., 0] + z[..., 0]


SAMPLED = gr.Problem(payoff, lambda z: z, inner_dim=1, outer_dim=1)


def shortfall(problem, method="jackknife", **options):
    options = {"level": LEVEL, "seed": 1, "backend": "numpy", **options}
    return gr.expected_shortfall(problem, method=method, **options)


@pytest.mark.parametrize("sections", [2, 4])
def test_the_bias_is_what_theory_leaves(sections):
    """With n payoffs, a normal loss has its shortfall raised by a factor of sqrt(1 + 1 / n)."""
    result = shortfall(SAMPLED, gr.Jackknife(sections=sections), budget=8e5, n_scenarios=10**5)
    whole, part = np.sqrt(1 + 1 / 8), np.sqrt(1 + sections / (8 * (sections - 1)))
    expected = TRUTH * (sections * whole - (sections - 1) * part)
    assert abs(result.estimate - expected) < 4 * result.standard_error < TRUTH * (whole - 1) / 2
    assert result.history[0]["bias"] == pytest.approx(TRUTH * whole - expected, rel=0.1)


@pytest.mark.parametrize("fixed", [False, True])
def test_the_standard_error_matches_the_scatter(fixed):
    table = np.random.default_rng(1).standard_normal(500)
    problem = gr.Problem(payoff, table, inner_dim=1) if fixed else SAMPLED
    results = [shortfall(problem, budget=11_000, n_scenarios=500, seed=s) for s in range(80)]
    estimates = np.array([result.estimate for result in results])
    claimed = np.sqrt(np.mean([result.standard_error**2 for result in results]))
    assert claimed / estimates.std(ddof=1) == pytest.approx(1, abs=3.5 / np.sqrt(2 * 79))
    truth = exact_shortfall(table, LEVEL) if fixed else TRUTH
    assert abs(estimates.mean() - truth) < 4 * claimed / np.sqrt(80)


def test_on_every_backend(backend):
    result = shortfall(SAMPLED, gr.Jackknife(sobol=True), budget=50_000, backend=backend)
    assert abs(result.estimate - TRUTH) < 4 * result.standard_error
    assert result.tail_weights @ result.tail_losses == pytest.approx(result.estimate)
    assert result.payoffs_used <= 50_000


@pytest.mark.parametrize("method", [gr.Jackknife(antithetic=True), gr.Jackknife(controls=True)])
def test_settings_that_remove_linear_noise(method):
    problem = gr.Problem(payoff, -np.arange(5), inner_dim=1, controls=lambda x, z: z)
    assert shortfall(problem, method, level=0.75, budget=2000).estimate == pytest.approx(3.8)


def test_too_much_noise_is_reported():
    with pytest.warns(gr.GpuriskWarning, match="too large for the jackknife"):
        shortfall(SAMPLED, budget=2000, n_scenarios=1000)


def test_bad_input():
    with pytest.raises(gr.InputError, match="sections must be at least 2"):
        gr.Jackknife(sections=1)
    with pytest.raises(gr.InputError, match="too small"):
        shortfall(SAMPLED, budget=1999, n_scenarios=1000)
