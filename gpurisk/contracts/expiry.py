"""The time that a position has left, in years."""

import math
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from gpurisk.contracts.families.functions import PathContract
from gpurisk.contracts.position import Derivative, Position
from gpurisk.contracts.schedule import instant
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_YEARS
from gpurisk.market.assets import Market

_CALENDAR_DAYS, _MOST_TRADING_DAYS = 365, 262
# Trading days over which weekdays can stand in for them, with holidays ignored.
_SHORT_DAYS = 30
# As a share of a time, the least that single precision tells apart with room to spare.
_MOMENT = 1e-6


def years_left(position: Derivative, market: Market) -> float:
    """0 for one that expires today."""
    if position.maturity is not None:
        return float(position.maturity)
    assert isinstance(position.expiry, date)
    return _years_to("expiry", position.expiry, market, "maturity", "drop the row")


def fixing_times(position: Position, market: Market) -> tuple[float, ...]:
    """Of its `fixing_dates`, if it has any."""
    if not (dates := getattr(position, "fixing_dates", None)):
        return ()
    cure = "leave it out, and give what it fixed as the terms of a seasoned trade"
    if isinstance(position, PathContract):
        cure = "put a price that is fixed already in the payoff"
    times = [
        _years_to("fixing_dates", each, market, "years", cure) if isinstance(each, date) else each
        for each in dates
    ]
    if (np.diff(instant(times)) <= 0).any():
        raise FieldError("fixing_dates", "must rise, with none repeated")
    if isinstance(position, Derivative):
        end = years_left(position, market)
        if instant(times[-1]) > instant(end):
            raise FieldError(
                "fixing_dates", f"end at {times[-1]:g} years, after maturity at {end:g}"
            )
        if instant(times[-1]) == instant(end):
            times[-1] = end
    return tuple(map(float, times))


def _years_to(field: str, day: date, market: Market, instead: str, cure: str) -> float:
    if market.as_of is None:
        raise FieldError(field, f"needs today's date; set as_of in the market, or give {instead}")
    years = (day - market.as_of).days / _CALENDAR_DAYS
    if not 0 <= years <= MAX_YEARS:
        limit = "is before" if years < 0 else f"is over {MAX_YEARS:g} years from"
        raise FieldError(field, f"{day} {limit} today, {market.as_of}; correct it or {cure}")
    return years


def on_trading_days(position: Position, market: Market, horizon: float) -> Position:
    """Dates within a short horizon, put on the horizon's clock by counting weekdays.

    Tomorrow is 1/365 of a year away, and would otherwise come before a horizon of 1/252.
    """
    today, year = market.as_of, market.days_per_year
    if not today or year > _MOST_TRADING_DAYS or horizon * year > _SHORT_DAYS:
        return position
    changes: dict[str, Any] = {}
    end = new_end = math.inf
    if isinstance(position, Derivative):
        end = new_end = years_left(position, market)
        expiry = position.expiry
        if isinstance(expiry, date) and (years := _trading_years(today, expiry, year, horizon)):
            changes, new_end = {"maturity": years, "expiry": None}, years
    if times := list(fixing_times(position, market)):
        at_maturity = times[-1] == end
        for at, each in enumerate(vars(position)["fixing_dates"]):
            if isinstance(each, date):
                times[at] = _trading_years(today, each, year, horizon) or times[at]
        changes["fixing_dates"] = _in_order(times, new_end, at_maturity)
    return replace(position, **changes) if changes else position


def _in_order(times: list[float], end: float, at_maturity: bool) -> list[float]:
    """Dates that the two clocks would swap, or make one, keep their order a moment apart."""
    for at in range(1, len(times)):
        times[at] = max(times[at], times[at - 1] * (1 + _MOMENT))
    times[-1] = end if at_maturity else min(times[-1], end * (1 - _MOMENT))
    for at in range(len(times) - 1, 0, -1):
        times[at - 1] = min(times[at - 1], times[at] / (1 + _MOMENT))
    return times


@lru_cache(maxsize=4096)
def _trading_years(today: date, expiry: date, year: float, horizon: float) -> float | None:
    years = int(np.busday_count(today + timedelta(1), expiry + timedelta(1))) / year
    earliest = min(years, (expiry - today).days / _CALENDAR_DAYS)
    return years if 0 < instant(earliest) <= instant(horizon) else None
