"""Positions, a market and scenarios, as a `Problem`."""
