"""Plain calls and puts on a lognormal price: Black's formula, and the grid for early exercise."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.option import Vanilla
from gpurisk.contracts.schedule import instant
from gpurisk.engines.black import SMALL, black
from gpurisk.engines.grid_terms import GridTerms
from gpurisk.errors import FieldError
from gpurisk_backends import Array
from gpurisk_backends.compiler.tables import on_host, take

if TYPE_CHECKING:
    from gpurisk.engines.premiums import Premiums


@dataclass(frozen=True, eq=False)
class Vanillas:
    """Arrays of one length. `sign` is 1 for a call, and `early` marks those that need the grid."""

    sign: Floats
    strike: Floats
    years: Floats
    vol: Floats
    rate: Floats
    dividend_yield: Floats
    early: Flags

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, which: Any) -> "Vanillas":
        return Vanillas(*(getattr(self, field.name)[which] for field in fields(self)))

    def at_vols(self, vol: Floats) -> "Vanillas":
        return replace(self, vol=vol)

    def today(self, spot: Floats) -> Floats:
        """Each option's value, at a spot of its own."""
        values = np.empty(len(self))
        for which in (np.flatnonzero(self.early), np.flatnonzero(~self.early)):
            if len(which):
                values[which] = self.value(which, spot[which])
        return values

    def value(self, which: Any, spot: Array, factor: Array = None) -> Array:
        """The values of the options `which`, with each volatility times `factor`.

        The arguments are host arrays that broadcast, or a column and nodes. If one of the options
        is early, all are taken to be.
        """
        sign, strike, spread, owed, kept = (take(row, which) for row in self._numbers)
        spread = spread if factor is None else spread * factor
        european = kept * black(spot, owed, spread, sign)
        if not on_host(take(self.early, which)).any():
            return european
        premiums, grids = self._grids
        moneyness = sign * (np.log(strike + SMALL) - np.log(spot + SMALL))
        premium = premiums(take(grids, which), moneyness, factor) * np.where(sign > 0, spot, strike)
        return np.maximum(european + np.maximum(premium, 0), sign * (spot - strike))

    def prepare(self, least: float | None, most: float | None) -> tuple[int, int]:
        """Solve the grids that a kernel will read for factors in this range, or with no factor.

        The result changes whenever the grids do.
        """
        return self._grids[0].prepare(least, most) if self.early.any() else (0, 0)

    @cached_property
    def _numbers(self) -> Floats:
        """The carry goes on the strike, so that options on one spot share its logarithm."""
        owed = self.strike * np.exp((self.dividend_yield - self.rate) * self.years)
        spread, kept = self.vol * np.sqrt(self.years), np.exp(-self.dividend_yield * self.years)
        return np.stack([self.sign, self.strike, spread, owed, kept])

    @cached_property
    def _grids(self) -> "tuple[Premiums, Integers]":
        """The grids, and each option's among them. Those that differ only in strike share one."""
        from gpurisk.engines.premiums import Premiums  # brings the kernel, which few books need

        terms = np.stack([self.sign, self.vol, self.years, self.rate, self.dividend_yield])
        grids = np.zeros(len(self), np.int64)
        distinct, grids[self.early] = np.unique(terms[:, self.early], axis=1, return_inverse=True)
        return Premiums(GridTerms(*distinct)), grids


def is_vanilla(claim: Claim) -> bool:
    """Whether it is a plain call or put on one lognormal price."""
    member, flows = claim.members[0], claim.flows
    plain = type(flows) is Vanilla and flows.strike >= 0
    return plain and len(claim.members) == 1 and member.weight == 1 and member.model is None


def check_engine(contract: Contract) -> Contract:
    """A mark will give the option a lognormal volatility of its own."""
    model = contract.claim and contract.claim.members[0].model
    if model and contract.position.mark is None and contract.early:
        raise FieldError(
            "vol",
            f"or mark is needed: early exercise is valued at a lognormal volatility, and not under "
            f"the asset's {type(model).__name__} model",
        )
    return contract


def vanillas_of(contracts: Sequence[Contract], now: float = 0.0) -> tuple[Vanillas, Floats]:
    """The options at the time `now`, and today's spots. One that has expired has no time left."""
    claims: list[Any] = [contract.claim for contract in contracts]
    rows = [
        (c.flows.sign, c.flows.strike, c.maturity, one.vol, c.rate, c.rate - one.carry, one.spot)
        for c in claims
        for one in c.members
    ]
    sign, strike, maturity, vol, rate, dividend_yield, spot = np.array(rows).reshape(-1, 7).T.copy()
    running = instant(maturity) > instant(now)
    early = np.array([contract.early for contract in contracts], bool) & running
    return Vanillas(
        sign, strike, (maturity - now) * running, vol, rate, dividend_yield, early
    ), spot
