"""The likelihood and its maximisation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from gpurisk.proxies.kriging import KrigingModel, Observations, fit_parameters
from gpurisk.proxies.kriging.ascent import maximise
from gpurisk.proxies.kriging.fit import scaled_logs
from gpurisk.proxies.kriging.likelihood import Likelihood

MEMORY = 2**28


def observed(trend="constant", count=50, deviation=0.1):
    rng = np.random.default_rng(2)
    x = rng.standard_normal((count, 3)) * [1, 20, 0.1] + [0, 100, 0]
    y = np.column_stack([np.sin(2 * x[:, 0]) + x[:, 1] / 20, x[:, 0] * x[:, 2] * 9, abs(x[:, 0])])
    noise = deviation**2 * rng.uniform(0.2, 2, y.shape)
    return Observations(x, y + np.sqrt(noise) * rng.standard_normal(y.shape), noise, trend)


def fitted(backend, data):
    return KrigingModel(backend, data, fit_parameters(backend, data, memory=MEMORY), MEMORY)


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_the_likelihood_is_the_normal_density_at_the_best_trend(device, trend):
    data, logs = observed(trend), np.array([[-1.0, -2.0, 0.5, 0.3]])
    value = Likelihood(device, data, MEMORY)(np.array([1]), logs)[0][0]
    x, y, scale = stats.zscore(data.x), stats.zscore(data.y[:, 1]), data.y[:, 1].std()
    covariance = np.exp(0.3 - (x[:, None] - x) ** 2 @ np.exp(logs[0, :3]))
    covariance += np.diag(data.noise[:, 1]) / scale**2
    basis = np.column_stack([np.ones(50), x])[:, : 4 if trend == "linear" else 1]
    weighted = np.linalg.solve(covariance, basis).T
    mean = basis @ np.linalg.solve(weighted @ basis, weighted @ y)
    assert value == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(y), rel=1e-10)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("deviation", [0.1, 0])
def test_the_gradient_matches_differences(cpu, trend, deviation):
    likelihood, logs = (
        Likelihood(cpu, observed(trend, 25, deviation), MEMORY),
        np.r_[-1, -2, 0.5, 1],
    )
    values, gradients, curvatures = likelihood(
        np.zeros(9, int), logs + 1e-4 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    )
    np.testing.assert_allclose(gradients[0], (values[1:5] - values[5:]) / 2e-4, rtol=1e-5)
    assert np.linalg.eigvalsh(curvatures[0]).min() > 0


def test_the_gradient_counts_jitter_that_grows_with_the_variance(cpu):
    data = observed(count=12, deviation=0)
    twice = Observations(*(np.tile(array, (2, 1)) for array in (data.x, data.y, data.noise)))
    logs = np.outer([0, 0.01, -0.01], [0, 0, 0, 1])
    values, gradients, _ = Likelihood(cpu, twice, MEMORY)(np.zeros(3, int), logs)
    assert gradients[0, 3] == pytest.approx((values[1] - values[2]) / 0.02, rel=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_maximum_is_as_high_as_scikit_learn_finds(cpu):
    data = observed()
    ours = fit_parameters(cpu, data, memory=MEMORY, tolerance=1e-6)
    likelihood, outputs = Likelihood(cpu, data, MEMORY), np.arange(3)
    theirs = []
    for y, noise in zip(data.y.T, data.noise.T, strict=True):
        process = GaussianProcessRegressor(
            ConstantKernel(1, (1e-8, 1e4)) * RBF(np.ones(3), (0.03, 7e3)),
            alpha=noise / y.var(),
            n_restarts_optimizer=2,
            random_state=0,
        )
        logs = process.fit(stats.zscore(data.x), stats.zscore(y)).kernel_.theta
        theirs.append([*(-2 * logs[1:] - np.log(2)), logs[0]])
    reached = likelihood(outputs, scaled_logs(data, ours))[0]
    assert (reached >= likelihood(outputs, np.array(theirs))[0] - 1e-4).all()


def test_an_output_is_fitted_the_same_in_any_batch(cpu):
    data = observed()
    together = fit_parameters(cpu, data, memory=MEMORY)
    one_by_one = fit_parameters(cpu, data, memory=2**16)
    np.testing.assert_array_equal(together.theta, one_by_one.theta)
    alone = fit_parameters(cpu, data.of_outputs(np.array([2])), memory=MEMORY)
    np.testing.assert_allclose(alone.theta[0], together.theta[2], rtol=1e-6)


def test_duplicate_points_with_no_noise(device):
    x = np.tile(np.linspace(0, 3, 12), 2)[:, None]
    model = fitted(device, Observations(x, np.sin(x), np.zeros((24, 1))))
    grid = np.linspace(0, 3, 45)[:, None]
    on_device = device.to_device(grid)
    np.testing.assert_allclose(device.to_host(model.mean(on_device)), np.sin(grid), atol=1e-4)
    variances = device.to_host(model.variance(on_device))
    assert ((variances >= 0) & (variances < 1e-7)).all()
    assert 0 < model.jitter[0] <= 1e-6


def test_duplicate_points_that_disagree_are_averaged(cpu):
    x = np.tile(np.linspace(0, 3, 12), 2)[:, None]
    y = np.sin(x) + np.repeat([0.01, -0.01], 12)[:, None]
    model = fitted(cpu, Observations(x, y, np.zeros((24, 1))))
    np.testing.assert_allclose(model.mean(x), np.sin(x), atol=2e-3)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_the_fit_scales_with_the_data(cpu, factor):
    data = observed("linear")
    scaled = replace(data, x=data.x * factor, y=data.y * factor, noise=data.noise * factor**2)
    plain, large, x = fitted(cpu, data), fitted(cpu, scaled), data.x[:9] + 0.05
    np.testing.assert_allclose(large.mean(x * factor), factor * plain.mean(x), rtol=1e-6)
    np.testing.assert_allclose(large.variance(x * factor), factor**2 * plain.variance(x), rtol=1e-6)


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_constant_outputs(device, trend):
    x, levels = observed().x[:20], np.array([0, 0.1, -3e6])
    model = fitted(device, Observations(x, np.tile(levels, (20, 1)), np.zeros((20, 3)), trend))
    elsewhere = device.to_device(x + 0.5)
    np.testing.assert_allclose(device.to_host(model.mean(elsewhere)) - levels, 0, atol=1e-9)
    variances = device.to_host(model.variance(elsewhere))
    assert ((variances >= 0) & (variances <= (1e-12 * levels) ** 2)).all()


def test_constant_and_collinear_columns(cpu):
    def columns(t):
        return np.column_stack([t, np.full(len(t), 0.1), 3 - 2 * t])

    t, grid = np.linspace(0, 3, 20), np.linspace(0, 3, 33)
    data = Observations(columns(t), np.sin(t)[:, None], np.full((20, 1), 1e-8), "linear")
    assert data.basis.shape == (20, 2)
    np.testing.assert_allclose(fitted(cpu, data).mean(columns(grid))[:, 0], np.sin(grid), atol=3e-4)


def test_the_penalty_keeps_doubt_that_noise_would_erase(cpu):
    rng = np.random.default_rng(3)
    # Less scatter than the noise alone explains, so the likelihood peaks at no process variance.
    data = Observations(rng.random((30, 1)), 0.5 * rng.standard_normal((30, 1)), np.ones((30, 1)))
    plain, penalised = (
        fit_parameters(cpu, data, memory=MEMORY, penalised=p) for p in (False, True)
    )
    assert plain.variance[0] < 1e-3
    assert penalised.variance[0] > 1 / 30  # the variance of the observations' mean


def test_the_ascent_stops_at_bounds_where_scipy_does():
    matrix, peaks = np.array([[3.0, 2.5], [2.5, 3.0]]), np.array([[0.5, -1], [4, -1], [-9, 9.0]])

    def objective(problems, points):
        slopes = (peaks[problems] - points) @ matrix
        values = -(slopes * (peaks[problems] - points)).sum(axis=1) / 2
        # A curvature that is wrong, for the gradients to correct.
        return values, slopes, np.tile(np.eye(2), (len(points), 1, 1))

    bound = np.full(2, 2.0)
    found, _ = maximise(objective, np.zeros((3, 2)), -bound, bound, 1e-12)
    for point, peak in zip(found, peaks, strict=True):
        best = optimize.lsq_linear(root := np.linalg.cholesky(matrix).T, root @ peak, (-2, 2))
        np.testing.assert_allclose(point, best.x, atol=1e-4)
