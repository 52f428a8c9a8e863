"""What a market keeps of the prices that it was calibrated to."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

from gpurisk.arrays import Floats


@dataclass(frozen=True, eq=False)
class History:
    """Kept for historical scenarios."""

    dates: tuple[datetime.date, ...]
    prices: Floats  # (dates, assets), adjusted, oldest first, in the market's order
    # What was read, used and dropped, for the user to see; and doubts about it.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The assets whose adjusted prices have dividends reinvested.
    total_return: frozenset[str] = frozenset()
    # The last closes of assets that were read, but left out of the calibration.
    others: Mapping[str, float] = field(default_factory=dict)
