"""A user's DataFrame of prices as checked arrays."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_ASSETS
from gpurisk.market.adjustments import attached
from gpurisk.text import listed

Days = NDArray[np.datetime64]
Prices = Floats


def as_arrays(prices: Any) -> tuple[list[str], Days, Prices]:
    """Names, dates and closes, oldest first."""
    import pandas as pd

    cure = "read_prices gives such a table from a file or from any other DataFrame"
    if isinstance(prices, pd.Series) and prices.name is not None:
        prices = prices.to_frame()
    if not isinstance(prices, pd.DataFrame) or prices.columns.nlevels > 1 or prices.empty:
        raise FieldError("prices", f"must be a DataFrame of dates by assets; {cure}")
    dated = [name for name in prices.columns if str(name).lower().partition(" ")[0] == "date"]
    if dated:
        prices = prices.set_index(dated[0])
    names = [str(name) for name in prices.columns]
    if len(names) > MAX_ASSETS:
        raise FieldError("prices", f"has {len(names):,} assets; select at most {MAX_ASSETS:,}")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise FieldError("prices", f"has two columns named {twice}; keep one")
    days = _days(prices.index)
    try:
        if any(dtype.kind in "bMm" for dtype in prices.dtypes):
            raise TypeError
        closes = prices.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise FieldError("prices", f"must hold only numbers, one column an asset; {cure}") from None
    order = np.argsort(days, kind="stable")
    empty = [name for name, gap in zip(names, np.isnan(closes).all(axis=0), strict=True) if gap]
    if empty:
        raise FieldError("prices", f"has no price for {listed(empty)}; leave out such columns")
    days, closes = days[order], closes[order]
    if (repeated := days[1:][days[1:] == days[:-1]]).size:
        raise FieldError("prices", f"has {repeated[0]} more than once; keep one close a day")
    return names, days, closes


def _days(index: Any) -> Days:
    import pandas as pd

    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp(how="end")
        if not isinstance(index, pd.DatetimeIndex):
            # Only the ISO form: 03/04/2024 needs the file reader, which will not guess.
            if not all(isinstance(day, str | datetime.date) for day in index):
                raise ValueError
            index = pd.DatetimeIndex([datetime.date.fromisoformat(str(day)[:10]) for day in index])
        if index.hasnans:
            raise ValueError
    except ValueError:
        raise FieldError(
            "prices",
            "must have a date on every row as its index, such as pandas.bdate_range gives; "
            "read_prices reads dates in other forms",
        ) from None
    return np.asarray(index.tz_localize(None).to_numpy("datetime64[D]"))


def prices_for_returns(
    prices: Any, names: list[str], days: Days, closes: Prices
) -> tuple[Prices, list[str], list[str]]:
    """Adjusted closes where they were read, with notes on where they come from, and doubts."""
    read = attached(prices)
    renamed = [record for name, record in read.items() if name not in names]
    adjusted = closes.copy()
    sources: dict[str, list[str]] = {}
    lost = []
    for column, name in enumerate(names):
        last = np.flatnonzero(~np.isnan(closes[:, column]))[-1]
        twins = (r for r in renamed if r.has(days[last], closes[last, column]))
        candidates = [read[name]] if name in read else twins
        record = next((r for r in candidates if r.matches(days, closes[:, column])), None)
        if record:
            adjusted[:, column] = record.adjust(days, closes[:, column])
        elif read and (name not in read or read[name].adjusted is not None):
            lost.append(name)
        source = f"{record.note} in {record.file}" if record else "spot and returns as given"
        sources.setdefault(source, []).append(name)
    notes = [f"{listed(assets)}: {source}" for source, assets in sources.items()]
    doubt = (
        f"{listed(lost)} changed or joined the table after read_prices, so returns come from the "
        "prices as given, not from any adjusted close. Read all files in one call to keep those"
    )
    return adjusted, notes, [doubt] if lost else []
