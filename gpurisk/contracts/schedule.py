"""Dates as times in years, and the steps that a path takes between them."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpurisk.arrays import Flags, Floats


def instant(time: ArrayLike) -> NDArray[np.float32]:
    """Times as the kernels compare them. Two dates that differ only by rounding are one."""
    return np.asarray(time, np.float32)


def passed(times: ArrayLike, now: float) -> int:
    """How many of the sorted `times` are at or before `now`."""
    return int(instant(times).searchsorted(instant(now), "right"))


@lru_cache(maxsize=4096)
def equally_spaced(first: float, last: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(first, last, count).tolist())


def refined(times: Floats, longest: float) -> Floats:
    """`times`, with equal steps put into each gap, from zero on, that exceeds `longest`."""
    gaps = np.diff(times, prepend=0.0)
    pieces = np.maximum(np.ceil(gaps / longest - 1e-9), 1).astype(np.int64)
    gap = np.repeat(np.arange(len(times)), pieces)
    still_to_go = np.cumsum(pieces)[gap] - 1 - np.arange(len(gap))
    return np.asarray(times[gap] - still_to_go * (gaps / pieces)[gap])


@lru_cache(maxsize=4096)
def steps_to(
    maturity: float, fixings: tuple[float, ...], continuous: bool, longest: float
) -> tuple[Floats, Flags]:
    """The time at which each step ends, and whether that is a fixing."""
    if not fixings and longest == math.inf:  # most of a listed book
        return np.array([maturity]), np.array([continuous])
    times = refined(np.array(fixings + (maturity,) * (fixings[-1:] != (maturity,))), longest)
    return times, np.isin(times, fixings) | continuous
