"""A market from price history: spots, volatilities and correlations."""

import datetime
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurisk import checks
from gpurisk.errors import FieldError, GpuriskWarning, InputError
from gpurisk.finance.adjustments import attached
from gpurisk.finance.limits import MAX_ASSETS, MAX_VOL
from gpurisk.finance.market import Asset, History, Market
from gpurisk.finance.price_checks import Days, split_like_jumps, stale_prices, uneven_dates

Prices = NDArray[np.float64]


def calibrate(
    prices: Any,
    window: int,
    as_of: datetime.date | None,
    rate: float,
    days_per_year: float,
    decay: float | None,
) -> Market:
    """Simple returns run between the dates on which every asset has a price, so a gap is no zero."""
    window = checks.whole("window", window, 2)
    checks.within("days_per_year", days_per_year, 1, 366)
    if decay is not None and not 0 < checks.finite("decay", decay) <= 1:
        raise FieldError("decay", f"must be above 0 and at most 1, such as 0.94, not {decay:g}")
    names, days, closes = _arrays(prices)
    adjusted, notes, doubts = _adjusted(prices, names, days, closes)
    if as_of is not None:
        end = int(np.searchsorted(days, np.datetime64(as_of), side="right"))
        _check_priced(names, days, closes, end, as_of)
        days, closes, adjusted = days[:end], closes[:end], adjusted[:end]
    latest = len(days) - 1 - (~np.isnan(closes))[::-1].argmax(axis=0)
    today = days[latest.max()] if as_of is None else np.datetime64(as_of)
    rows = np.flatnonzero(~np.isnan(adjusted).any(axis=1))[-window - 1 :]
    _check_enough(names, days, closes, rows)
    spots = closes[latest, np.arange(len(names))]
    _check_positive(
        names, np.broadcast_to(days[rows, None], (len(rows), len(names))), adjusted[rows]
    )
    _check_positive(names, days[latest][None], spots[None])

    history = adjusted[rows]
    daily, correlation = _moments(history[1:] / history[:-1] - 1, decay)
    vols = daily * np.sqrt(days_per_year)
    notes += _window_notes(names, days, adjusted, rows, latest, decay)
    jumps = list(split_like_jumps(names, days[rows], history))
    if vols.max() > MAX_VOL:
        worst = int(vols.argmax())
        cause = next(split_like_jumps([names[worst]], days[rows], history[:, [worst]]), None)
        raise InputError(
            f"the prices of {names[worst]} give a volatility of {vols[worst]:.0%}, above the limit "
            f"of {MAX_VOL:.0%}. {cause or 'Check that they are daily prices'}"
        )
    doubts += [*jumps, *stale_prices(names, days[latest], max(today, days[-1]), history)]
    doubts += uneven_dates(days[rows], days_per_year)
    if len(rows) <= window:
        doubts.append(
            f"only {len(rows) - 1:,} returns are there for a window of {window:,}"
            f"{_latest_start(names, days, closes)}. Give a longer history, or set window (--window)"
        )
    history.flags.writeable = False
    market = Market(
        {name: Asset(float(s), float(v)) for name, s, v in zip(names, spots, vols, strict=True)},
        rate=rate,
        correlation=correlation,
        days_per_year=days_per_year,
        as_of=today.item(),
        _history=History(tuple(days[rows].tolist()), history, tuple(notes), tuple(doubts)),
    )
    for doubt in doubts:
        warnings.warn(doubt, GpuriskWarning, stacklevel=3)
    return market


