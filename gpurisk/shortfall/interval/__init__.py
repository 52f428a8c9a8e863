"""A confidence interval for expected shortfall."""

from gpurisk.shortfall.interval.method import Interval

__all__ = ["Interval"]
