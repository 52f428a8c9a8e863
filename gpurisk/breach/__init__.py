"""The probability that a loss limit is crossed within a horizon (Juneja and Ramprasath 2009)."""

from gpurisk.breach.equal import Equal
from gpurisk.breach.large_deviations import LargeDeviations
from gpurisk.breach.procedure import breach_probability
from gpurisk.breach.result import BreachResult
from gpurisk.breach.sequential import Sequential

__all__ = ["BreachResult", "Equal", "LargeDeviations", "Sequential", "breach_probability"]
