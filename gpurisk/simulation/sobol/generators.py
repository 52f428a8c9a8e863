"""The small generators from which kernels make scrambled Sobol points."""

from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

BITS = 32
# Later coordinates are barely more even than independent draws, and cost more.
MAX_COORDINATES = 1024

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
