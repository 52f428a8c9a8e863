"""The parameter table that a book compiles to, and that the fused kernels run.

A position becomes one or more *legs*. Every leg is the same five pieces, with the unused ones
switched off, so a new contract is a new row and not a new branch in a kernel:

1. a path for each *member* asset, over the leg's *steps*;
2. a *level*, which combines the members into one number;
3. a *statistic* of the level over the fixings (an average or an extreme);
4. a barrier on the level, which leaves a probability `alive`;
5. a payout at maturity. With ``excess = sign * (level_weight * level + statistic_weight *
   statistic - strike)``, it is ``slope * excess + cash`` where ``excess > 0`` and ``statistic <=
   gate``, times ``alive_weight * alive + dead_weight * (1 - alive)``; plus ``survival_cash *
   alive``.

All flows are discounted to the scenario's time. Every field is four bytes wide, so the records
are also C structs. A column is an index into a scenario's row, or NO_COLUMN.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

NO_COLUMN = -1
MAX_MEMBERS = 64

# Member.model
LOGNORMAL, HESTON, MERTON = range(3)
# Leg.combine. Statistics and barriers need LARGEST or SMALLEST, which work on logarithms.
LARGEST, SMALLEST, WEIGHTED_SUM = range(3)
# Leg.statistic. While it runs, all but ARITHMETIC are held as logarithms.
NO_STATISTIC, ARITHMETIC, GEOMETRIC, MINIMUM, MAXIMUM = range(5)

# Steps are short enough that more jumps than this are rarer than single precision resolves.
MAX_JUMPS_PER_STEP = 8
# Andersen's (2008) switch between the quadratic and the exponential variance step.
HESTON_SWITCH = 1.5
# Keeps logarithms and divisions finite for a price or variance of zero.
TINY = 1e-30
# Powers of two up to this, either way, are normal numbers in single precision.
MAX_TWOS = 125.0
# Box-Muller on 31 bits reaches sqrt(64 log 2).
LARGEST_NORMAL = 6.67

LEG = np.dtype(
    [
        ("plain", "i4"),  # one lognormal member, one step, no statistic and no barrier
        ("from_today", "i4"),  # start at time 0, whatever the scenario's time
        ("first_member", "i4"),
        ("members", "i4"),
        ("first_loading", "i4"),  # of a members x members lower-triangular correlation factor
        ("first_step", "i4"),
        ("steps", "i4"),
        ("first_draw", "i4"),
        # One diffusion draw a member; then each member's own (Heston 1, Merton 2); then one for
        # a continuous extreme.
        ("draws_per_step", "i4"),
        ("combine", "i4"),
        ("continuous", "i4"),  # watch the barrier or extreme between steps too (one member)
        ("statistic", "i4"),
        ("statistic_column", "i4"),  # what the scenario has added to statistic_start
        ("barrier_side", "i4"),  # 1 up, -1 down, 0 none
        ("barrier_column", "i4"),  # the scenario's extreme log level so far
        ("scale", "f4"),
        ("rate", "f4"),
        ("maturity", "f4"),
        ("statistic_start", "f4"),
        ("log_barrier", "f4"),
        ("hit_cash", "f4"),
        ("coupon", "f4"),  # paid at a fixing while alive, if the level is at the coupon level
        ("log_coupon_level", "f4"),
        ("level_weight", "f4"),
        ("statistic_weight", "f4"),
        ("strike", "f4"),
        ("sign", "f4"),
        ("slope", "f4"),
        ("cash", "f4"),
        ("gate", "f4"),
        ("alive_weight", "f4"),
        ("dead_weight", "f4"),
        ("survival_cash", "f4"),
    ]
)

MEMBER = np.dtype(
    [
        ("model", "i4"),
        ("spot_column", "i4"),
        ("vol_column", "i4"),  # a factor on vol; for Heston, the variance itself
        ("spot", "f4"),  # where there is no spot_column
        ("weight", "f4"),
        ("carry", "f4"),  # the growth rate of the expected price
        ("vol", "f4"),
        ("mean_reversion", "f4"),
        ("long_variance", "f4"),
        ("vol_of_vol", "f4"),
        ("rho", "f4"),
        ("jump_intensity", "f4"),
        ("jump_mean", "f4"),
        ("jump_vol", "f4"),
    ]
)

# A step ends at `time`. A positive weight makes it a fixing, and is its share in an average.
STEP = np.dtype([("time", "f4"), ("weight", "f4")])


@dataclass(frozen=True)
class BookTable:
    """The simulated part of a book. Output `o` is the sum of legs `outputs[o]:outputs[o + 1]`."""

    legs: NDArray[np.void]
    members: NDArray[np.void]
    steps: NDArray[np.void]
    loadings: NDArray[np.float32]
    outputs: NDArray[np.int32]
    time: float  # of every scenario, unless time_column says otherwise
    time_column: int = NO_COLUMN

    @property
    def n_outputs(self) -> int:
        return len(self.outputs) - 1

    @property
    def work(self) -> int:
        """Draws consumed by one replication: a measure of its cost."""
        return max(1, int(self.legs["steps"].astype(np.int64) @ self.legs["draws_per_step"]))
