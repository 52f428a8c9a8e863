"""Normals from Philox's words by Box-Muller, a tile of replications at a time."""

from typing import Any

from numpy import float32 as f4
from numpy import int32, sqrt, uint32, uint64

from gpurisk_backends.cpu.fastmath import float_bits, from_bits, log, sin_cos_pi
from gpurisk_backends.cpu.jit import kernel, piece
from gpurisk_backends.cpu.philox import LANES, philox

# Replications in a tile. Its few rows of floats stay in the first-level cache.
TILE = 512
# Room for whole vectors of Philox's words from any place in a tile.
WORDS_SHAPE = (4, TILE + LANES)
LOW = uint64(0xFFFFFFFF)
HALF = uint64(32)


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
    """Write dimensions 4 * group onwards to four rows of `out`. `words` is scratch space.

    `address` holds the seed, stream, scenario and first replication as uint64.
    """
    seed, stream, scenario, first = address
    done = 0
    while done < count:  # twice, where the replication's low word wraps inside the tile
        start = first + uint64(done)
        size = min(count - done, int(LOW - (start & LOW)) + 1)
        second = uint32(uint64(group) + ((start >> HALF) << uint64(20)))
        for i in range(0, size, LANES):
            counter = uint32(start + uint64(i)), second, uint32(scenario), uint32(stream)
            philox(words, done + i, counter, (uint32(seed), uint32(seed >> HALF)))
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