def _moments(returns: Prices, decay: float | None) -> tuple[Prices, Prices]:
    """Standard deviations and correlations about the mean. A constant price correlates with none."""
    weights = None if decay is None else decay ** np.arange(len(returns) - 1.0, -1, -1)
    covariance = np.atleast_2d(np.cov(returns, rowvar=False, aweights=weights))
    deviations = np.sqrt(np.diag(covariance))
    scale = np.where(deviations > 0, deviations, 1)
    correlation = (covariance / np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return deviations, correlation


def _arrays(prices: Any) -> tuple[list[str], Days, Prices]:
    import pandas as pd

    cure = "read_prices gives such a table from a file or from any other DataFrame"
    if isinstance(prices, pd.Series) and prices.name is not None:
        prices = prices.to_frame()
    if not isinstance(prices, pd.DataFrame) or prices.columns.nlevels > 1 or prices.empty:
        raise FieldError("prices", f"must be a DataFrame of dates by assets; {cure}")
    dated = [name for name in prices.columns if str(name).lower() == "date"]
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
        raise FieldError("prices", f"has no price for {_some(empty)}; leave out such columns")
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


def _adjusted(
    prices: Any, names: list[str], days: Days, closes: Prices
) -> tuple[Prices, list[str], list[str]]:
    """The prices for returns, with notes on where they come from, and doubts."""
    read = attached(prices)
    renamed = [record for name, record in read.items() if name not in names]
    adjusted = closes.copy()
    sources: dict[str, list[str]] = {}
    lost = []
    for column, name in enumerate(names):
        candidates = [read[name]] if name in read else renamed
        record = next((r for r in candidates if r.matches(days, closes[:, column])), None)
        if record:
            adjusted[:, column] = record.adjust(days, closes[:, column])
        elif read and (name not in read or read[name].adjusted is not None):
            lost.append(name)
        source = f"{record.note} in {record.file}" if record else "spot and returns as given"
        sources.setdefault(source, []).append(name)
    notes = [f"{_some(assets)}: {source}" for source, assets in sources.items()]
    doubt = (
        f"{_some(lost)} changed or joined the table after read_prices, so returns come from the "
        "prices as given, not from any adjusted close. Read all files in one call to keep those"
    )
    return adjusted, notes, [doubt] if lost else []


def _window_notes(
    names: list[str],
    days: Days,
    adjusted: Prices,
    rows: NDArray[np.intp],
    latest: NDArray[np.intp],
    decay: float | None,
) -> list[str]:
    gaps = np.isnan(adjusted[rows[0] : latest.max() + 1])
    dropped = int(gaps.any(axis=1).sum())
    counts = sorted(zip(gaps.sum(axis=0).tolist(), names, strict=True), key=lambda pair: -pair[0])
    whose = _some([f"{name} {count:,}" for count, name in counts if count])
    weighted = "" if decay is None else f", weighted with decay {decay:g}"
    notes = [
        f"{len(rows) - 1:,} returns from {days[rows[0]]} to {days[rows[-1]]}{weighted}; "
        f"{_dates(dropped)} dropped" + (f" for a missing price ({whose})" if dropped else "")
    ]
    for row in np.unique(latest[latest < latest.max()]):
        earlier = [name for name, at in zip(names, latest, strict=True) if at == row]
        notes.append(f"{_some(earlier)}: spot is the close of {days[row]}")
    return notes


def _check_priced(
    names: list[str], days: Days, closes: Prices, end: int, as_of: datetime.date
) -> None:
    firsts = (~np.isnan(closes)).argmax(axis=0)
    if firsts.max() >= end:
        name, first = names[firsts.argmax()], days[firsts.max()]
        raise FieldError(
            "as_of", f"is {as_of}, before the first price of {name}, on {first}; give a later date"
        )


def _check_enough(names: list[str], days: Days, closes: Prices, rows: NDArray[np.intp]) -> None:
    if len(rows) >= 3:
        return
    priced = [days[~np.isnan(column)] for column in closes.T]
    spans = [
        f"{name} has {len(own):,} from {own[0]} to {own[-1]}"
        for name, own in sorted(zip(names, priced, strict=True), key=lambda pair: len(pair[1]))
    ]
    raise InputError(
        f"a volatility needs at least 3 dates with a price for every asset, but there are "
        f"{len(rows)}, with {_dates(len(days) - len(rows))} dropped for a missing price: "
        f"{_some(spans)}. Give longer histories that overlap"
    )


def _check_positive(names: list[str], days: Days, prices: Prices) -> None:
    bad = [
        f"{names[column]} has {prices[row, column]:g} on {days[row, column]}"
        for row, column in np.argwhere(~(prices > 0) | np.isinf(prices))[:1000]
    ]
    if bad:
        raise InputError(
            f"prices must be above 0, but {_some(bad)}. Give prices rather than returns, "
            "and leave a day without a price empty"
        )


def _latest_start(names: list[str], days: Days, closes: Prices) -> str:
    firsts = (~np.isnan(closes)).argmax(axis=0)
    if firsts.max() == firsts.min():
        return ""
    return f", as {names[firsts.argmax()]} starts on {days[firsts.max()]}"


def _dates(count: int) -> str:
    return f"{count:,} date{'s' * (count != 1)}"


def _some(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" * (len(items) > most))
