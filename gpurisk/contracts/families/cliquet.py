"""Sums of periods' returns, each floored and capped."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Fixing, Flows, State, Statistic
from gpurisk.contracts.option import Monitored
from gpurisk.contracts.position import optional
from gpurisk.errors import FieldError
from gpurisk_backends import Array

# From these sizes on, a return is taken for a percentage that has lost its sign.
_LARGEST = {
    "local_floor": 1, "local_cap": 1, "global_floor": 1, "global_cap": 5, "returns_so_far": 5
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Cliquet(Monitored):
    """Pays at maturity, on a notional of 1, the sum of the price's returns between fixings.

    Attributes
    ----------
    fixings
        The periods still to end, the present one among them.
    local_floor, local_cap
        Bounds on each period's return, as fractions.
    global_floor, global_cap
        Bounds on the sum. One of the two floors is needed; a `local_floor` of -1 is none.
    reset_price
        The price that the present period started at; today's spot by default.
    returns_so_far
        The sum of the bounded returns of the periods that are over.
    """

    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None
    reset_price: float | None = None
    returns_so_far: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._discrete:
            raise FieldError(
                "fixings", "is needed: the number of periods still to end; or fixing_dates"
            )
        optional(checks.positive, self, "reset_price")
        if self.first_fixing == 0 and self.reset_price is None:
            raise FieldError(
                "first_fixing",
                "is 0, which ends a period today; give its reset_price, or for a trade that "
                "starts today leave first_fixing empty",
            )
        for name, largest in _LARGEST.items():
            given = getattr(self, name)
            if given is not None and not -largest <= checks.finite(name, given) < largest:
                raise FieldError(name, f"is a fraction, such as 0.03 for 3%, not {given:g}")
        if self.local_floor is None and self.global_floor is None:
            raise FieldError(
                "local_floor", "or global_floor is needed; for neither, write a local_floor of -1"
            )
        for scope in ("local", "global"):
            floor, cap = self._bounds(scope)
            if floor > cap:
                raise FieldError(f"{scope}_cap", f"is {cap:g}, below the floor of {floor:g}")

    def _bounds(self, scope: str) -> tuple[float, float]:
        floor, cap = getattr(self, f"{scope}_floor"), getattr(self, f"{scope}_cap")
        return -math.inf if floor is None else floor, math.inf if cap is None else cap

    def _claim(self, bare: Claim) -> Claim:
        if bare.fixings[:1] == (0,) and self.reset_price is None:
            raise FieldError(
                "fixing_dates",
                "start today, which ends a period; give its reset_price, or for a trade that "
                "starts today leave that date out",
            )
        flows = Ratchet(Returns(*self._bounds("local")), *self._bounds("global"))
        state = math.log(self.reset_price or bare.members[0].spot), self.returns_so_far or 0.0
        return self._watching(bare)._replace(flows=flows, state=state)


@dataclass(frozen=True)
class Returns(Statistic):
    """The log level at the last fixing, and the sum of the bounded returns up to it."""

    floor: float
    cap: float

    @property
    def labels(self) -> tuple[str, ...]:
        return "log reset price", "returns so far"

    def observe(self, state: State, fixing: Fixing) -> State:
        period = np.exp(fixing.log_level - state[0]) - 1
        return fixing.log_level, state[1] + np.clip(period, self.floor, self.cap)


@dataclass(frozen=True)
class Ratchet(Flows):
    returns: Returns
    floor: float
    cap: float

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return (self.returns,)

    def at_maturity(self, state: State, level: Array) -> Array:
        return np.clip(state[1], self.floor, self.cap)
