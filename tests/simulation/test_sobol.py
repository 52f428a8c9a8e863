import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from gpurisk.simulation import sobol
from gpurisk.simulation.run import chosen_backend

HOST = chosen_backend("numpy")


def test_unscrambled_points_are_scipys():
    size = sobol.MAX_COORDINATES
    generator = np.vstack([np.zeros(size, np.uint32), sobol.direction_numbers().T])
    ours = sobol.sobol_words(HOST, generator, 0, 256).T / 2**32
    index = np.arange(256)
    gray_order = index ^ index >> 1
    assert np.array_equal(ours[gray_order], qmc.Sobol(size, scramble=False).random(256))


def test_every_direction_number_is_scipys():
    theirs = qmc.Sobol(sobol.MAX_COORDINATES, scramble=False, bits=32)._sv
    assert np.array_equal(sobol.direction_numbers(), theirs)


@pytest.mark.parametrize("start", [0, 256, 768])
def test_each_block_of_a_scrambled_sequence_is_a_net(start):
    generator = sobol.generators(np.random.default_rng(1), 1, 5, 1024)[0]
    words = sobol.sobol_words(HOST, generator, start, 256)
    assert np.array_equal(words, sobol.sobol_words(HOST, generator, 0, 1024)[:, start:][:, :256])
    assert np.array_equal(np.sort(words >> 24), np.tile(np.arange(256), (5, 1)))
    assert len(np.unique((words[0] >> 28) * 16 + (words[1] >> 28))) == 256


def test_normals_match_the_quantile_function_into_both_tails():
    rng = np.random.default_rng(2)
    sizes = (2 ** rng.uniform(0, 31, 5000)).astype(np.uint32)
    words = np.concatenate([sizes, ~sizes, np.array([0, 2**31 - 1, 2**31, 2**32 - 1], np.uint32)])
    normals = sobol.sobol_normals(HOST, words[None], sobol.quantile_table(), 0, 1)[:, 0]
    np.testing.assert_allclose(normals, -ndtri((words + 0.5) / 2**32), rtol=0, atol=2e-6)
