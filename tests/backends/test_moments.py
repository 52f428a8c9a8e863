"""Block moments and their merger against NumPy, on every backend."""

import numpy as np
import pytest

from gpurisk_backends.kernels.moments import block_moments, merge_blocks

PAIRS = np.stack(np.triu_indices(3), axis=1)


def reduced(backend, values, pairs=PAIRS):
    moments = block_moments(backend, backend.to_device(values), backend.to_device(pairs, np.int64))
    return [backend.to_host(part) for part in moments]


def by_numpy(values):
    means = values.mean(axis=-1, dtype=np.longdouble, keepdims=True)
    centred = values - means
    return means[..., 0].T, (centred[PAIRS[:, 0]] * centred[PAIRS[:, 1]]).sum(axis=-1).T


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("blocks", "count"), [(1, 1), (5, 2), (9, 31), (3, 33), (2, 1021)])
def test_block_moments(active, dtype, blocks, count):
    values = np.random.default_rng(count).normal(50, 1, (3, blocks, count)).astype(dtype)
    for found, expected in zip(reduced(active, values), by_numpy(values), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


def test_a_large_mean_does_not_swamp_the_variance(active):
    values = 1e9 + np.random.default_rng(1).standard_normal((3, 2, 999))
    np.testing.assert_allclose(reduced(active, values)[1], by_numpy(values)[1], rtol=1e-9)


def test_a_constant_has_its_own_mean_and_no_variance(active):
    means, products = reduced(active, np.full((3, 2, 77), 0.1))
    assert (means == 0.1).all()
    assert not products.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, 40])
def test_a_bad_value_spoils_its_own_block_and_column_only(active, bad, place):
    values = np.ones((3, 2, 41))
    values[1, 0, place] = bad
    means, products = reduced(active, values)
    assert np.argwhere(~np.isfinite(means)).tolist() == [[0, 1]]
    assert (~np.isfinite(products)).tolist() == [(PAIRS == 1).any(axis=1).tolist(), [False] * 6]


def test_merging_equals_one_block_however_the_calls_are_cut(active):
    sizes, upload = np.array([1, 40, 7, 1024, 2]), active.to_device
    values = np.random.default_rng(2).normal(1e4, 1, (3, 50, sizes.sum()))
    parts = [reduced(active, part) for part in np.split(values, np.cumsum(sizes)[:-1], axis=2)]
    blocks = tuple(upload(np.stack(each, 1).reshape(250, -1)) for each in zip(*parts, strict=True))
    rows = np.arange(50)

    def merged(*cuts):
        totals = active.xp.zeros((51, 3)), active.xp.zeros((51, 6))
        for begin, end in cuts:
            so_far = np.full(50, sizes[:begin].sum())
            groups = np.stack([50 - rows, so_far, 5 * rows + begin, 5 * rows + end], axis=1)
            places = (upload(np.tile(sizes, 50)), upload(groups), upload(PAIRS))
            merge_blocks(active, totals, blocks, *places)
        return [active.to_host(total) for total in totals]

    together, apart = merged((0, 5)), merged((0, 1), (1, 3), (3, 5))
    for found, again, expected in zip(together, apart, by_numpy(values), strict=True):
        np.testing.assert_allclose(found[:0:-1], expected, rtol=1e-11, atol=1e-8)
        np.testing.assert_array_equal(found, again)
        assert not found[0].any()
