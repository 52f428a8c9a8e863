"""The running statistics that several contracts use."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.contracts.flows import Fixing, State, Statistic
from gpurisk.market.dynamics import TINY
from gpurisk_backends import Array

# A log level that is never reached.
FAR = -math.log(TINY)


@dataclass(frozen=True)
class Sum(Statistic):
    """Of the level, or of its logarithm, times `weight`."""

    weight: float
    of_logs: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        return (f"{'log ' * self.of_logs}fixings so far",)

    def observe(self, state: State, fixing: Fixing) -> State:
        return (state[0] + self.weight * (fixing.log_level if self.of_logs else fixing.level),)

    def average(self, state: State) -> Array:
        """Once every fixing is in."""
        return np.exp(state[0]) if self.of_logs else state[0]

    def carried(self, today: State) -> tuple[Statistic, State]:
        return self, (0.0,)

    def resumed(self, today: State, carried: State) -> State:
        return (today[0] + carried[0],)


@dataclass(frozen=True)
class Extreme(Statistic):
    """The highest or the lowest log level."""

    highest: bool

    @property
    def labels(self) -> tuple[str, ...]:
        return ("log maximum" if self.highest else "log minimum",)

    @property
    def asks_for_highest(self) -> bool:
        return self.highest

    def observe(self, state: State, fixing: Fixing) -> State:
        return self.resumed(state, (fixing.extreme(self.highest),))

    def carried(self, today: State) -> tuple[Statistic, State]:
        return self, (-FAR if self.highest else FAR,)

    def resumed(self, today: State, carried: State) -> State:
        return ((np.maximum if self.highest else np.minimum)(today[0], carried[0]),)


@dataclass(frozen=True)
class Survival(Statistic):
    """The chance that the level has not touched a barrier."""

    up: bool
    log_barrier: float

    @property
    def labels(self) -> tuple[str, ...]:
        return ("survival",)

    def observe(self, state: State, fixing: Fixing) -> State:
        return (state[0] * (1 - fixing.touches(self.up, self.log_barrier)),)

    def carried(self, today: State) -> tuple[Statistic, State]:
        """The extreme serves all barriers on one side, and a surface can follow it."""
        return Extreme(self.up).carried(today)

    def resumed(self, today: State, carried: State) -> State:
        short = carried[0] < self.log_barrier if self.up else carried[0] > self.log_barrier
        return (np.where(short, today[0], 0.0),)
