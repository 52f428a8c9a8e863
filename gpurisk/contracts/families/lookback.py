"""Options on the highest or the lowest price."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Flows, State, Statistic
from gpurisk.contracts.option import Monitored
from gpurisk.contracts.position import optional
from gpurisk.contracts.statistics import Extreme
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class Lookback(Monitored):
    """With a `strike`, a call on the maximum or a put on the minimum.

    With none the strike floats: a call buys at the minimum, and a put sells at the maximum.
    `extreme_so_far` is today's spot by default.
    """

    right: str
    strike: float | None = None
    extreme_so_far: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("right", self.right, ("call", "put"))
        optional(checks.positive, self, "strike")
        optional(checks.positive, self, "extreme_so_far")

    def _claim(self, bare: Claim) -> Claim:
        floating = self.strike is None
        flows = Hindsight(
            Extreme((self.right == "call") != floating), self.strike or 0.0, floating * 1.0
        )
        start = math.log(self.extreme_so_far or bare.members[0].spot)
        return self._watching(bare)._replace(flows=flows, state=(start,))


@dataclass(frozen=True)
class Hindsight(Flows):
    """The extreme's distance beyond `strike`; or where `floating` is 1, beyond the last level."""

    extreme: Extreme
    strike: float
    floating: float

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return (self.extreme,)

    def at_maturity(self, state: State, level: Array) -> Array:
        excess = np.exp(state[0]) - self.strike - self.floating * level
        return np.maximum(excess if self.extreme.highest else -excess, 0.0)
