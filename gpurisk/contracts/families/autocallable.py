"""Notes on the worst of several performances, which end early if that is good."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Fixing, Flows, State, Statistic
from gpurisk.contracts.option import Monitored, check_truth, per_underlying
from gpurisk.contracts.statistics import FAR, Extreme, Survival
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_UNDERLYINGS
from gpurisk.market.assets import checked_rate
from gpurisk.market.dynamics import TINY
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class Autocallable(Monitored):
    """A note of notional 1 on the worst performer. Levels are fractions of `initial_spots`.

    At each fixing it pays `coupon` if the worst performance is at least `coupon_barrier`, and
    repays 1 and ends if that is at least `autocall_barrier`. Otherwise it repays 1 at maturity;
    but if the performance was at or below `barrier` on any fixing (or `knocked`, before today) and
    ends below `strike`, it repays performance / strike. `initial_spots` are today's by default,
    and `coupon_barrier` is `barrier`.
    """

    barrier: float
    coupon: float
    autocall_barrier: float = 1.0
    coupon_barrier: float | None = None
    strike: float = 1.0
    initial_spots: Sequence[float] | None = None
    knocked: bool = False

    _most_underlyings: ClassVar[int] = MAX_UNDERLYINGS

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._discrete:
            raise FieldError(
                "fixings", "is needed: the number of observation dates to come; or fixing_dates"
            )
        checked_rate("coupon", self.coupon)
        check_truth("knocked", self.knocked)
        checks.positive("strike", self.strike)
        checks.positive("autocall_barrier", self.autocall_barrier)
        for name in ("barrier", "autocall_barrier", "coupon_barrier", "strike"):
            level = getattr(self, name)
            if level is not None and checks.within(name, level, 0) > 5:
                raise FieldError(
                    name, f"is a fraction of the initial spot, such as 0.7, not {level:g}"
                )
        if self.initial_spots is not None:
            spots = per_underlying(self, "initial_spots", checks.positive)
            object.__setattr__(self, "initial_spots", spots)

    def _claim(self, bare: Claim) -> Claim:
        if bare.fixings and bare.fixings[-1] < bare.maturity:
            raise FieldError(
                "fixing_dates", "must end at maturity, which is the note's last observation"
            )
        initial = self.initial_spots or [member.spot for member in bare.members]
        coupon_barrier = self.barrier if self.coupon_barrier is None else self.coupon_barrier
        flows = Note(
            Survival(True, math.log(self.autocall_barrier)),
            self.coupon,
            math.log(max(coupon_barrier, TINY)),
            None if self.knocked else math.log(max(self.barrier, TINY / 2)),
            self.strike,
        )
        claim = self._watching(bare).weighted([1 / spot for spot in initial])
        return claim._replace(flows=flows, state=(1.0,) if self.knocked else (FAR, 1.0))


@dataclass(frozen=True)
class Note(Flows):
    """`log_barrier` is None once it has been hit."""

    combine = np.minimum

    survival: Survival
    coupon: float
    log_coupon_barrier: float
    log_barrier: float | None
    strike: float

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return (self.survival,) if self.log_barrier is None else (Extreme(False), self.survival)

    @property
    def pays_early(self) -> bool:
        return True

    def at_fixing(self, before: State, after: State, fixing: Fixing) -> Array:
        coupon = np.where(fixing.log_level >= self.log_coupon_barrier, self.coupon, 0.0)
        return before[-1] * coupon + (before[-1] - after[-1])

    def at_maturity(self, state: State, level: Array) -> Array:
        repaid = np.minimum(level * (1 / self.strike), 1.0)
        if self.log_barrier is not None:
            repaid = np.where(state[0] <= self.log_barrier, repaid, 1.0)
        return state[-1] * repaid

    def remaining(self, state: State) -> Flows | None:
        return self if state[-1] else None
