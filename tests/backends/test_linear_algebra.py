"""Cholesky factors, triangular solves and transfers, on every backend."""

import numpy as np
import pytest

from gpurisk_backends.arrays import namespace, normal_cdf, on_device


def positive_definite(batch, size):
    roots = np.random.default_rng(1).standard_normal((*batch, size, 2 * size))
    return roots @ roots.swapaxes(-1, -2)


@pytest.mark.parametrize("batch", [(), (3,), (2, 3), (0,)])
@pytest.mark.parametrize("transpose", [False, True])
def test_factor_and_solve(active, batch, transpose):
    matrices = positive_definite(batch, 7)
    right = np.random.default_rng(2).standard_normal((*batch, 7, 4))
    factors = active.cholesky(active.to_device(matrices))
    solved = active.solve_triangular(factors, active.to_device(right), transpose=transpose)
    assert solved.flags.c_contiguous
    lower, solution = active.to_host(factors), active.to_host(solved)
    assert not np.triu(lower, 1).any()
    np.testing.assert_allclose(lower @ lower.swapaxes(-1, -2), matrices, atol=1e-12)
    applied = lower.swapaxes(-1, -2) if transpose else lower
    np.testing.assert_allclose(applied @ solution, right, atol=1e-12)


def test_one_indefinite_matrix_in_a_batch_raises(active):
    matrices = positive_definite((3,), 4)
    matrices[1, 2, 2] = -1
    with pytest.raises(np.linalg.LinAlgError):
        active.cholesky(active.to_device(matrices))


def test_to_device_copies_only_what_is_not_ready(active):
    table = active.to_device(np.arange(6).reshape(2, 3), np.float64)
    assert active.to_device(table, np.float64) is table
    turned = active.to_device(table.T)
    assert turned.flags.c_contiguous
    assert active.to_host(turned).tolist() == [[0, 3], [1, 4], [2, 5]]


def test_array_helpers_stay_where_their_argument_is(active):
    x = active.to_device([0.0, 1.959963984540054])
    assert namespace(x) is active.xp
    assert on_device(x) == on_device(normal_cdf(x)) == (active.name == "cupy")
    np.testing.assert_allclose(active.to_host(normal_cdf(x)), [0.5, 0.975])
