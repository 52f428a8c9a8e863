"""Plain calls and puts on a lognormal price: Black's formula, and the grid for early exercise."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.engines.black import SMALL, black
from gpurisk.engines.grid_terms import GridTerms
from gpurisk.problem import like
from gpurisk_backends import Array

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
                values[which] = self.value(which, spot[None, which])[0]
        return values

    def value(self, which: Integers, spot: Array, factor: Array = None) -> Array:
        """(k, len(which)) values, from spots and factors on volatility of that shape or (k, 1).

        The options in `which` must be all early, or none.
        """
        sign, strike, spread, growth, discount = like(self._numbers[:, which], spot)
        spread = spread if factor is None else spread * factor
        european = discount * black(spot * growth, strike, spread, sign)
        if not self.early[which[0]]:
            return european
        premiums, grids = self._grids
        moneyness = sign * (np.log(strike + SMALL) - np.log(spot + SMALL))
        premium = premiums(grids[which], moneyness, factor) * np.where(sign > 0, spot, strike)
        return np.maximum(european + np.maximum(premium, 0), sign * (spot - strike))

    @cached_property
    def _numbers(self) -> Floats:
        growth = np.exp((self.rate - self.dividend_yield) * self.years)
        spread, discount = self.vol * np.sqrt(self.years), np.exp(-self.rate * self.years)
        return np.stack([self.sign, self.strike, spread, growth, discount])

    @cached_property
    def _grids(self) -> "tuple[Premiums, Integers]":
        """The grids, and each option's among them. Those that differ only in strike share one."""
        from gpurisk.engines.premiums import Premiums  # brings the kernel, which few books need

        terms = np.stack([self.sign, self.vol, self.years, self.rate, self.dividend_yield])
        grids = np.zeros(len(self), np.int64)
        distinct, grids[self.early] = np.unique(terms[:, self.early], axis=1, return_inverse=True)
        return Premiums(GridTerms(*distinct)), grids
