"""An estimate with its error in parts, so that independent passes can be pooled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats


@dataclass(frozen=True)
class Bar:
    estimate: float
    standard_error: float
    # How far chance may have taken it: the arms of an interval, were there nothing else.
    below: float
    above: float
    # Bounds on its bias, which pooling does not lower: that it is too high, and too low.
    surplus: float = 0.0
    shortage: float = 0.0
    # What scenarios of a kind that no look found could add.
    unseen: float = 0.0
    # The share of the variance that comes from which scenarios were drawn.
    outer_share: float = 0.0

    @property
    def interval(self) -> tuple[float, float]:
        up = self.shortage + math.hypot(self.above, self.unseen)
        return self.estimate - self.surplus - self.below, self.estimate + up

    @property
    def reach(self) -> float:
        """The longer arm of the interval."""
        return max(self.estimate - self.interval[0], self.interval[1] - self.estimate)

    @property
    def error(self) -> float:
        """The standard error, with the bias taken to be spread evenly within its bounds."""
        return math.hypot(self.standard_error, (self.surplus + self.shortage) / math.sqrt(12))


def pooled(bars: Sequence[Bar], weights: Floats) -> Bar:
    """The weights must not depend on how the passes came out."""
    if len(bars) == 1:
        return bars[0]
    shares = weights / weights.sum()

    def weighted(name: str) -> Floats:
        return np.asarray(shares * [getattr(bar, name) for bar in bars])

    def independent(name: str) -> float:
        return math.hypot(*weighted(name))

    variances = weighted("standard_error") ** 2
    return Bar(
        bars[0].estimate + float(shares @ [bar.estimate - bars[0].estimate for bar in bars]),
        independent("standard_error"),
        independent("below"),
        independent("above"),
        float(weighted("surplus").sum()),
        float(weighted("shortage").sum()),
        float(weighted("unseen").max()),
        float(np.dot(variances, [bar.outer_share for bar in bars]) / (variances.sum() or 1)),
    )
