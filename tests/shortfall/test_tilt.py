"""Weighted scenarios, and the directions along which they are drawn."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

import gpurisk as gr
from gpurisk.shortfall.directions import main_directions
from gpurisk.shortfall.pool import sampled_pool
from gpurisk.shortfall.tilt import Tilt
from gpurisk.simulation import simulating


def normals(count, dimensions):
    return norm.ppf(qmc.Sobol(dimensions, seed=0).random(count))


@pytest.mark.parametrize("sobol", [True, False])
def test_weighted_scenarios_are_standard_normal(backend, sobol):
    problem = gr.Problem(lambda x, z: z[..., 0], lambda z: z, inner_dim=1, outer_dim=3)
    direction, count = np.array([[2.0], [-1.0], [2.0]]) / 3, 2**14
    with simulating(problem, budget=10, seed=1, backend=backend) as simulator:
        pool = sampled_pool(simulator, 0.99, count, sobol, Tilt(direction).wide())
        x = simulator.backend.to_host(pool.x)
    along = x @ direction[:, 0]
    assert (along > 4).mean() > 100 * norm.sf(4)
    figures = [1 + 0 * along, along > 4, along < -2, *x.T, *x.T**2, x[:, 0] * x[:, 1]]
    truths = [1, norm.sf(4), norm.cdf(-2), 0, 0, 0, 1, 1, 1, 0]
    terms = np.array(figures) * pool.mass
    assert (abs(terms.mean(axis=1) - truths) < 4 * terms.std(axis=1) / count**0.5).all()


@pytest.mark.parametrize("dimensions", [3, 40, 400])
def test_the_slope_of_a_linear_loss_is_found(dimensions):
    z, slope = normals(2048, dimensions), np.cos(np.arange(dimensions))
    found = main_directions(z, z @ slope)
    assert abs(found[:, 0] @ slope) > 0.99 * np.linalg.norm(slope)
    np.testing.assert_allclose(found.T @ found, np.eye(found.shape[1]), atol=1e-12)


@pytest.mark.parametrize("dimensions", [10, 400])
def test_the_tail_of_a_short_gamma_lies_across_its_slope(dimensions):
    z = normals(2048, dimensions)
    slope, bend = np.linalg.qr(np.random.default_rng(0).normal(size=(dimensions, 2)))[0].T
    losses = 1.2 * z @ (slope + 0.3 * bend) + 0.6 * (z @ bend) ** 2
    assert abs(main_directions(z, losses)[:, 0] @ bend) > 0.8


def test_a_loss_that_never_varies_has_no_direction():
    assert main_directions(normals(2048, 200), np.ones(2048)) is None


def test_a_function_that_fails_far_out_gets_plain_scenarios():
    def payoff(x, z):
        return np.where(x[..., 0] < -5.5, np.nan, x[..., 0]) + z[..., 0]

    problem = gr.Problem(payoff, lambda z: z, inner_dim=1, outer_dim=1)
    with pytest.warns(gr.GpuriskWarning, match="not drawn towards the tail"):
        result = gr.expected_shortfall(problem, budget=100_000, seed=1)
    assert abs(result.estimate - norm.pdf(norm.ppf(0.99)) / 0.01) < 4 * result.standard_error
