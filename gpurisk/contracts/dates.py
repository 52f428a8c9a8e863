"""A contract's own dates, as a user gives them: each a date, or years from today."""

import datetime
from collections.abc import Sequence
from typing import Any

from gpurisk import checks
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_FIXINGS, MAX_YEARS
from gpurisk.market.assets import checked_date

Dates = Sequence[datetime.date | str | float] | str


def checked_dates(name: str, given: Any) -> tuple[datetime.date | float, ...]:
    """From a list, or from text joined by a vertical bar."""
    if isinstance(given, str):
        given = given.split("|")
    if not hasattr(given, "__len__") or not 1 <= len(given) <= MAX_FIXINGS:
        raise FieldError(
            name, f"must be a list of 1 to {MAX_FIXINGS:,} dates, or of years from today"
        )
    return tuple(_date_or_years(name, each) for each in given)


def _date_or_years(name: str, value: Any) -> datetime.date | float:
    if isinstance(value, str) and value.strip().replace(".", "", 1).isdecimal():
        value = float(value)
    if checks.is_real(value):
        if checks.within(name, value, 0) > MAX_YEARS:
            raise FieldError(
                name,
                f"holds {value:g}, over {MAX_YEARS:g} years; write a date as 2024-03-29",
            )
        return float(value)
    # NumPy's dates print with a time of day if they are finer than days.
    date = value if isinstance(value, datetime.date) else str(value).strip().partition("T")[0]
    try:
        return checked_date(name, date) or 0.0
    except FieldError:
        kinds = "dates such as 2024-03-29, or years such as 0.25"
        raise FieldError(name, f"must be {kinds}, not {value!r}") from None
