"""Spots, volatilities and correlations from price history."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk import checks
from gpurisk.errors import FieldError, InputError
from gpurisk.limits import MAX_VOL
from gpurisk.market.history import History
from gpurisk.market.price_checks import split_like_jumps, stale_prices, uneven_dates
from gpurisk.market.price_table import Days, Prices, as_arrays, prices_for_returns
from gpurisk.text import listed

_LEAST_DIVIDENDS, _LARGEST_DIVIDEND = 0.002, 0.09


class Calibration(NamedTuple):
    spots_and_vols: dict[str, tuple[float, float]]
    correlation: Prices
    today: datetime.date
    history: History


def calibrate(
    prices: Any,
    window: int,
    as_of: datetime.date | None,
    days_per_year: float,
    decay: float | None,
) -> Calibration:
    """Simple returns run between dates on which every asset has a price, so a gap is no zero."""
    window = checks.whole("window", window, 2)
    checks.within("days_per_year", days_per_year, 1, 366)
    if decay is not None and not 0.5 <= checks.finite("decay", decay) <= 1:
        raise FieldError("decay", f"must be between 0.5 and 1, such as 0.94, not {decay:g}")
    names, days, closes = as_arrays(prices)
    adjusted, notes, doubts = prices_for_returns(prices, names, days, closes)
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
    # Any return this large ends in the error below, and a larger one would overflow on the way.
    returns = np.expm1(np.diff(np.log(history), axis=0).clip(max=100))
    daily, correlation = _moments(returns, decay)
    vols = daily * np.sqrt(days_per_year)
    notes += _window_notes(names, days, adjusted, rows, latest, decay)
    jumps = list(split_like_jumps(names, days[rows], history))
    if vols.max() > MAX_VOL:
        worst = int(vols.argmax())
        cause = next(split_like_jumps([names[worst]], days[rows], history[:, [worst]]), None)
        raise InputError(
            f"the prices of {names[worst]} give a volatility above the limit "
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
    # A dividend steps the adjustment by more than rounding does, and by less than a split.
    steps = np.diff(np.log(history) - np.log(closes[rows].clip(1e-300)), axis=0)
    paid = np.where(abs(steps) < _LARGEST_DIVIDEND, steps, 0).sum(axis=0) > _LEAST_DIVIDENDS
    total_return = frozenset(name for name, each in zip(names, paid, strict=True) if each)
    return Calibration(
        {name: (float(s), float(v)) for name, s, v in zip(names, spots, vols, strict=True)},
        correlation,
        today.item(),
        History(tuple(days[rows].tolist()), history, tuple(notes), tuple(doubts), total_return),
    )


def _moments(returns: Prices, decay: float | None) -> tuple[Prices, Prices]:
    """Standard deviations and correlations. A constant price correlates with no other."""
    weights = None if decay is None else decay ** np.arange(len(returns) - 1.0, -1, -1)
    covariance = np.atleast_2d(np.cov(returns, rowvar=False, aweights=weights))
    deviations = np.sqrt(np.diag(covariance))
    scale = np.where(deviations > 0, deviations, 1)
    correlation = (covariance / np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return deviations, correlation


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
    whose = listed([f"{name} {count:,}" for count, name in counts if count])
    weighted = "" if decay is None else f", weighted with decay {decay:g}"
    notes = [
        f"{len(rows) - 1:,} returns from {days[rows[0]]} to {days[rows[-1]]}{weighted}; "
        f"{_dates(dropped)} dropped" + (f" for a missing price ({whose})" if dropped else "")
    ]
    for row in np.unique(latest[latest < latest.max()]):
        earlier = [name for name, at in zip(names, latest, strict=True) if at == row]
        notes.append(f"{listed(earlier)}: spot is the close of {days[row]}")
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
        f"{listed(spans)}. Give longer histories that overlap"
    )


def _check_positive(names: list[str], days: Days, prices: Prices) -> None:
    bad = [
        f"{names[column]} has {prices[row, column]:g} on {days[row, column]}"
        for row, column in np.argwhere(~(prices > 0) | np.isinf(prices))[:1000]
    ]
    if bad:
        raise InputError(
            f"prices must be above 0, but {listed(bad)}. Give prices rather than returns, "
            "and leave a day without a price empty"
        )


def _latest_start(names: list[str], days: Days, closes: Prices) -> str:
    firsts = (~np.isnan(closes)).argmax(axis=0)
    if firsts.max() == firsts.min():
        return ""
    return f", as {names[firsts.argmax()]} starts on {days[firsts.max()]}"


def _dates(count: int) -> str:
    return f"{count:,} date{'s' * (count != 1)}"
