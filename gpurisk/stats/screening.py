"""Screening by paired t-tests.

Scenario i is *beaten* by r when Q_ir = (mean_i - mean_r) / (S_ir / sqrt(n)) exceeds a threshold,
S_ir being the standard deviation of their difference. Low means are the ones to keep. All
functions take a sample that has been sorted by mean.
"""

import numpy as np
from numpy.typing import NDArray

from gpurisk.simulation import Pairs
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array

Floats = NDArray[np.float64]

# `margins` compares with this many of the lowest means, or twice the tail if that is more.
MOST_RIVALS = 4096
# `diameters` is exact for sets up to this size.
EXACT_DIAMETERS = 512
# The triangle inequality holds for exact numbers only.
_ROUNDING = 1e-6


def survivors(pairs: Pairs, times: int, threshold: float) -> NDArray[np.bool_]:
    """Which scenarios are beaten fewer than `times` times, exactly as if all pairs were tested.

    The pivot of `pairs` should be the `times`-th scenario. Then a bound removes most scenarios
    unseen, and the others meet ever more rivals until they are out or have met all below them.
    """
    backend, size = pairs.backend, len(pairs.paired)
    wins = np.where(_surely_beaten(pairs, times, threshold), times, 0)
    statistics, everyone = _Statistics(pairs), backend.xp.arange(size)
    begin, end = 0, max(times, backend.pair_tile[1])
    while len(waiting := np.flatnonzero((wins < times) & (np.arange(size) > begin))):
        index = backend.to_device(waiting)

        def count(some: slice) -> Array:
            last = min(end, int(waiting[some.stop - 1]))  # noqa: B023 (used in this round only)
            tiles = statistics.tiles(index[some], everyone[begin:last])  # noqa: B023
            return sum((tile > threshold).sum(axis=1) for tile in tiles)

        parts = backend.map(count, spans(len(waiting), backend.pair_tile[0]))
        wins[waiting] += backend.to_host(backend.xp.concatenate(list(parts)))
        begin, end = end, 2 * end
    return wins < times


def margins(pairs: Pairs, times: int, ceiling: float) -> Floats:
    """Each scenario's `times`-th largest Q: it is screened out at any threshold below that.

    The `times` lowest get minus infinity, and one that surely exceeds `ceiling` gets infinity.
    Beyond MOST_RIVALS scenarios this is a lower bound, so screening errs towards keeping.
    """
    backend, xp = pairs.backend, pairs.backend.xp
    result = np.full(len(pairs.paired), np.inf)
    result[:times] = -np.inf
    waiting = times + np.flatnonzero(~_surely_beaten(pairs, times, ceiling)[times:])
    statistics, index = _Statistics(pairs), backend.to_device(waiting)
    rivals = xp.arange(max(MOST_RIVALS, 2 * times))
    # Rows in a task, so that their largest values take no more room than a few tiles.
    height = max(
        1, min(backend.pair_tile[0], 4 * backend.pair_tile[0] * backend.pair_tile[1] // times)
    )

    def margin(some: slice) -> Array:
        kept: list[Array] = []
        for tile in statistics.tiles(index[some], rivals[: int(waiting[some.stop - 1])]):
            kept.append(tile)
            if sum(part.shape[1] for part in kept) >= 2 * times:
                kept = [_largest(xp, kept, times)]
        return _largest(xp, kept, times).min(axis=1)

    if len(waiting):
        parts = backend.map(margin, spans(len(waiting), height))
        result[waiting] = backend.to_host(xp.concatenate(list(parts)))
    return result


def diameters(pairs: Pairs, order: NDArray[np.int64]) -> Floats:
    """Entry s: the largest S_ir among the first s + 1 positions of `order`, or a bound on it."""
    backend, xp = pairs.backend, pairs.backend.xp
    from_pivot = pairs.from_pivot[order]
    reach = from_pivot + np.maximum.accumulate(np.append(0, from_pivot[:-1]))
    index = backend.to_device(order[:EXACT_DIAMETERS])
    place = xp.arange(len(index))

    def farthest_before(some: slice) -> Array:
        variances = pairs.variances(index[some], index[: some.stop])
        return (variances * (place[: some.stop] < place[some, None])).max(axis=1)

    parts = backend.map(farthest_before, spans(len(index), backend.pair_tile[0]))
    reach[: len(index)] = np.sqrt(backend.to_host(xp.concatenate(list(parts))))
    return np.maximum.accumulate(reach)


def _largest(xp: Array, tiles: list[Array], count: int) -> Array:
    joined = tiles[0] if len(tiles) == 1 else xp.concatenate(tiles, axis=1)
    cut = joined.shape[1] - count
    return xp.partition(joined, cut, axis=1)[:, cut:] if cut else joined


def _surely_beaten(pairs: Pairs, times: int, threshold: float) -> NDArray[np.bool_]:
    """Beaten by all of the `times` lowest, since S_ir <= S_i,pivot + S_pivot,r."""
    mean = pairs.paired.mean
    mean = mean - mean[times - 1]
    slack = (1 + _ROUNDING) * threshold * pairs.from_pivot / np.sqrt(pairs.count)
    return np.asarray(mean - slack > (mean + slack)[:times].max())


class _Statistics:
    """Q, a tile at a time. Equal means give 0, even where the difference has no variance."""

    def __init__(self, pairs: Pairs) -> None:
        mean = pairs.paired.mean
        self._pairs = pairs
        self._scaled = pairs.backend.to_device((mean - mean[0]) * np.sqrt(pairs.count))

    def tiles(self, positions: Array, rivals: Array) -> Array:
        for some in spans(len(rivals), self._pairs.backend.pair_tile[1]):
            variances = self._pairs.variances(positions, rivals[some])
            gaps = self._scaled[positions][:, None] - self._scaled[rivals[some]]
            variances += float(np.finfo(variances.dtype).tiny)
            with np.errstate(over="ignore"):
                tile = gaps.astype(variances.dtype, copy=False) / np.sqrt(variances)
            yield tile
