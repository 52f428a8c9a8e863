"""The default method: a pilot chooses the draws, a surface and screening find the tail."""

from gpurisk.shortfall.auto.method import Auto

__all__ = ["Auto"]
