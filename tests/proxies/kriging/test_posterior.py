"""The posterior with fixed parameters, against scikit-learn and against refitting."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct

from gpurisk import GpuriskError
from gpurisk.proxies.kriging import KrigingModel, Observations, Parameters, algebra, noise_of_means

MEMORY = 2**28
PARAMETERS = Parameters(np.array([[0.5, 0.02, 3.0], [0.1, 0.05, 9.0]]), np.array([2.0, 0.3]))
trends = pytest.mark.parametrize("trend", ["constant", "linear"])


def points(count, seed):
    return np.random.default_rng(seed).standard_normal((count, 3)) * [1, 5, 0.3] + [0, 2, -1]


def observed(trend, count=40):
    rng, x = np.random.default_rng(1), points(count, 0)
    y = np.column_stack([np.sin(x[:, 0]) + x[:, 1] / 5 + 7, x[:, 0] * x[:, 2]])
    noise = rng.uniform(0.001, 0.2, y.shape)
    return Observations(x, y + np.sqrt(noise) * rng.standard_normal(y.shape), noise, trend)


def kernel(h):
    return ConstantKernel(PARAMETERS.variance[h]) * RBF((2 * PARAMETERS.theta[h]) ** -0.5)


def by_scikit_learn(data, h, x):
    """Its zero-mean process, with the trend added by Rasmussen and Williams (2006), eq. 2.42."""

    def fitted(y):
        process = GaussianProcessRegressor(kernel(h), alpha=data.noise[:, h], optimizer=None)
        return process.fit(data.x, y)

    def basis(rows):
        return np.column_stack([np.ones(len(rows)), rows])[:, : 4 if data.trend == "linear" else 1]

    of_basis = [fitted(column) for column in basis(data.x).T]
    weights = np.array([process.alpha_ for process in of_basis])
    doubt = np.linalg.inv(weights @ basis(data.x))
    missed = basis(x) - np.column_stack([process.predict(x) for process in of_basis])
    mean, covariance = fitted(data.y[:, h]).predict(x, return_cov=True)
    return mean + missed @ doubt @ weights @ data.y[:, h], covariance + missed @ doubt @ missed.T


@trends
def test_means_and_variances_match_scikit_learn(device, trend):
    data, x = observed(trend), np.vstack([points(30, 5), points(3, 0)])
    model = KrigingModel(device, data, PARAMETERS, MEMORY)
    means, variances = (
        device.to_host(f(device.to_device(x))) for f in (model.mean, model.variance)
    )
    for h in range(2):
        mean, covariance = by_scikit_learn(data, h, x)
        np.testing.assert_allclose(means[:, h], mean, rtol=1e-8)
        np.testing.assert_allclose(variances[:, h], np.diag(covariance), rtol=1e-8)
    assert not model.jitter.any()


def test_a_linear_trend_is_the_limit_of_a_vague_prior_on_its_coefficients(cpu):
    data, x = observed("linear"), points(30, 5)
    vague = kernel(0) + 1e7 * DotProduct(1.0)
    process = GaussianProcessRegressor(vague, alpha=data.noise[:, 0], optimizer=None)
    mean, deviation = process.fit(data.x, data.y[:, 0]).predict(x, return_std=True)
    model = KrigingModel(cpu, data, PARAMETERS, MEMORY)
    np.testing.assert_allclose(model.mean(x)[:, 0], mean, rtol=1e-4)
    np.testing.assert_allclose(model.variance(x)[:, 0], deviation**2, rtol=1e-4)


@trends
def test_samples_have_the_posterior_covariance(device, trend):
    data, x = observed(trend), points(12, 5)
    model = KrigingModel(device, data, PARAMETERS, MEMORY)
    # Unit vectors in place of normals give the factor itself.
    draws = device.to_host(model.samples(device.to_device(x), device.to_device(np.eye(12))))
    for h in range(2):
        mean, covariance = by_scikit_learn(data, h, x)
        factor = draws[h] - mean[:, None]
        np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-8)


@trends
def test_leave_one_out_matches_refitting(device, trend):
    data = observed(trend, 16)
    means, variances = KrigingModel(device, data, PARAMETERS, MEMORY).leave_one_out()
    for i in range(16):
        rest = (np.delete(array, i, axis=0) for array in (data.x, data.y, data.noise))
        model = KrigingModel(device, Observations(*rest, trend), PARAMETERS, MEMORY)
        point = device.to_device(data.x[[i]])
        np.testing.assert_allclose(means[i], device.to_host(model.mean(point))[0], rtol=1e-8)
        np.testing.assert_allclose(
            variances[i], device.to_host(model.variance(point))[0], rtol=1e-8
        )


@trends
def test_influence_is_the_response_to_each_observation(cpu, trend):
    data, x, weights = observed(trend, 16), points(5, 5), np.array([0.1, 0.2, 0.3, 0.4, 0])
    model = KrigingModel(cpu, data, PARAMETERS, MEMORY)
    influence = model.influence(x, weights)
    for i, bump in enumerate(np.eye(16)):
        moved = KrigingModel(cpu, replace(data, y=data.y + bump[:, None]), PARAMETERS, MEMORY)
        change = weights @ (moved.mean(x) - model.mean(x))
        np.testing.assert_allclose(influence[i], change, atol=1e-10)


def test_the_memory_cap_changes_nothing(cpu):
    data, x = observed("linear", 80), points(4000, 5)
    roomy, tight = (KrigingModel(cpu, data, PARAMETERS, memory) for memory in (MEMORY, 2**16))
    np.testing.assert_array_equal(roomy.mean(x), tight.mean(x))
    np.testing.assert_array_equal(roomy.variance(x), tight.variance(x))
    np.testing.assert_array_equal(roomy.leave_one_out(), tight.leave_one_out())


def test_a_slope_that_rests_on_one_point_is_not_fitted(cpu):
    data = observed("linear")
    data.x[:, 2] = np.arange(40) == 0
    assert data.basis.shape == (40, 1)
    assert np.isfinite(KrigingModel(cpu, data, PARAMETERS, MEMORY).leave_one_out()).all()


def test_jitter_rises_only_for_the_matrix_that_needs_it_and_is_bounded(device):
    def jitter(excess):
        matrices = np.array([np.eye(2), [[1, 1 + excess], [1 + excess, 1]]])
        noise = np.array([[0.5, 0], [0, 0]])
        _, added = algebra.factorise(device, device.to_device(matrices), device.to_device(noise))
        return device.to_host(added).tolist()

    assert jitter(5e-9) == [[0, 1e-10], [1e-8, 1e-8]]
    with pytest.raises(GpuriskError, match="jitter of 1e-06"):
        jitter(1e-5)


def test_a_point_that_never_paid_is_not_taken_for_exact():
    noise = noise_of_means(np.array([[0.0, 0.0], [4.0, 0.0]]), np.array([100, 400]))
    np.testing.assert_allclose(noise, [[9 * 2 / 100**2, 0], [4 / 400, 0]])
