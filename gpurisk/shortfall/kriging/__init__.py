"""Expected shortfall by stochastic kriging."""

from gpurisk.shortfall.kriging.method import Kriging

__all__ = ["Kriging"]
