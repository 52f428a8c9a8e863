"""Options on one price at one time."""

from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.contracts.flows import Claim, Flows, State
from gpurisk.contracts.option import SIGNS, CallOrPut, Vanilla
from gpurisk.contracts.position import optional
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class European(CallOrPut):
    """A call or put.

    >>> European(underlying="ACME", right="put", strike=95, maturity=0.5, quantity=-100).strike
    95
    """

    def _claim(self, bare: Claim) -> Claim:
        return bare._replace(flows=Vanilla(self.strike, SIGNS[self.right]))


@dataclass(frozen=True, kw_only=True)
class American(CallOrPut):
    """A call or put that can be exercised at any time."""

    _claim = European._claim


@dataclass(frozen=True, kw_only=True)
class Digital(CallOrPut):
    """Pays `cash` if it ends in the money; with no `cash`, it pays the asset."""

    cash: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        optional(checks.finite, self, "cash")

    def _claim(self, bare: Claim) -> Claim:
        paid = (0.0, 1.0) if self.cash is None else (self.cash, 0.0)
        return bare._replace(flows=Binary(self.strike, SIGNS[self.right], *paid))


@dataclass(frozen=True)
class Binary(Flows):
    strike: float
    sign: float
    cash: float
    shares: float

    def at_maturity(self, state: State, level: Array) -> Array:
        return np.where(self.sign * (level - self.strike) > 0, self.cash + self.shares * level, 0.0)
