"""Positions whose value needs no volatility."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Flows, State
from gpurisk.contracts.position import Derivative, Position
from gpurisk.errors import FieldError
from gpurisk_backends import Array


@dataclass(frozen=True)
class Linear(Flows):
    """`shares` times the price, plus `cash`. Its value needs no model."""

    shares: float
    cash: float

    def at_maturity(self, state: State, level: Array) -> Array:
        return self.shares * level + self.cash


@dataclass(frozen=True, kw_only=True)
class Stock(Position):
    """Shares. Dividends are reinvested in them. A `mark` is today's spot."""


@dataclass(frozen=True, kw_only=True)
class Forward(Derivative):
    """Pays the price less `strike` at maturity."""

    strike: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.within("strike", self.strike, 0)

    def _claim(self, bare: Claim) -> Claim:
        return bare._replace(flows=Linear(1.0, -self.strike))


@dataclass(frozen=True, kw_only=True)
class Future(Derivative):
    """Settled daily, so it is worth nothing today and gains the change in the futures price.

    `mark` and `price` are futures prices, and `multiplier` is the money that a point is worth.

    >>> Future(underlying="SPX", expiry="2024-06-21", quantity=-2, multiplier=50, mark=5186.25).mark
    5186.25
    """


@dataclass(frozen=True, kw_only=True)
class Cash(Position):
    """The amount `quantity`, negative if borrowed. It earns the rate, so it has no risk."""

    underlying: Sequence[str] = ()

    _most_underlyings: ClassVar[int] = 0


@dataclass(frozen=True, kw_only=True)
class Bond(Derivative):
    """A bill, which repays the face `quantity` at maturity. `mark` is the price of a face of 1."""

    underlying: Sequence[str] = ()
    coupon: float = 0.0

    _most_underlyings: ClassVar[int] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.finite("coupon", self.coupon):
            raise FieldError(
                "coupon",
                "is not supported, as rates stand still and a bond's risk would be missed; "
                "only a bill, which has no coupon, can be valued",
            )


def quoted_value(position: Position) -> float | None:
    """By its own quote, if it has one. A future counts at its notional."""
    unit = position.price if position.mark is None else position.mark
    if isinstance(position, Cash) or (unit is None and isinstance(position, Bond)):
        unit = 1.0
    return None if unit is None else unit * position.quantity * position.multiplier
