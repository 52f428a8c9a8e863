"""The volatilities at which plain calls and puts are worth their quotes, all at once."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from gpurisk.arrays import Floats, Integers
from gpurisk.engines.black import SMALL, black
from gpurisk.engines.vanilla import Vanillas

# Deviations of the log price between which a quote is looked for.
_LEAST_SPREAD, _MOST_SPREAD = 1e-9, 12.0
# Under this volatility, an American quote cannot be told from its floor.
_LEAST_VOL = 1e-3
# Of strike plus spot: a quote's rounding; and the grid's error, below which a search is idle.
_ROUNDING, _GRID_ERROR = 1e-14, 1e-8


def implied_vols(options: Vanillas, spot: Floats, quote: Floats) -> Floats:
    """NaN where no volatility gives the quote, or a whole range does. `options.vol` is not used."""
    vols = _european(options, spot, quote)
    early = np.flatnonzero(options.early)
    if len(early):
        vols[early] = _american(options[early], spot[early], quote[early], vols[early])
    return vols


def floors(options: Vanillas, spot: Floats) -> Floats:
    """The values at no volatility. Exercise is then best now, at maturity, or as r K = q S."""
    rate, payout = options.rate, options.dividend_yield
    with np.errstate(divide="ignore", invalid="ignore"):
        turn = np.nan_to_num(np.log(payout * spot / (rate * options.strike)) / (payout - rate))
    times = np.stack([0 * turn, turn.clip(0, options.years), options.years])
    times = np.where(options.early, times, options.years)
    worth = options.sign * (spot * np.exp(-payout * times) - options.strike * np.exp(-rate * times))
    return np.asarray(worth.max(axis=0).clip(0))


def _european(options: Vanillas, spot: Floats, quote: Floats) -> Floats:
    """On the option that is out of the money, and in logarithms, to keep a tiny quote's digits."""
    strike, years = options.strike, options.years
    forward = spot * np.exp((options.rate - options.dividend_yield) * years)
    inside = np.maximum(options.sign * (forward - strike), 0)
    time_value, side = quote * np.exp(options.rate * years) - inside, np.sign(strike - forward)
    noise = _ROUNDING * (forward + strike) * (inside > 0)

    def gap(
        log_spread: Floats, forward: Floats, strike: Floats, side: Floats, aim: Floats
    ) -> Floats:
        value = black(forward, strike, np.exp(log_spread), np.where(side, side, 1))
        return np.asarray(np.log(np.maximum(value, SMALL**2) / aim))

    some = np.flatnonzero((time_value > noise) & (time_value < np.minimum(forward, strike)))
    ends = np.log(_LEAST_SPREAD), np.log(_MOST_SPREAD)
    terms = (forward[some], strike[some], side[some], time_value[some])
    found = find_root(gap, ends, args=terms, tolerances={"xatol": 1e-13})
    vols = np.where((quote > 0) & (abs(time_value) <= noise), 0.0, np.nan)
    vols[some] = np.where(found.success, np.exp(found.x) / np.sqrt(years[some]), np.nan)
    return vols


def _american(options: Vanillas, spot: Floats, quote: Floats, european: Floats) -> Floats:
    """Early exercise adds value, so the European volatility is an upper end for the search."""
    scale, floor = options.strike + spot, floors(options, spot)
    tolerance = np.minimum(_GRID_ERROR * scale, 1e-4 * (quote - floor))

    def gap(vol: Floats, which: Integers) -> Floats:
        values = options[which].at_vols(vol).today(spot[which])
        return (values - quote[which]) / tolerance[which]

    vols, which = np.full(len(quote), np.nan), np.flatnonzero(quote - floor > _ROUNDING * scale)
    high = np.where(european > 0, european, _MOST_SPREAD / np.sqrt(options.years))[which]
    if len(which):
        vols[which] = _root_below(lambda vol, some: gap(vol, which[some]), high)
    return vols


def _root_below(gap: Callable[[Floats, Integers], Floats], high: Floats) -> Floats:
    """Where each increasing `gap` is within 1 of zero, up to `high`; else NaN."""
    roots = np.full(len(high), np.nan)
    over = gap(high, np.arange(len(high)))
    roots[abs(over) <= 1] = high[abs(over) <= 1]
    # Most premiums are small, so the lower end is looked for close by first.
    low, high, waiting, fall = high.copy(), high.copy(), np.flatnonzero(over > 1), 0.04
    searched = waiting
    while len(waiting):
        high[waiting] = low[waiting]
        low[waiting] = np.maximum(low[waiting] * np.exp(-fall), _LEAST_VOL)
        still = gap(low[waiting], waiting) > 0
        waiting, fall = waiting[still & (low[waiting] > _LEAST_VOL)], 3 * fall
    if len(searched):
        ends, close = (low[searched], high[searched]), {"fatol": 1, "xrtol": 1e-8}
        found = find_root(gap, ends, args=(searched,), tolerances=close)
        roots[searched] = np.where(found.success, found.x, np.nan)
    return roots
