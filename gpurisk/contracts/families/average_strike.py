"""Options that are struck at an average price."""

from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.contracts.families.asian import Averaged
from gpurisk.contracts.flows import Claim, Flows, State, Statistic
from gpurisk.contracts.option import SIGNS
from gpurisk.contracts.statistics import Sum
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class AverageStrike(Averaged):
    """A call or put on the last price, struck at the arithmetic or geometric `average` price.

    A seasoned trade gives `average_so_far`, over `past_fixings` or, if continuous, over the
    `elapsed` years.
    """

    right: str

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("right", self.right, SIGNS)

    def _claim(self, bare: Claim) -> Claim:
        claim, total = self._averaging(bare)
        return claim._replace(flows=StruckAtAverage(SIGNS[self.right], total))


@dataclass(frozen=True)
class StruckAtAverage(Flows):
    sign: float
    total: Sum

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return (self.total,)

    def at_maturity(self, state: State, level: Array) -> Array:
        return np.maximum(self.sign * (level - self.total.average(state)), 0.0)
