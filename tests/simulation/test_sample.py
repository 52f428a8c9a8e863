import numpy as np
import pytest

import gpurisk as gr
from gpurisk.simulation import Sample, simulating
from gpurisk.simulation.sample import pilot_payoffs
from tests.uncompiled import uncompiled


def payoff(x, z):
    return x[..., 0] + x[..., 1] * z[..., 0]


def running(function=payoff, table=((1, 1), (2, 3), (3, 0)), backend="numpy", **options):
    problem = gr.Problem(function, table, inner_dim=2, **options)
    return simulating(problem, budget=10**6, seed=1, backend=backend)


def payoffs_of(sample, row):
    backend = sample.simulator.backend
    rows = backend.to_device(np.array([row]))
    return backend.to_host(sample.payoffs(rows, slice(0, int(sample.count[row]))))[:, 0]


def test_unequal_counts_added_in_steps_give_the_moments_of_all_payoffs(backend):
    with running(backend=backend) as simulator:
        sample = Sample(simulator, simulator.scenarios()).add([3, 2500, 0]).add([1100, 5], [2, 0])
        assert sample.count.tolist() == [8, 2500, 1100]
        assert simulator.used == 3608
        for row in range(3):
            values = payoffs_of(sample, row)[0]
            assert sample.mean[row] == pytest.approx(values.mean(), rel=1e-12)
            assert sample.variance[row] == pytest.approx(values.var(ddof=1), rel=1e-12)
    assert abs(sample.mean[1] - 2) < 4 * 3 / 50
    assert (sample.mean[2], sample.variance[2]) == (3, 0)


@uncompiled()
def test_the_function_is_called_for_exactly_the_payoffs_counted():
    sizes = []

    def counting(x, z):
        sizes.append(len(x) * z.shape[1])
        return payoff(x, z)

    with running(counting, np.ones((50, 2))) as simulator:
        Sample(simulator, simulator.scenarios()).add(37 * np.arange(50))
    assert sum(sizes) == simulator.used == 37 * 1225


def test_a_huge_mean_does_not_cancel_the_variance():
    with running(table=[[1e10, 1], [0, 1]]) as simulator:
        sample = Sample(simulator, simulator.scenarios(), common=True).add(5000)
    assert sample.variance[0] == pytest.approx(sample.variance[1], rel=1e-5)


@pytest.mark.parametrize(
    ("common", "allowed", "distinct"), [(True, True, 1), (False, True, 4), (True, False, 4)]
)
def test_draws_are_common_only_if_asked_for_and_allowed(common, allowed, distinct):
    with running(table=np.ones((4, 2)), common_draws=allowed) as simulator:
        sample = Sample(simulator, simulator.scenarios(), common=common).add(10)
    assert len(set(sample.mean)) == distinct


def test_a_new_sample_is_independent_of_the_last():
    with running(table=np.ones((2000, 2))) as simulator:
        first, second = (Sample(simulator, simulator.scenarios()).add(4).mean for _ in range(2))
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(2000)


def test_controls_come_with_their_covariances(backend):
    with running(backend=backend, controls=lambda x, z: x * z) as simulator:
        sample = Sample(simulator, simulator.scenarios(), controls=True).add(1500)
        values = payoffs_of(sample, 1)
    np.testing.assert_allclose(sample.covariance[1], np.cov(values), atol=1e-12)
    np.testing.assert_allclose(sample.control_mean[1], values[1:].mean(axis=1))


def test_outputs_and_appended_scenarios(backend):
    with running(lambda x, z: x * z, backend=backend) as simulator:
        sample = Sample(simulator, simulator.scenarios(), outputs=True).add(20)
        rows = sample.append(np.array([[5.0, 7.0]]))
        values = payoffs_of(sample.add(1200, rows), 3)
    assert sample.count.tolist() == [20, 20, 20, 1200]
    np.testing.assert_allclose(sample.mean[3], values.mean(axis=1))
    np.testing.assert_allclose(sample.variance[3], values.var(axis=1, ddof=1))


def test_pilot_payoffs_are_counted():
    with running() as simulator:
        values = pilot_payoffs(simulator, simulator.scenarios(), 40)
    assert simulator.used == values.size == 120
    assert (values[2] == 3).all()


@uncompiled()
def test_overspending_is_refused_before_anything_is_simulated():
    with running(lambda x, z: pytest.fail("simulated")) as simulator:
        with pytest.raises(AssertionError, match="1,000,000 left"):
            Sample(simulator, simulator.scenarios()).add(333_334)
        assert simulator.used == 0


def test_a_function_that_writes_to_its_arguments_harms_nothing():
    def scribbling(x, z):
        gain = payoff(x, z)
        x[...], z[...] = 0, 0
        return gain

    means = []
    for function in (payoff, scribbling):
        with running(function) as simulator:
            means.append(Sample(simulator, simulator.scenarios()).add(10).add(10).mean)
    np.testing.assert_array_equal(*means)
