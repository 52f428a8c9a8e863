"""Calls and puts that a barrier ends or starts."""

import math
from dataclasses import dataclass

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Fixing, Flows, State, Statistic
from gpurisk.contracts.option import SIGNS, CallOrPut, Monitored, Vanilla, check_truth
from gpurisk.contracts.statistics import Survival
from gpurisk_backends import Array

BARRIER_TYPES = ("down-out", "down-in", "up-out", "up-in")


@dataclass(frozen=True, kw_only=True)
class Barrier(CallOrPut, Monitored):
    """A call or put that a touch of `barrier` ends or starts.

    A knock-out pays its `rebate` when hit, a knock-in at maturity if never hit. `knocked` says
    that the barrier was hit before today.
    """

    barrier: float
    barrier_type: str
    rebate: float = 0.0
    knocked: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("barrier", self.barrier)
        checks.one_of("barrier_type", self.barrier_type, BARRIER_TYPES)
        checks.within("rebate", self.rebate, 0)
        check_truth("knocked", self.knocked)

    def _claim(self, bare: Claim) -> Claim:
        direction, effect = self.barrier_type.split("-")
        flows = Knock(
            Vanilla(self.strike, SIGNS[self.right]),
            Survival(direction == "up", math.log(self.barrier)),
            knocks_in=float(effect == "in"),
            rebate=self.rebate,
            rebate_when_hit=effect == "out" and self.rebate > 0,
        )
        return self._watching(bare)._replace(flows=flows, state=(float(not self.knocked),))


@dataclass(frozen=True)
class Knock(Flows):
    """`knocks_in` is 1 or 0."""

    option: Vanilla
    survival: Survival
    knocks_in: float
    rebate: float
    rebate_when_hit: bool

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return (self.survival,)

    @property
    def pays_early(self) -> bool:
        return self.rebate_when_hit

    def at_fixing(self, before: State, after: State, fixing: Fixing) -> Array:
        return self.rebate * (before[0] - after[0])

    def at_maturity(self, state: State, level: Array) -> Array:
        held = self.knocks_in + (1 - 2 * self.knocks_in) * state[0]
        return held * self.option.exercised(level) + self.knocks_in * self.rebate * state[0]

    def remaining(self, state: State) -> Flows | None:
        return self if state[0] else self.option if self.knocks_in else None
