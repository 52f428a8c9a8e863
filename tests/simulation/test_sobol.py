"""Sobol points as the kernels make them."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from gpurisk.simulation.run import chosen_backend
from gpurisk.simulation.sobol import generators as sobol
from gpurisk_backends import Draws
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.kernels.draws import Plan
from gpurisk_backends.kernels.payoffs import normals


def sobol_normals(generator, start, count, backend="numpy"):
    """(coordinates, count), for a generator of (1 + bits, coordinates) words."""
    size, device = generator.shape[1], chosen_backend(backend)
    before = np.stack([np.arange(size + 1), np.zeros(size + 1)], axis=1)
    with device.activate():
        arrays = [
            device.to_device(a, np.int32) for a in (before, np.arange(size), np.empty((0, 2)))
        ]
        plan = Plan(*arrays, device.xp.empty((0, 2), np.float32))
        words = device.to_device(np.pad(generator, ((0, 0), (0, LANES)))[None])
        draws = Draws(0, 0, *map(device.to_device, ([0], [start])), False, plan, words)
        return device.to_host(normals(device, draws, count, size, np.float64))[:, 0]


def points(generator, start, count, backend="numpy"):
    return ndtr(-sobol_normals(generator, start, count, backend))


def test_unscrambled_points_are_scipys(backend):
    size = sobol.MAX_COORDINATES
    generator = np.vstack([np.zeros(size, np.uint32), sobol.direction_numbers().T])
    ours, index = points(generator, 0, 256, backend).T, np.arange(256)
    theirs = qmc.Sobol(size, scramble=False).random(256)
    np.testing.assert_allclose(ours[index ^ index >> 1], theirs, rtol=0, atol=1e-6)


def test_every_direction_number_is_scipys():
    theirs = qmc.Sobol(sobol.MAX_COORDINATES, scramble=False, bits=32)._sv
    assert np.array_equal(sobol.direction_numbers(), theirs)


@pytest.mark.parametrize("start", [0, 256, 768])
def test_each_block_of_a_scrambled_sequence_is_a_net(start):
    generator = sobol.generators(np.random.default_rng(1), 1, 5, 1024)[0]
    block = points(generator, start, 256)
    assert np.array_equal(block, points(generator, 0, 1024)[:, start:][:, :256])
    assert np.array_equal(np.sort(np.floor(256 * block)), np.tile(np.arange(256), (5, 1)))
    assert len(np.unique(np.floor(16 * block[0]) * 16 + np.floor(16 * block[1]))) == 256


def test_normals_match_the_quantile_function_into_both_tails():
    rng = np.random.default_rng(2)
    sizes = (2 ** rng.uniform(0, 31, 5000)).astype(np.uint32)
    words = np.concatenate([sizes, ~sizes, np.array([0, 2**31 - 1, 2**31, 2**32 - 1], np.uint32)])
    found = sobol_normals(np.pad(words[None], ((0, 5), (0, 0))), 0, 1)[:, 0]
    np.testing.assert_allclose(found, -ndtri((words + 0.5) / 2**32), rtol=0, atol=2e-6)
