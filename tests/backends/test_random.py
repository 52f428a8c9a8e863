"""Philox against its authors' answers, and the normals against their definition and in law."""

import numpy as np
import pytest
from scipy import stats

from gpurisk.doctor import reference
from gpurisk_backends import COMMON, Draws, select_backend
from gpurisk_backends.compiler.operations import U32
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.compiler.statements import Buffer, lane, parameter
from gpurisk_backends.compiler.tables import kernel
from gpurisk_backends.kernels import payoffs
from gpurisk_backends.kernels.draws import MAX_DIMENSIONS, MAX_REPLICATIONS, philox

# The chance that a statistical test here fails for a perfect generator.
ALPHA = 1e-4


def normals(backend, count, dimensions, seed=1, stream=1, scenarios=(0,), starts=(0,), dtype=float):
    draws = Draws(seed, stream, *(backend.to_device(a, np.int64) for a in (scenarios, starts)))
    return backend.to_host(payoffs.normals(backend, draws, count, dimensions, dtype))


def kernel_words(counter, key):
    def body():
        words = [parameter(f"word{at}").astype(U32) for at in range(6)]
        lanes = [words[0] + lane().astype(U32), *words[1:4]]
        for row, word in enumerate(philox([lanes], words[4:])):
            Buffer("out", U32, written=True).store(row * LANES, word, lanes=True)

    out = np.empty((4, LANES), np.uint32)
    arguments = {f"word{at}": word for at, word in enumerate([*counter, *key])}
    select_backend("numpy").load(kernel("philox", body))(1, 0, arguments | {"out": out})
    return out


def test_every_lane_takes_the_next_counter():
    counter, key = (2**32 - 40, 7, 2**31 + 5, 9), (2**32 - 1, 3)
    expected = reference.philox((counter[0] + np.arange(LANES), *counter[1:]), key)
    assert np.array_equal(kernel_words(counter, key), expected)


def test_philox_gives_the_known_answers(shared):
    lines = (shared / "reference" / "philox-vectors.txt").read_text().splitlines()
    vectors = [[int(word, 16) for word in line.split()[2:]] for line in lines if line[0] != "#"]
    assert len(vectors) == 3
    for words in vectors:
        assert kernel_words(words[:4], words[4:6])[:, 0].tolist() == words[6:]
        assert [int(word) for word in reference.philox(words[:4], words[4:6])] == words[6:]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("count", "dimensions"), [(1, 1), (33, 4), (515, 7), (3, 1030)])
def test_kernels_follow_the_definition(active, dtype, count, dimensions):
    scenarios = np.array([0, 10**8, COMMON, 5])
    starts = np.array([0, 1021, 2**32 - 2, MAX_REPLICATIONS - count])
    seed, stream = 2**64 - 59, 2**32 - 3
    found = normals(active, count, dimensions, seed, stream, scenarios, starts, dtype)
    assert found.dtype == dtype
    expected = reference.normals(Draws(seed, stream, scenarios, starts), count, dimensions)
    # A sine good to 4e-7, times a radius of up to 6.67.
    np.testing.assert_allclose(found, expected, rtol=0, atol=4e-6)


def test_a_draw_does_not_depend_on_the_call_that_makes_it(active):
    whole = normals(active, 700, 9, scenarios=[3, 4], starts=[0, 0])
    part = normals(active, 101, 6, scenarios=[4], starts=[555], dtype=np.float32)
    np.testing.assert_array_equal(part[:, 0], whole[:6, 1, 555:656])


def test_no_draws(active):
    assert normals(active, 0, 3).shape == (3, 1, 0)
    assert normals(active, 5, 3, scenarios=[], starts=[]).shape == (3, 0, 5)


def test_the_counter_has_room_for_the_limits():
    assert (MAX_DIMENSIONS // 4) * (MAX_REPLICATIONS >> 32) == 2**32


def test_each_dimension_is_normal(cpu):
    for z in normals(cpu, 100_000, 8)[:, 0]:
        assert stats.kstest(z, "norm").pvalue > ALPHA / 8


def test_the_tails_and_the_centre_are_normal(cpu):
    z = normals(cpu, 2_000_000, 4, dtype=np.float32).ravel()
    positive = np.array([1e-4, 1e-3, 1e-2, 0.1, 1, 2, 3, 3.5, 4, 4.5, 7])
    edges = np.concatenate([-positive[::-1], [0], positive])
    expected = np.diff(stats.norm.cdf(edges)) * len(z)
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > ALPHA


@pytest.mark.parametrize("across", ["dimensions", "scenarios", "streams", "seeds", "replications"])
def test_neighbouring_draws_are_independent(cpu, across):
    n, k = 100_000, 8
    rows = {
        "dimensions": lambda: normals(cpu, n, k)[:, 0],
        "scenarios": lambda: normals(cpu, n, 1, scenarios=[*range(k - 1), COMMON], starts=[0] * k)[
            0
        ],
        "streams": lambda: np.stack([normals(cpu, n, 1, stream=s)[0, 0] for s in range(k)]),
        "seeds": lambda: np.stack(
            [normals(cpu, n, 1, seed=s + high)[0, 0] for s in range(k // 2) for high in (0, 2**32)]
        ),
        "replications": lambda: normals(cpu, n * k, 1).reshape(n, k).T,
    }[across]()
    pairs = np.triu_indices(k, 1)
    level = ALPHA / (3 * len(pairs[0]))
    # Squares too: two normals from one Box-Muller pair share a radius.
    for values in (rows, rows**2):
        assert np.abs(np.corrcoef(values)[pairs]).max() < stats.norm.isf(level / 2) / np.sqrt(n)
    octiles = np.searchsorted(stats.norm.ppf(np.arange(1, 8) / 8), rows)
    cells = [np.bincount(8 * octiles[a] + octiles[b], minlength=64) for a, b in np.transpose(pairs)]
    assert stats.chisquare(cells, axis=1).pvalue.min() > level
