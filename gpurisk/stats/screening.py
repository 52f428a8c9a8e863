"""Screening by paired t-tests.

Scenario i is *beaten* by r when Q_ir = (mean_i - mean_r) / (S_ir / sqrt(n)) exceeds a threshold,
S_ir being the standard deviation of their difference. Low means are the ones to keep. All
functions take a sample that has been sorted by mean.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.simulation import Pairs
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array

# `margins` compares with this many of the lowest means, or twice the tail if that is more.
MOST_RIVALS = 4096
# `diameters` is exact for sets up to this size.
EXACT_DIAMETERS = 512
# The triangle inequality holds for exact numbers only.
_ROUNDING = 1e-6
# Where under this share of so many probes is beaten, all pairs would narrow an interval by little.
_SELDOM, _PROBES = 0.1, 512


def survivors(pairs: Pairs, times: int, threshold: float, most_pairs: float = math.inf) -> Flags:
    """Which scenarios are beaten fewer than `times` times, exactly as if all pairs were tested.

    The pivot of `pairs` should be the `times`-th scenario. Then a bound removes most scenarios
    unseen, and the others meet ever more rivals until they are out or too few rivals are left.
    With `most_pairs`, keeping a few more is taken to be better than a long wait: any that are
    undecided after so many comparisons survive, as do those of a rank where probes seldom go.
    """
    beaten, size = _surely_beaten(pairs, times, threshold), len(pairs.paired)
    first = times
    if most_pairs < math.inf and size > max(MOST_RIVALS, times):
        probes = _probes(times, size, _PROBES)
        asked = probes[~beaten[probes]]
        beaten[asked] = _beaten(pairs, asked, times, threshold, most_pairs)
        gains = np.diff(probes, prepend=times) * (beaten[probes] - _SELDOM)
        first = np.append(times, probes)[np.argmin(np.append(0, np.cumsum(gains)))]
    asked = first + np.flatnonzero(~beaten[first:])
    beaten[asked] = _beaten(pairs, asked, times, threshold, most_pairs)
    return ~beaten


def _beaten(pairs: Pairs, asked: Integers, times: int, threshold: float, most: float) -> Flags:
    backend, wins = pairs.backend, np.zeros(len(asked), np.int64)
    statistics, everyone = _Statistics(pairs), backend.xp.arange(len(pairs.paired))
    begin, end = 0, max(times, backend.pair_tile[1])
    while True:
        waiting = np.flatnonzero((wins < times) & (wins + asked - begin >= times))
        # The highest means are the likeliest to go, so they are the first to be afforded.
        costs = np.minimum(asked[waiting], end) - begin
        affordable = np.cumsum(costs[::-1])[::-1] <= most
        waiting, most = waiting[affordable], most - costs[affordable].sum()
        if not len(waiting):
            return wins >= times
        index = backend.to_device(positions := asked[waiting])

        def count(some: slice) -> Array:
            last = min(end, int(positions[some.stop - 1]))  # noqa: B023 (used in this round only)
            tiles = statistics.tiles(index[some], everyone[begin:last])  # noqa: B023
            return sum((tile > threshold).sum(axis=1) for tile in tiles)

        parts = backend.map(count, spans(len(waiting), backend.pair_tile[0]))
        wins[waiting] += backend.to_host(backend.xp.concatenate(list(parts)))
        begin, end = end, 2 * end


def _probes(first: int, size: int, count: int) -> Integers:
    """Up to `count` positions from `first` on, closest together next to the tail."""
    return np.unique(first + np.arange(count * (size > first)) ** 2 * (size - first) // count**2)


def margins(
    pairs: Pairs, times: int, ceiling: float = math.inf, probes: int | None = None
) -> Floats:
    """Each scenario's `times`-th largest Q: it is screened out at any threshold below that.

    The `times` lowest get minus infinity, and one that surely exceeds `ceiling` gets infinity.
    Beyond MOST_RIVALS scenarios this is a lower bound, so screening errs towards keeping.
    With `probes`, only so many are computed, each standing in for those up to the next.
    """
    backend, xp = pairs.backend, pairs.backend.xp
    result = np.full(len(pairs.paired), np.inf)
    result[:times] = -np.inf
    chosen = np.arange(times, len(result))
    if probes is not None:
        chosen = _probes(times, len(result), probes)
    waiting = chosen[~_surely_beaten(pairs, times, ceiling)[chosen]]
    statistics, index = _Statistics(pairs), backend.to_device(waiting)
    rivals = xp.arange(min(len(result), max(MOST_RIVALS, 2 * times)))
    # Rows in a task, so that their statistics take no more room than eight tiles.
    rows, columns = backend.pair_tile
    height = max(1, min(rows, 8 * rows * columns // len(rivals)))

    def margin(some: slice) -> Array:
        tiles = statistics.tiles(index[some], rivals[: int(waiting[some.stop - 1])])
        joined = xp.concatenate(list(tiles), axis=1)
        cut = joined.shape[1] - times
        joined.partition(cut, axis=1)
        return joined[:, cut].copy()

    if len(waiting):
        parts = backend.map(margin, spans(len(waiting), height))
        result[waiting] = backend.to_host(xp.concatenate(list(parts)))
    result[times:] = np.repeat(result[chosen], np.diff(chosen, append=len(result)))
    return result


def diameters(pairs: Pairs, order: Integers) -> Floats:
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


def _surely_beaten(pairs: Pairs, times: int, threshold: float) -> Flags:
    """Beaten by all of the `times` lowest, since S_ir <= S_i,pivot + S_pivot,r."""
    mean = pairs.paired.mean
    if threshold == math.inf:
        return np.zeros(len(mean), bool)
    mean = mean - mean[times - 1]
    slack = (1 + _ROUNDING) * threshold * pairs.from_pivot / np.sqrt(pairs.count)
    return np.asarray(mean - slack > (mean + slack)[:times].max())


class _Statistics:
    """Q, a tile at a time. Equal means give 0, even where the difference has no variance."""

    def __init__(self, pairs: Pairs) -> None:
        mean = pairs.paired.mean
        self._pairs = pairs
        self._scaled = pairs.backend.to_device((mean - mean[0]) * np.sqrt(pairs.count))

    def tiles(self, positions: Array, rivals: Array) -> Iterator[Array]:
        for some in spans(len(rivals), self._pairs.backend.pair_tile[1]):
            tile = self._pairs.variances(positions, rivals[some])
            limits = np.finfo(tile.dtype)
            own, other = (
                np.minimum(self._scaled[index], float(limits.max)).astype(tile.dtype)
                for index in (positions, rivals[some])
            )
            tile += float(limits.tiny)
            with np.errstate(over="ignore"):
                np.divide(own[:, None] - other, np.sqrt(tile, out=tile), out=tile)
            yield tile
