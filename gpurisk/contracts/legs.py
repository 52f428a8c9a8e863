"""The few pieces that every contract is made of. `gpurisk_backends.table` says what each does."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpurisk.arrays import Floats
from gpurisk.market.assets import Heston, Merton
from gpurisk_backends.table import LARGEST, MINIMUM, NO_STATISTIC

NO_GATE = 1e30
# Lognormal steps are exact. These bound the others' bias; docs/models.md gives its size.
_HESTON_STEP, _REVERSION_PER_STEP = 1 / 32, 0.25
_JUMPS_PER_STEP = 0.5
_WATCHED_STEP = 1 / 64
# A rebate is paid in mid-step, which misstates it by at most half of this.
_INTEREST_PER_STEP = 0.002


class Member(NamedTuple):
    """An underlying as one position prices it. `carry` is the growth of its expected price."""

    asset: str
    spot: float
    weight: float
    vol: float
    carry: float
    model: Heston | Merton | None


@dataclass(frozen=True)
class Fixings:
    """Equally spaced dates, each with the same `weight` in an average."""

    first: float
    last: float
    count: int
    weight: float = 1.0

    @property
    def times(self) -> Floats:
        return np.linspace(self.first, self.last, self.count)


class Leg(NamedTuple):
    """One unit's simulated flows. The fields are those of the table's LEG record."""

    members: tuple[Member, ...]
    rate: float
    maturity: float
    fixings: Fixings | None = None
    combine: int = LARGEST
    continuous: bool = False
    statistic: int = NO_STATISTIC
    statistic_start: float = 0.0
    barrier_side: int = 0
    log_barrier: float = 0.0
    hit_cash: float = 0.0
    coupon: float = 0.0
    log_coupon_level: float = 0.0
    level_weight: float = 1.0
    statistic_weight: float = 0.0
    strike: float = 0.0
    sign: float = 1.0
    slope: float = 1.0
    cash: float = 0.0
    gate: float = NO_GATE
    alive_weight: float = 1.0
    dead_weight: float = 0.0
    survival_cash: float = 0.0
    # A forward or future: `slope` times the price plus `cash`, whose value needs no model.
    linear: bool = False

    @property
    def watches_path(self) -> bool:
        return self.statistic != NO_STATISTIC or self.barrier_side != 0

    @property
    def draws_per_step(self) -> int:
        extreme = self.continuous and self.statistic >= MINIMUM
        return sum(1 + own_draws(member.model) for member in self.members) + extreme

    @property
    def longest_step(self) -> float:
        longest = min(longest_step(member.model, self.continuous) for member in self.members)
        if self.continuous and self.hit_cash and self.rate:
            return min(longest, _INTEREST_PER_STEP / abs(self.rate))
        return longest

    @property
    def steps(self) -> tuple[Floats, Floats]:
        """The time at which each step ends, and its weight: zero unless it is a fixing."""
        return _steps(self.fixings, self.maturity, self.continuous, self.longest_step)


def own_draws(model: Heston | Merton | None) -> int:
    """Normals that a step takes beyond the one that moves the price."""
    return 0 if model is None else 1 if isinstance(model, Heston) else 2


def longest_step(model: Heston | Merton | None, watched: bool = False) -> float:
    if model is None:
        return math.inf
    if isinstance(model, Heston):
        longest = _REVERSION_PER_STEP / max(model.kappa, _REVERSION_PER_STEP / _HESTON_STEP)
    else:
        longest = _JUMPS_PER_STEP / model.intensity if model.intensity else math.inf
    return min(longest, _WATCHED_STEP) if watched else longest


def instant(time: ArrayLike) -> NDArray[np.float32]:
    """Times as the kernels compare them. Two dates that differ only by rounding are one."""
    return np.asarray(time, np.float32)


def passed(times: Floats, now: float) -> int:
    """How many of the sorted `times` are at or before `now`."""
    return int(instant(times).searchsorted(instant(now), "right"))


def refined(times: Floats, longest: float) -> Floats:
    """`times`, with equal steps put into each gap, from zero on, that exceeds `longest`."""
    gaps = np.diff(times, prepend=0.0)
    pieces = np.maximum(np.ceil(gaps / longest - 1e-9), 1).astype(np.int64)
    gap = np.repeat(np.arange(len(times)), pieces)
    still_to_go = np.cumsum(pieces)[gap] - 1 - np.arange(len(gap))
    return np.asarray(times[gap] - still_to_go * (gaps / pieces)[gap])


@lru_cache(maxsize=4096)
def _steps(
    fixings: Fixings | None, maturity: float, continuous: bool, longest: float
) -> tuple[Floats, Floats]:
    if fixings is None and longest == math.inf:  # most of a listed book
        return np.array([maturity]), np.array([float(continuous)])
    dates = np.empty(0) if fixings is None else fixings.times
    ends_on_a_fixing = fixings is not None and fixings.last == maturity
    times = refined(dates if ends_on_a_fixing else np.append(dates, maturity), longest)
    if fixings is None:
        return times, np.full(len(times), float(continuous))
    return times, np.where(np.isin(times, dates), fixings.weight, 0.0)
