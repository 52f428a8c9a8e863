"""Control-variate estimates against least squares on the payoffs themselves."""

import numpy as np
import pytest

from gpurisk.examples import basket_put
from gpurisk.simulation import Sample, simulating
from gpurisk.stats.controls import controlled, regress


def fitted(payoffs, controls):
    columns = np.column_stack([payoffs, controls])
    covariance = np.atleast_2d(np.cov(columns.T))
    means = columns.mean(axis=0)[None]
    return regress(np.array([len(payoffs)]), means[:, 0], means[:, 1:], covariance[None])


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    controls = rng.standard_normal((40, 3)) @ [[1, 0.9, 0], [0, 0.3, 0.5], [0, 0, 1]]
    return 2 + controls @ [1, -2, 0.5] + rng.standard_normal(40), controls


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e-9, 1, 1e9)])
def test_it_is_the_intercept_of_least_squares(data, scales):
    payoffs, controls = data
    design = np.column_stack([np.ones(40), controls])
    coefficients, [squares], *_ = np.linalg.lstsq(design, payoffs)
    fit = fitted(payoffs, controls * scales)
    assert fit.mean[0] == pytest.approx(coefficients[0])
    assert fit.degrees_of_freedom[0] == 36
    assert fit.residual_variance[0] == pytest.approx(squares / 36)
    assert fit.variance_factor[0] == pytest.approx(np.linalg.inv(design.T @ design)[0, 0])


def test_constant_repeated_and_off_centre_controls_are_left_out(data):
    payoffs, controls = data
    useless = [np.full(40, -0.5), controls[:, 0] - controls[:, 2], payoffs + 100]
    fit, plain = fitted(payoffs, np.column_stack([controls, *useless])), fitted(payoffs, controls)
    assert fit.mean == pytest.approx(plain.mean)
    assert fit.standard_error == pytest.approx(plain.standard_error)
    assert fit.off_centre[0].tolist() == [False] * 5 + [True]


def test_controls_that_differ_by_a_constant_do_not_extrapolate(data):
    payoffs, controls = data
    nearly = controls[:, 0] + 0.1 + 1e-4 * payoffs
    fit = fitted(payoffs, np.column_stack([controls, nearly]))
    assert abs(fit.mean[0] - 2) < 4 * fit.standard_error[0] < 1


@pytest.mark.parametrize("count", [2, 8, 40])
def test_without_controls_or_with_too_few_payoffs_it_is_the_plain_mean(data, count):
    payoffs, controls = (part[:count] for part in data)
    fit = fitted(payoffs, controls[:, : 0 if count == 40 else 3])
    assert fit.mean[0] == pytest.approx(payoffs.mean())
    assert fit.standard_error[0] == pytest.approx(payoffs.std(ddof=1) / np.sqrt(count))


def test_a_perfect_control_leaves_rounding_and_never_a_negative_variance(data):
    controls = data[1]
    fit = fitted(7 + controls @ [3, 1, 2], controls)
    assert fit.mean[0] == pytest.approx(7, abs=1e-12)
    assert 0 < fit.residual_variance[0] < 1e-10


def test_the_basket_puts_controls_cut_its_variance_as_published():
    with simulating(basket_put.as_function(), budget=1e6, seed=1, backend="numpy") as simulator:
        sample = Sample(simulator, simulator.scenarios()[-1:], controls=True).add(1_000_000)
    fit = controlled(sample)
    # With a kurtosis under 30, each variance has a relative standard error under 0.55%.
    assert sample.variance[0] == pytest.approx(62.3, rel=0.02)
    assert fit.residual_variance[0] == pytest.approx(2.66, rel=0.02)
    assert abs(fit.mean[0] + 3.8774) < 4 * fit.standard_error[0]
