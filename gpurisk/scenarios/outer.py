"""Fixed scenarios: a market's own history, or a user's table of spots."""

from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.market.assets import Market

# The factor from today's spot beyond which every scenario must lie for a table to be doubted.
_FAR = 4

# Spots at the horizon by asset, and a label for each row (or none).
Spots = tuple[dict[str, Floats], tuple[str, ...]]


def historical_spots(market: Market, horizon: float) -> Spots:
    """Today's spots times each past return over the horizon. Returns of several days overlap."""
    history = market._history
    if history is None:
        raise InputError(
            "historical scenarios need a price history; make the market with Market.from_prices, "
            "or pass --prices"
        )
    length = horizon * market.days_per_year
    days = round(length)
    # A week of 1/52 years is 4.85 trading days, which is five returns.
    if days < 1 or abs(length - days) > 0.05 * days:
        raise InputError(
            f"historical scenarios need a horizon of whole days, not {length:.3g}; "
            "give one such as 1d or 10d, or sample scenarios instead (--outer monte-carlo)"
        )
    if days >= len(history.dates):
        raise InputError(
            f"the history has {len(history.dates):,} dates, too few for returns of {days:,} days; "
            "shorten the horizon, or use a longer window"
        )
    growth = history.prices[days:] / history.prices[:-days]
    spots = {}
    for column, (name, asset) in enumerate(market.assets.items()):
        # A holder is paid the yield besides, so it comes off returns that have dividends in them.
        reinvested = market._leaders.get(name, name) in history.total_return
        paid = asset.dividend_yield * horizon * reinvested
        spots[name] = asset.spot * np.exp(-paid) * growth[:, column]
    return spots, tuple(date.isoformat() for date in history.dates[days:])


def given_spots(table: Any, market: Market, used: list[str]) -> dict[str, Floats]:
    """From an array with a column for each asset of the market, or for each that is `used`."""
    try:
        values = np.array(
            table.get() if hasattr(table, "__cuda_array_interface__") else table, float
        )
    except (TypeError, ValueError):
        raise InputError("scenarios must be None, 'historical', or a table of spots") from None
    values = values[:, None] if values.ndim == 1 else values
    if (
        values.ndim != 2
        or not len(values)
        or values.shape[1] not in (len(used), len(market.assets))
    ):
        raise InputError(
            f"scenarios have shape {values.shape}; give a row for each scenario, and a column of "
            f"spots for each of {', '.join(used)}"
        )
    names = used if values.shape[1] == len(used) else list(market.assets)
    if (wrong := ~(np.isfinite(values) & (values > 0))).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"scenario {row} has {values[row, column]:g} for {names[column]}; "
            "give spots at the horizon, which are above 0, and not returns"
        )
    return dict(zip(names, values.T, strict=True))


def far_from_today(spots: dict[str, Floats], market: Market) -> list[str]:
    """A warning if a table looks like gross returns, or is in another unit than the market."""
    return [
        f"the scenarios put {name} at about {np.median(column):.4g}, against a spot of "
        f"{market.assets[name].spot:g}; they must be spots at the horizon, in the same unit"
        for name, column in spots.items()
        if abs(np.log(column / market.assets[name].spot)).min() > np.log(_FAR)
    ]
