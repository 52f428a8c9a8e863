"""The terms that several families of options share, and the payout of a call or put."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpurisk import checks
from gpurisk.contracts.dates import Dates, checked_dates
from gpurisk.contracts.flows import Claim, Flows, State
from gpurisk.contracts.position import Derivative, Position, underlyings
from gpurisk.contracts.schedule import equally_spaced
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_FIXINGS, MAX_YEARS
from gpurisk.market.assets import checked_vol
from gpurisk_backends import Array

SIGNS = {"call": 1.0, "put": -1.0}


@dataclass(frozen=True)
class Vanilla(Flows):
    """A call (`sign` 1) or put (-1) on the level at maturity."""

    strike: float
    sign: float

    def at_maturity(self, state: State, level: Array) -> Array:
        return self.exercised(level)

    def exercised(self, price: Array) -> Array:
        return np.maximum(self.sign * (price - self.strike), 0.0)


@dataclass(frozen=True, kw_only=True)
class Option(Derivative):
    """`vol`, one for each underlying, replaces the asset's and stays with the position."""

    vol: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vol is not None:
            vols = per_underlying(self, "vol", checked_vol)
            object.__setattr__(self, "vol", vols if self._most_underlyings > 1 else vols[0])


@dataclass(frozen=True, kw_only=True)
class CallOrPut(Option):
    right: str
    strike: float

    _lowest_strike: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("right", self.right, ("call", "put"))
        checks.within("strike", self.strike, self._lowest_strike)


@dataclass(frozen=True, kw_only=True)
class Monitored(Option):
    """Watched on `fixing_dates`, on `fixings` equally spaced dates, or else continuously.

    Either is for those still to come. `fixing_dates` are rising dates or years, up to maturity.
    Equal ones run from `first_fixing`, one spacing from today by default, to maturity.
    """

    fixings: int | None = None
    first_fixing: float | None = None
    fixing_dates: Dates | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixing_dates is not None:
            dates = checked_dates("fixing_dates", self.fixing_dates)
            object.__setattr__(self, "fixing_dates", dates)
            if self.first_fixing is not None or self.fixings not in (None, len(dates)):
                cure = "leave fixings and first_fixing empty"
                raise FieldError("fixing_dates", f"are a whole schedule of {len(dates)}; {cure}")
        if self.fixings is not None:
            fixings = checks.whole("fixings", self.fixings, 1, MAX_FIXINGS)
            object.__setattr__(self, "fixings", fixings)
        if self.first_fixing is not None:
            checks.within("first_fixing", self.first_fixing, 0, self.maturity or MAX_YEARS)
            if self.fixings is None:
                raise FieldError(
                    "first_fixing", "needs fixings; continuous monitoring starts today"
                )

    @property
    def _discrete(self) -> bool:
        return self.fixings is not None or self.fixing_dates is not None

    def _watching(self, bare: Claim) -> Claim:
        """`bare` has the times of any `fixing_dates`."""
        count, first, end = self.fixings, self.first_fixing, bare.maturity
        if bare.fixings:
            return bare
        if count is None:
            return bare._replace(continuous=True)
        if first is not None and (first >= end if count > 1 else not math.isclose(first, end)):
            place = "before maturity" if count > 1 else "maturity itself, as there is one fixing"
            raise FieldError("first_fixing", f"is {first:g}, but must be {place} ({end:g})")
        start = end / count if first is None or count == 1 else first
        return bare._replace(fixings=equally_spaced(start, end, count))


def check_truth(name: str, value: object) -> None:
    # The text "no" would count as true.
    if value not in (True, False):
        raise FieldError(name, f"must be True or False, not {value!r}")


def per_underlying(
    position: Position, name: str, check: Callable[[str, object], float]
) -> tuple[float, ...]:
    given, count = getattr(position, name), len(underlyings(position))
    is_list = hasattr(given, "__len__") and not isinstance(given, str)
    values = tuple(check(name, value) for value in (given if is_list else [given]))
    if len(values) != count:
        raise FieldError(name, f"has {len(values)} for {count} underlyings; give one for each")
    return values
