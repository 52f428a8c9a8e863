"""Horizons and monitoring dates, in years."""

import re
from numbers import Real
from typing import Any

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.contracts.schedule import instant
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_DATES, MAX_YEARS

_SHORTEST = 1e-8


def years(name: str, span: object, days_per_year: float) -> float:
    """From a number of years, or text such as 10d, 1w, 3m, 1y or 0.25."""
    if isinstance(span, str):
        per_year = {"d": days_per_year, "w": 52, "m": 12, "y": 1, "": 1}
        found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?) *([dwmy]?)", span.strip().lower())
        if not found:
            raise FieldError(
                name, f"must be like 1d, 10d, 1w, 3m or a number of years, not {span!r}"
            )
        span = float(found[1]) / per_year[found[2]]
    length = checks.positive(name, span)
    if not _SHORTEST <= length <= MAX_YEARS:
        raise FieldError(
            name,
            f"is {length:g} years; it must be {_SHORTEST:g} to {MAX_YEARS:g} (10d is ten days)",
        )
    return length


def monitoring_dates(dates: Any, horizon: float, days_per_year: float) -> Floats:
    """From a count of equal steps up to the horizon, or from the dates themselves."""
    if isinstance(dates, str) and dates == "daily":
        dates = max(1, round(horizon * days_per_year))
    if isinstance(dates, Real):
        count = checks.whole("dates", dates, 1, MAX_DATES)
        return np.linspace(0, horizon, count + 1)[1:]
    if isinstance(dates, str) or not hasattr(dates, "__len__") or not 1 <= len(dates) <= MAX_DATES:
        raise FieldError(
            "dates", f"must be a count, or a list of 1 to {MAX_DATES:,} times in years"
        )
    times = np.array([years("dates", date, days_per_year) for date in dates])
    if (np.diff(instant(times)) <= 0).any():
        raise FieldError("dates", "must be in increasing order, with none repeated")
    if instant(times[-1]) > instant(horizon):
        raise FieldError(
            "dates", f"run to {times[-1]:g} years, past the horizon of {horizon:g}; lengthen it"
        )
    return times
