"""The time that a position has left, in years."""

from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from gpurisk.contracts.legs import instant
from gpurisk.contracts.position import Derivative, Position
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_YEARS
from gpurisk.market.assets import Market

_CALENDAR_DAYS, _MOST_TRADING_DAYS = 365, 262
# Trading days over which weekdays can stand in for them, with holidays ignored.
_SHORT_DAYS = 30


def years_left(position: Derivative, market: Market) -> float:
    """0 for one that expires today."""
    if position.maturity is not None:
        return float(position.maturity)
    if market.as_of is None:
        raise FieldError("expiry", "needs today's date; set as_of in the market, or give maturity")
    years: float = (position.expiry - market.as_of).days / _CALENDAR_DAYS  # type: ignore[operator]
    if not 0 <= years <= MAX_YEARS:
        limit = "is before" if years < 0 else f"is over {MAX_YEARS:g} years from"
        raise FieldError(
            "expiry", f"{position.expiry} {limit} today, {market.as_of}; correct it or drop the row"
        )
    return years


def on_trading_days(position: Position, market: Market, horizon: float) -> Position:
    """A dated expiry within a short horizon, put on the horizon's clock by counting weekdays.

    Tomorrow is 1/365 of a year away, and would otherwise come before a horizon of 1/252.
    """
    expiry, year = getattr(position, "expiry", None), market.days_per_year
    if not (expiry and market.as_of) or year > _MOST_TRADING_DAYS or horizon * year > _SHORT_DAYS:
        return position
    years = _trading_years(market.as_of, expiry, year, horizon)
    assert isinstance(position, Derivative)
    return position if years is None else replace(position, maturity=years, expiry=None)


@lru_cache(maxsize=4096)
def _trading_years(today: date, expiry: date, year: float, horizon: float) -> float | None:
    years = int(np.busday_count(today + timedelta(1), expiry + timedelta(1))) / year
    earliest = min(years, (expiry - today).days / _CALENDAR_DAYS)
    return years if 0 < instant(earliest) <= instant(horizon) else None
