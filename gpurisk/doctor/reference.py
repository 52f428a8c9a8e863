"""Draws in plain NumPy and double precision, which share no code with either backend's kernels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpurisk.arrays import Floats
from gpurisk_backends import Draws

_LOW = 0xFFFFFFFF


def philox(counter: tuple[ArrayLike, ...], key: tuple[int, int]) -> list[NDArray[np.uint64]]:
    """Philox4x32-10 (Salmon et al. 2011) of four arrays of 32-bit words."""
    c0, c1, c2, c3 = np.broadcast_arrays(*(np.asarray(word, np.uint64) for word in counter))
    k0, k1 = key
    for _ in range(10):
        p0, p1 = c0 * 0xD2511F53, c2 * 0xCD9E8D57
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1 & _LOW, (p0 >> 32) ^ c3 ^ k1, p0 & _LOW
        k0, k1 = (k0 + 0x9E3779B9) & _LOW, (k1 + 0xBB67AE85) & _LOW
    return [c0, c1, c2, c3]


def normals(draws: Draws, count: int, dimensions: int) -> Floats:
    """What the `normals` kernel should give, for draws whose arrays are on the host."""
    replication = draws.starts[:, None] + np.arange(count)
    group = np.arange(-(-dimensions // 4))[:, None, None]
    counter = (replication & _LOW, group + (replication >> 32 << 20), draws.scenarios[:, None])
    words = philox((*counter, draws.stream), (draws.seed & _LOW, draws.seed >> 32))
    four = []
    for radial, angular in (words[:2], words[2:]):
        # The uniform is rounded as the kernels round it, since radii near zero depend on that.
        uniform = (radial >> 1).astype(np.float32) * np.float32(2**-31) + np.float32(2**-32)
        radius = np.sqrt(-2 * np.log(uniform.astype(np.float64))) * np.where(angular & 1, -1, 1)
        angle = np.pi * angular.astype(np.uint32).view(np.int32) / 2**32
        four += [radius * np.cos(angle), radius * np.sin(angle)]
    return np.stack(four, axis=1).reshape(-1, *replication.shape)[:dimensions]
