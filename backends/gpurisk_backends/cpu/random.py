"""Philox4x32-10 (Salmon et al. 2011) and Box-Muller, a tile of replications at a time."""

from typing import Any

from numpy import float32 as f4
from numpy import int32, sqrt, uint64

from gpurisk_backends.cpu.fastmath import float_bits, from_bits, log, sin_cos_pi
from gpurisk_backends.cpu.jit import inlined, kernel, piece

# Replications in a tile. Its few rows of floats stay in the first-level cache.
TILE = 512
LOW = uint64(0xFFFFFFFF)
HALF = uint64(32)


@inlined
def philox(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> tuple[Any, Any, Any, Any]:
    """Ten rounds on 32-bit words held in 64-bit lanes, whose upper halves may hold anything.

    That is the shape of the processor's widening multiply, so no round needs a shuffle.
    """
    for _ in range(10):
        p0 = (c0 & LOW) * uint64(0xD2511F53)
        p1 = (c2 & LOW) * uint64(0xCD9E8D57)
        c0, c1, c2, c3 = (p1 >> HALF) ^ c1 ^ k0, p1, (p0 >> HALF) ^ c3 ^ k1, p0
        k0 += uint64(0x9E3779B9)
        k1 += uint64(0xBB67AE85)
    return c0, c1, c2, c3


@piece
def box_muller(first: Any, second: Any, radial: Any, angular: Any, count: int) -> None:
    """Two normals from two words. The angle spans half a turn, and its last bit flips it over."""
    # Two short loops overlap their iterations better than one long one.
    for i in range(count):
        first[i] = log(f4(int32(radial[i] >> 1)) * f4(2.0**-31) + f4(2.0**-32))
    for i in range(count):
        radius = from_bits(int32(float_bits(sqrt(f4(-2) * first[i])) ^ int32(angular[i] << 31)))
        sine, cosine = sin_cos_pi(f4(int32(angular[i])) * f4(2.0**-32))
        first[i], second[i] = radius * cosine, radius * sine


@piece
def fill_normals(out: Any, words: Any, address: Any, group: int, count: int) -> None:
    """Write dimensions 4 * group onwards to four rows of `out`. `words` is (4, TILE) uint32.

    `address` holds the seed, stream, scenario and first replication as uint64.
    """
    seed, stream, scenario, first = address
    done = 0
    while done < count:  # twice, where the replication's low word wraps inside the tile
        start = first + uint64(done)
        size = min(count - done, int(LOW - (start & LOW)) + 1)
        c1 = uint64(group) + ((start >> HALF) << uint64(20))
        w0, w1, w2, w3 = words[0, done:], words[1, done:], words[2, done:], words[3, done:]
        for i in range(size):
            w0[i], w1[i], w2[i], w3[i] = philox(
                start + uint64(i), c1, scenario, stream, seed, seed >> HALF
            )
        done += size
    box_muller(out[0], out[1], words[0], words[1], count)
    box_muller(out[2], out[3], words[2], words[3], count)


@kernel
def normals(
    out: Any, seed: Any, stream: Any, scenarios: Any, starts: Any, tile: Any, words: Any
) -> None:
    dimensions, runs, count = out.shape
    for run in range(runs):
        for done in range(0, count, TILE):
            size = min(TILE, count - done)
            address = (seed, stream, uint64(scenarios[run]), uint64(starts[run] + done))
            for dimension in range(dimensions):
                if dimension % 4 == 0:
                    fill_normals(tile, words, address, dimension // 4, size)
                source, target = tile[dimension % 4], out[dimension, run, done:]
                for i in range(size):
                    target[i] = source[i]
