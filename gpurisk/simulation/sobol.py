"""Scrambled Sobol points as standard normals, made on the device from a small generator."""

from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtri

from gpurisk_backends import Array, Backend

BITS = 32
# Later coordinates are barely more even than independent draws, and cost more.
MAX_COORDINATES = 1024
# The quantile table has 2^9 cells for each power of two, which interpolate to single precision.
_CELL_SHIFT = 14
_FIRST_CELL = int(np.float32(0.5).view(np.int32)) >> _CELL_SHIFT

Words = NDArray[np.uint32]


@cache
def direction_numbers() -> Words:
    """(MAX_COORDINATES, BITS): those of Joe and Kuo (2008), as SciPy ships them."""
    # Reading the table saves the second that importing scipy.stats takes.
    path = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
    if not path.exists():
        from scipy.stats import qmc

        return np.asarray(qmc.Sobol(MAX_COORDINATES, scramble=False, bits=BITS)._sv, np.uint32)
    with np.load(path) as table:
        polynomials, first = table["poly"][:MAX_COORDINATES], table["vinit"][:MAX_COORDINATES]
    degrees = np.frexp(polynomials)[1].astype(np.int64) - 1
    numbers, rows = np.zeros((MAX_COORDINATES, BITS), np.int64), np.arange(MAX_COORDINATES)
    numbers[:, : first.shape[1]] = first
    for bit in range(1, BITS):
        following = numbers[rows, np.maximum(bit - degrees, 0)]
        for lag in range(1, min(bit, int(degrees.max())) + 1):
            used = (lag <= degrees) & (polynomials >> np.maximum(degrees - lag, 0) & 1 == 1)
            following = following ^ used * (numbers[:, bit - lag] << lag)
        numbers[:, bit] = np.where(bit < degrees, numbers[:, bit], following)
    numbers[0] = 1
    return (numbers << np.arange(BITS - 1, -1, -1)).astype(np.uint32)


def generators(rng: np.random.Generator, sequences: int, coordinates: int, points: int) -> Words:
    """(sequences, columns, coordinates): a digital shift, then the direction numbers it needs.

    Each sequence has a random linear scramble of its own (Matoušek 1998).
    """
    bits = (points - 1).bit_length()
    plain = direction_numbers()[:coordinates, :bits].T
    random = rng.integers(0, 2**BITS, (sequences, 1 + bits, coordinates), np.uint32)
    made = np.zeros_like(random)
    made[:, 0] = random[:, 0]
    for bit in range(bits):
        digit = np.uint32(1 << (BITS - 1 - bit))
        column = random[:, 1 + bit, None] & (digit - np.uint32(1)) | digit
        made[:, 1 + bit :] ^= column * (plain[bit:] & digit > 0)
    return made


def sobol_words(backend: Backend, generator: Array, start: int, count: int) -> Array:
    """(coordinates, count) points in 32 bits. `start` is a multiple of a power of two >= count."""
    columns = generator[:, :, None]
    first = columns[0]
    for bit in range(start.bit_length()):
        if start >> bit & 1:
            first = first ^ columns[1 + bit]
    words = backend.xp.empty((generator.shape[1], count), np.uint32)
    words[:, :1] = first
    for bit in range((count - 1).bit_length()):
        done = 1 << bit
        more = min(done, count - done)
        backend.xp.bitwise_xor(words[:, :more], columns[1 + bit], out=words[:, done : done + more])
    return words


def sobol_normals(
    backend: Backend, generator: Array, table: Array, start: int, count: int
) -> Array:
    """`sobol_words` as float32 normals. `table` is `quantile_table()` on the device."""
    xp = backend.xp
    words = sobol_words(backend, generator, start, count).reshape(-1).view(np.int32)
    normals = xp.empty(len(words), np.float32)
    for at in range(0, len(words), backend.tile_payoffs):
        # As a signed number, a word's size is its distance from the nearer end of the range.
        signed = words[at : at + backend.tile_payoffs].astype(np.float32)
        signed += np.float32(0.5)
        distance = xp.abs(signed)
        cells = distance.view(np.int32) >> _CELL_SHIFT
        cells -= _FIRST_CELL
        lines = table.take(cells, axis=0)
        distance *= lines[:, 1]
        distance += lines[:, 0]
        xp.copysign(distance, signed, out=normals[at : at + backend.tile_payoffs])
    return normals.reshape(-1, count)


@cache
def quantile_table() -> NDArray[np.float32]:
    """The intercept and slope of the normal quantile in cells that narrow towards the tail."""
    cells = _FIRST_CELL + np.arange((BITS << (23 - _CELL_SHIFT)) + 2, dtype=np.int32)
    edges = (cells << _CELL_SHIFT).view(np.float32).astype(np.float64)
    quantiles = -ndtri(edges / 2**BITS)
    slopes = np.diff(quantiles) / np.diff(edges)
    return np.stack([quantiles[:-1] - slopes * edges[:-1], slopes], axis=1).astype(np.float32)
