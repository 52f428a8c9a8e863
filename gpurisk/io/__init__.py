"""Positions, markets, prices and scenarios, from files as people save them."""

from gpurisk.io.market import read_market
from gpurisk.io.positions.reader import read_positions
from gpurisk.io.prices.reader import read_prices
from gpurisk.io.scenarios import read_numbers, read_scenarios

__all__ = ["read_market", "read_numbers", "read_positions", "read_prices", "read_scenarios"]
