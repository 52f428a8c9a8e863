"""Adjusted closes, which travel with a DataFrame of closes from the files to calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats

_KEY = "gpurisk"
# Today's price may be added by hand, but a longer stretch has adjustments of its own.
_MOST_ADDED_DAYS = 5


@dataclass(frozen=True, eq=False)
class Closes:
    """One asset as it was read: oldest first, on the dates that have a close."""

    dates: NDArray[np.datetime64]
    close: Floats
    adjusted: Floats | None
    file: str
    note: str

    def with_adjusted(self, adjusted: Floats) -> "Closes":
        if np.isnan(adjusted).all():
            return replace(self, note="spot and returns from the close, as none is adjusted")
        return replace(self, adjusted=adjusted)

    def adjusted_like(self, earlier: "Closes") -> "Closes":
        """For closes that have been read before, and are read again from their DataFrame."""
        if not earlier.matches(self.dates, self.close):
            return self
        adjusted = None if earlier.adjusted is None else earlier.adjust(self.dates, self.close)
        return replace(earlier, dates=self.dates, close=self.close, adjusted=adjusted)

    def has(self, date: np.datetime64, price: float) -> bool:
        at = self.dates.searchsorted(date)
        return bool(at < len(self.dates) and self.close[at] == price)

    def matches(self, dates: NDArray[np.datetime64], prices: Floats) -> bool:
        """Whether `prices` are still these closes, in any unit, on the dates that both have."""
        if not len(self.dates):
            return False
        added = ~np.isnan(prices) & ((dates < self.dates[0]) | (dates > self.dates[-1]))
        if self.adjusted is not None and added.sum() > _MOST_ADDED_DAYS:
            return False
        _, mine, theirs = np.intersect1d(self.dates, dates, assume_unique=True, return_indices=True)
        usable = (prices[theirs] > 0) & (self.close[mine] > 0)
        ratios = prices[theirs][usable] / self.close[mine][usable]
        return bool(len(ratios)) and bool(np.allclose(ratios, ratios[0], rtol=1e-6, atol=0))

    def adjust(self, dates: NDArray[np.datetime64], prices: Floats) -> Floats:
        """A date that was not read takes the adjustment of the one before it."""
        if self.adjusted is None:
            return prices
        at = (np.searchsorted(self.dates, dates, side="right") - 1).clip(0)
        close = self.close[at]
        return np.asarray(
            self.adjusted[at] * np.divide(prices, close, out=np.zeros(len(at)), where=close != 0)
        )


class _Carrier(str):
    """Text to pandas, which copies `attrs` at every step, compares them and saves them as JSON.

    All carriers are equal, so `concat` keeps the first, and calibration sees what is missing.
    """

    assets: Mapping[str, Closes]

    def __deepcopy__(self, memo: object) -> "_Carrier":
        return self


def attach(frame: Any, assets: Mapping[str, Closes]) -> None:
    carrier = _Carrier("adjusted closes, for Market.from_prices")
    carrier.assets = assets
    frame.attrs[_KEY] = carrier


def attached(frame: Any) -> Mapping[str, Closes]:
    carrier = getattr(frame, "attrs", {}).get(_KEY)
    return carrier.assets if isinstance(carrier, _Carrier) else {}
