"""What a contract pays: a state machine over its fixings, written once as array functions.

The same functions run on plain numbers for today's fixing, in the kernel that carries a contract to
the horizon, and in the one that takes it from there to maturity. In a kernel every number among a
contract's terms is a column, so only its truths, functions and Nones may be branched on.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpurisk.arrays import Flags, Floats
from gpurisk.contracts.schedule import steps_to
from gpurisk.market.assets import Heston, Merton
from gpurisk.market.dynamics import TINY, longest_step, own_draws
from gpurisk_backends import Array

# The values of some statistics, one after another.
State = tuple[Array, ...]

# Cash that is due on a touch is paid in mid-step, which misstates it by at most half of this.
_INTEREST_PER_STEP = 0.002


class Fixing:
    """The *level* that a contract follows, on one of its dates: its weighted prices, combined.

    Each price is its start times the exponential of its growth. Only what is asked for is computed.
    """

    def __init__(
        self, combine: Callable[..., Array], starts: Sequence[Array], growths: Sequence[Array] = ()
    ) -> None:
        self._combine, self._starts, self._growths = combine, starts, growths

    @cached_property
    def level(self) -> Array:
        grown = (start * np.exp(g) for start, g in zip(self._starts, self._growths, strict=True))
        return reduce(self._combine, grown if self._growths else self._starts)

    @cached_property
    def log_level(self) -> Array:
        if self._combine is np.add or not self._growths:
            return np.log(np.maximum(self.level, TINY))
        pairs = zip(self._starts, self._growths, strict=True)
        return reduce(self._combine, (np.log(np.maximum(s, TINY)) + g for s, g in pairs))

    def extreme(self, highest: bool) -> Array:
        """The highest or lowest log level here; under continuous watch, since the last step."""
        return self.log_level

    def touches(self, up: bool, log_barrier: Array) -> Array:
        """The chance of that: 0 or 1, unless the path between steps is left open."""
        seen = self.extreme(up)
        return np.where(seen >= log_barrier if up else seen <= log_barrier, 1.0, 0.0)


@dataclass(frozen=True)
class Statistic(ABC):
    """A running summary of the level: as many numbers as it has `labels`, which name columns."""

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]: ...

    @abstractmethod
    def observe(self, state: State, fixing: Fixing) -> State: ...

    def carried(self, today: State) -> "tuple[Statistic, State]":
        """What a scenario holds for it, and where that starts. Equal ones share their columns."""
        return self, today

    def resumed(self, today: State, carried: State) -> State:
        return carried

    @property
    def asks_for_highest(self) -> bool | None:
        """Which `Fixing.extreme` it takes, if any. Under continuous watch that costs a draw."""
        return None


@dataclass(frozen=True)
class Flows(ABC):
    # Joins the weighted prices into the level.
    combine: ClassVar[Any] = np.maximum

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return ()

    @property
    def pays_early(self) -> bool:
        """Whether it has an `at_fixing`."""
        return False

    def at_fixing(self, before: State, after: State, fixing: Fixing) -> Array:
        return 0.0

    @abstractmethod
    def at_maturity(self, state: State, level: Array) -> Array: ...

    def remaining(self, state: State) -> "Flows | None":
        """What is left after today's fixing: itself, flows with no statistics, or nothing."""
        return self

    def parts(self, state: Sequence[Any]) -> Iterator[tuple[Statistic, State]]:
        rest = iter(state)
        for statistic in self.statistics:
            yield statistic, tuple(next(rest) for _ in statistic.labels)

    def observe(self, state: State, fixing: Fixing) -> tuple[State, Array]:
        """The state after a fixing, and the cash that is paid there."""
        after = tuple(x for each, own in self.parts(state) for x in each.observe(own, fixing))
        return after, self.at_fixing(state, after, fixing) if self.pays_early else 0.0


class Member(NamedTuple):
    """An underlying as one position prices it. `carry` is the growth of its expected price."""

    asset: str
    spot: float
    weight: float
    vol: float
    carry: float
    model: Heston | Merton | None


class Claim(NamedTuple):
    """One unit's flows on its members, with the statistics' `state` today. Times are in years."""

    members: tuple[Member, ...]
    rate: float
    maturity: float
    flows: Flows
    state: tuple[float, ...] = ()
    fixings: tuple[float, ...] = ()
    continuous: bool = False

    def weighted(self, weights: Sequence[float]) -> "Claim":
        pairs = zip(self.members, weights, strict=True)
        return self._replace(members=tuple(member._replace(weight=w) for member, w in pairs))

    @property
    def draws_per_step(self) -> int:
        """One for each member's price; then each member's own; then one for an extreme."""
        sides = (statistic.asks_for_highest for statistic in self.flows.statistics)
        extreme = self.continuous and any(side is not None for side in sides)
        return sum(1 + own_draws(member.model) for member in self.members) + extreme

    @property
    def longest_step(self) -> float:
        longest = min(longest_step(member.model, self.continuous) for member in self.members)
        early = self.continuous and self.flows.pays_early and self.rate
        return min(longest, _INTEREST_PER_STEP / abs(self.rate) if early else math.inf)

    @property
    def steps(self) -> tuple[Floats, Flags]:
        """The time at which each step ends, and whether that is a fixing."""
        return steps_to(self.maturity, self.fixings, self.continuous, self.longest_step)


def payment_time(continuous: bool, step_start: Array, step_end: Array) -> Array:
    return 0.5 * (step_start + step_end) if continuous else step_end
