"""Rounds of tests and further payoffs, on the dates that are still in doubt (§4)."""

from collections.abc import Callable

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.breach.jumps import CLEAR_SCORE
from gpurisk.breach.paths import Paths

# Of some paths, those that need more payoffs, and the counts that their dates should reach.
Wishes = Callable[[Integers], tuple[Integers, Integers]]

_MOST_ROUNDS = 64
# Doubling keeps to the looks that the tests allow for. A noisy score deserves no more than this.
_LEAST_GROWTH, _MOST_GROWTH = 2, 4


def settle(paths: Paths, payoffs: int, error_rate: float, most_each: int | None = None) -> None:
    """Spend up to `payoffs` on settling open paths, none of which may pass `most_each` in all."""

    def wishes(rows: Integers) -> tuple[Integers, Integers]:
        rows = paths.still_open(rows, error_rate)
        scores, count = paths.scores[rows], paths.count[rows]
        critical = paths.critical(rows, error_rate)
        breaching = (scores > 0).any(axis=1, keepdims=True)
        doubtful = np.where(breaching, paths.leaders(rows), scores >= -critical)
        extra = doubtful * (_deciding_count(count, scores, critical) - count)
        if most_each is not None:
            room = most_each - count.sum(axis=1, keepdims=True)
            asked = np.maximum(extra.sum(axis=1, keepdims=True), 1)
            extra = (extra * np.minimum(1, (room + 1) // 2 / asked)).astype(np.int64)
        return rows, count + extra

    _in_rounds(paths, np.arange(len(paths)), payoffs, wishes)


def date_breaches(paths: Paths, payoffs: int) -> None:
    """Spend up to `payoffs` on the unclear dates that come before a path's breach.

    The date with the highest score is left alone, so that no path's verdict changes.
    """

    def wishes(rows: Integers) -> tuple[Integers, Integers]:
        scores, count = paths.scores[rows], paths.count[rows]
        anchors = scores >= np.minimum(scores.max(axis=1, keepdims=True), CLEAR_SCORE)
        unclear = (np.cumsum(anchors, axis=1) == 0) & (scores > -CLEAR_SCORE)
        wanted = np.where(unclear, _deciding_count(count, scores, CLEAR_SCORE), count)
        busy = unclear.any(axis=1)
        return rows[busy], wanted[busy]

    _in_rounds(paths, np.flatnonzero(paths.breaches()), payoffs, wishes)


def _deciding_count(count: Integers, scores: Floats, critical: Floats | float) -> Integers:
    """The count at which each score would reach `critical`: it goes as (sigma / mu) squared."""
    hopeless = abs(scores) <= critical / np.sqrt(_MOST_GROWTH)
    ratio = np.divide(critical, scores, out=np.full(scores.shape, np.inf), where=~hopeless)
    return np.asarray(np.ceil(count * np.clip(ratio**2, _LEAST_GROWTH, _MOST_GROWTH)), np.int64)


def _in_rounds(paths: Paths, rows: Integers, payoffs: int, wishes: Wishes) -> None:
    left = payoffs
    for _ in range(_MOST_ROUNDS):
        rows, wanted = wishes(rows)
        # Half is held back for the dates that this round's payoffs will bring into doubt.
        allowance = left // 2 if 8 * left > payoffs else left
        extra = _levelled(paths.count[rows], wanted, allowance)
        if not extra.any():
            return
        paths.add(rows, extra)
        left -= int(extra.sum())
        if 100 * left < payoffs:
            return


def _levelled(count: Integers, wanted: Integers, allowance: int) -> Integers:
    """Payoffs that raise `count` towards `wanted`, up to the highest affordable common level."""
    growing = wanted > count
    have, want = count[growing], wanted[growing]
    asked, low, high = want - have, 0, int(want.max(initial=0))
    if asked.sum() <= allowance:
        low = high
    while low < high:
        level = (low + high + 1) // 2
        affordable = np.minimum(np.maximum(level - have, 0), asked).sum() <= allowance
        low, high = (level, high) if affordable else (low, level - 1)
    return np.asarray(np.clip(low, count, wanted) - count)
