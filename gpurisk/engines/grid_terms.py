"""What the grid engine values, and where it puts its nodes.

Every option is solved as a put of strike 1 on a *moneyness* x. For a put that is spot over strike.
For a call it is strike over spot, with rate and yield swapped (McDonald and Schroder 1998).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk_backends import Array

LEAST_VOL = 1e-6
# Standard deviations from where the exercise boundary can be to the grid's edges.
_REACH = 4.0
# Beyond this deviation of the log price, a grid's levels would overflow.
_MOST_SPREAD = 25.0
_SAMPLED_TIMES = 8

# Errors are of second order, and have two sources. The exercise boundary gives one in proportion
# to the interest at stake, and the payoff's kink one in proportion to the deviation. So nodes and
# steps go as the roots of those two, times these, which keep the error near 1e-5 of the spot.
_NODES_FOR_INTEREST, _NODES_FOR_SPREAD = 111, 14  # in each deviation
_STEPS_FOR_INTEREST, _STEPS_FOR_SPREAD = 100, 60
_FEWEST_NODES, _MOST_NODES = 40, 2048
_FEWEST_STEPS, _MOST_STEPS = 10, 512


class Dividends(NamedTuple):
    """Cash that the spot drops by. The premium then does not vanish far from the strike."""

    times: Floats  # (dates,), in years from now and increasing
    amounts: Floats  # (options, dates), as fractions of the strike
    cover: Floats  # (options, 2): the least and greatest ln x that will be asked for


@dataclass(frozen=True)
class GridTerms:
    """American calls (`sign` 1) and puts (-1), as arrays of one shape."""

    sign: Floats
    vol: Floats
    years: Floats
    rate: Floats
    dividend_yield: Floats
    # The log discount factor at times from now, of a curve over which `rate` is a spread.
    curve: Callable[[Floats], Floats] | None = None
    dividends: Dividends | None = None

    def __getitem__(self, which: Any) -> "GridTerms":
        names = ("sign", "vol", "years", "rate", "dividend_yield")
        paid = self.dividends
        paid = paid and Dividends(paid.times, paid.amounts[which], paid.cover[which])
        return replace(self, dividends=paid, **{name: getattr(self, name)[which] for name in names})

    @property
    def spread(self) -> Floats:
        return np.asarray(bounded(self.vol * np.sqrt(self.years)))

    def carry(self, left: Floats) -> tuple[Floats, Floats]:
        """The put's rate and yield, each integrated over the last `left` years of its life."""
        interest = self.rate * left
        if self.curve is not None:
            interest = interest + self.curve(self.years - left) - self.curve(self.years)
        return _as_put(self.sign, interest, self.dividend_yield * left)


class Layout:
    """For each option: the zone from `low` to `high` that its grid surrounds, and its size."""

    def __init__(self, terms: GridTerms) -> None:
        interest, payout = terms.carry(np.linspace(0, terms.years, _SAMPLED_TIMES + 1))
        rates, yields = (np.diff(each, axis=0) * _SAMPLED_TIMES for each in (interest, payout))
        # Exercise earns r - q x a year, so its boundaries start from x = 1 or from x = r / q.
        inside = (rates * yields > 0) & (abs(rates) < abs(yields))
        start = np.log(np.divide(rates, yields, out=np.ones(rates.shape), where=inside))
        drift = interest - payout - (interest[-1] - payout[-1])
        self.low: Floats = (start + np.minimum(drift[1:], drift[:-1])).min(axis=0)
        self.high: Floats = (start * (rates > 0) + np.maximum(drift[1:], drift[:-1])).max(axis=0)
        self.two_sided: Flags = np.asarray(((rates < 0) & (yields < rates)).any(axis=0))
        self._drift = np.ptp(drift, axis=0)

        spread = terms.spread
        near = np.where(yields > rates, np.minimum(1, spread + 0.2), 1)
        self._interest = np.maximum(abs(rates) * near, rates - yields).max(axis=0)
        if terms.dividends is not None:
            amounts, cover = terms.dividends.amounts.sum(axis=1), terms.dividends.cover
            self.low = np.minimum(self.low, cover[:, 0]) - np.log1p(amounts)
            self.high = np.maximum(self.high, cover[:, 1]) + np.log1p(amounts)
            self._interest = self._interest + 10 * amounts
        # A put's error goes with its strike, which at the boundary is up to twice the spot.
        self._interest *= np.where(terms.sign < 0, np.minimum(2, 1 + 2 * spread), 1)
        density = np.sqrt(_NODES_FOR_INTEREST**2 * self._interest + _NODES_FOR_SPREAD**2 * spread)
        deviations = extent(self.low, self.high, spread)[1] / spread
        self.nodes = _rounded_up(density * deviations, _FEWEST_NODES, _MOST_NODES)

    def steps(self, spread: Floats) -> Integers:
        """The nodes move with the forward, so a boundary that drifts across them needs more."""
        crossing = self._interest * (1 + (self._drift / spread) ** 2)
        wanted = np.sqrt(_STEPS_FOR_INTEREST**2 * crossing + _STEPS_FOR_SPREAD**2 * spread)
        return _rounded_up(wanted, _FEWEST_STEPS, _MOST_STEPS)


def extent(low: Array, high: Array, spread: Array) -> tuple[Array, Array]:
    """A grid's first node and its width, in today's ln x."""
    return low - _REACH * spread, high - low + (2 * _REACH + 0.5 * spread) * spread


def bounded(spread: Array) -> Array:
    return np.minimum(spread, _MOST_SPREAD)


def _as_put(sign: Floats, rate: Floats, dividend_yield: Floats) -> tuple[Floats, Floats]:
    return np.where(sign > 0, dividend_yield, rate), np.where(sign > 0, rate, dividend_yield)


def _rounded_up(wanted: Floats, least: int, most: int) -> Integers:
    """To four sizes an octave, so that many options share each."""
    wanted = wanted.clip(least, most)
    unit = 2 ** np.floor(np.log2(wanted) - 2)
    return np.asarray(np.ceil(wanted / unit) * unit, np.int64)
