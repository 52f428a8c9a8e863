"""Options on an average price."""

import math
from dataclasses import dataclass

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Flows, State, Statistic
from gpurisk.contracts.option import SIGNS, CallOrPut, Monitored, Vanilla
from gpurisk.contracts.position import optional
from gpurisk.contracts.schedule import equally_spaced
from gpurisk.contracts.statistics import Sum
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_YEARS
from gpurisk_backends import Array

# Fixings that stand in for a continuous average.
_AVERAGING_DATES = 32


@dataclass(frozen=True, kw_only=True)
class Averaged(Monitored):
    """On the arithmetic or geometric `average` price.

    A seasoned trade gives `average_so_far`, over `past_fixings` or, if continuous, over the
    `elapsed` years.
    """

    average: str = "arithmetic"
    average_so_far: float | None = None
    past_fixings: int | None = None
    elapsed: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("average", self.average, ("arithmetic", "geometric"))
        optional(checks.positive, self, "average_so_far")
        optional(lambda name, value: checks.whole(name, value, 0), self, "past_fixings")
        optional(lambda name, value: checks.within(name, value, 0, MAX_YEARS), self, "elapsed")
        past, other = ("past_fixings", "elapsed") if self._discrete else ("elapsed", "past_fixings")
        if getattr(self, other):
            kind = "fixings" if self._discrete else "a continuous average"
            raise FieldError(other, f"does not go with {kind}; use {past}")
        if bool(getattr(self, past)) != (self.average_so_far is not None):
            raise FieldError("average_so_far", f"and {past} go together; give both or neither")

    def _averaging(self, bare: Claim) -> tuple[Claim, Sum]:
        """With the fixings to come, and with the past's share of the average as its state."""
        if fixings := self._watching(bare).fixings:
            past, ahead = float(self.past_fixings or 0), float(len(fixings))
        else:
            # These dates give the mean log price its exact continuous mean and variance.
            margin = bare.maturity / (2 * _AVERAGING_DATES + 2)
            fixings = equally_spaced(margin, bare.maturity - margin, _AVERAGING_DATES)
            past, ahead = self.elapsed or 0, bare.maturity
        geometric, so_far = self.average == "geometric", self.average_so_far or 1.0
        start = past / (past + ahead) * (math.log(so_far) if geometric else so_far)
        total = Sum(ahead / (past + ahead) / len(fixings), of_logs=geometric)
        return bare._replace(fixings=fixings, state=(start,)), total


@dataclass(frozen=True, kw_only=True)
class Asian(Averaged, CallOrPut):
    """A call or put on the arithmetic or geometric `average` price.

    A seasoned trade gives `average_so_far`, over `past_fixings` or, if continuous, over the
    `elapsed` years.
    """

    def _claim(self, bare: Claim) -> Claim:
        claim, total = self._averaging(bare)
        return claim._replace(flows=AveragePrice(Vanilla(self.strike, SIGNS[self.right]), total))


@dataclass(frozen=True)
class AveragePrice(Flows):
    option: Vanilla
    total: Sum

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return (self.total,)

    def at_maturity(self, state: State, level: Array) -> Array:
        return self.option.exercised(self.total.average(state))
