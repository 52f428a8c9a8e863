"""Doubts about a price history. Each is a sentence for the user."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.market.price_table import Days
from gpurisk_backends import Array

# Longer than any usual holiday.
_STALE_WEEKDAYS = 3
_LONG_GAP_DAYS = 14
_UNCHANGED_DAYS = 5


def like_a_split(ratio: Array) -> Array:
    """Whether a price nearly doubles or halves, or moves by close to three for two."""
    size = np.maximum(ratio, 1 / ratio)
    return (size > 1.8) | (abs(size - 1.5) < 0.04)


def split_like_jumps(names: Sequence[str], days: Days, prices: Floats) -> Iterator[str]:
    ratios = prices[1:] / prices[:-1]
    sizes = np.maximum(ratios, 1 / ratios)
    suspect = like_a_split(ratios)
    for column in np.flatnonzero(suspect.any(axis=0)).tolist():
        rows = np.flatnonzero(suspect[:, column])
        row = rows[sizes[rows, column].argmax()]
        size = sizes[row, column]
        new, old = (3, 2) if size < 1.8 else (round(size), 1)
        split = (
            f"{new}-for-{old} split"
            if ratios[row, column] < 1
            else f"{old}-for-{new} reverse split"
        )
        others = f", and has {len(rows) - 1} more such jumps" if len(rows) > 1 else ""
        yield (
            f"{names[column]} goes from {prices[row, column]:g} to {prices[row + 1, column]:g} on "
            f"{days[row + 1]}, like a {split}{others}. It was counted as a return; if it is none, "
            "use adjusted prices or a window without it"
        )


def stale_prices(
    names: Sequence[str], last_days: Days, today: np.datetime64, prices: Floats
) -> Iterator[str]:
    ages = np.busday_count(last_days, today)
    for name, day, age, series in zip(names, last_days, ages, prices.T, strict=True):
        recent = series[-_UNCHANGED_DAYS - 1 :]
        if age > _STALE_WEEKDAYS:
            yield (
                f"{name} has a stale last price, of {day}, {age:,} weekdays before {today}. "
                "Update its prices, or set as_of (--as-of) to that date"
            )
        elif len(recent) > _UNCHANGED_DAYS and np.ptp(recent) == 0:
            yield (
                f"{name} may have a stale last price: it has not moved for {_UNCHANGED_DAYS} days "
                "or more. Leave days without a price empty; do not repeat the last one"
            )


def uneven_dates(days: Days, days_per_year: float) -> Iterator[str]:
    steps = np.diff(days).astype(int)
    usual = float(np.median(steps))
    if usual * days_per_year > 3 * 365:
        yield (
            f"the prices are usually {usual:g} days apart, but each return was counted as one of "
            f"{days_per_year:g} days a year. Use daily prices, or set days_per_year to match"
        )
    elif steps.max() > max(_LONG_GAP_DAYS, 3 * usual):
        at = steps.argmax()
        yield (
            f"no date between {days[at]} and {days[at + 1]} has a price for every asset, and the "
            f"move over those {steps[at]:,} days was counted as one day's. Fill the gap with real "
            "prices, or use a window without it"
        )
    elif len(days) > 14 and steps.mean() < 1.1 and days_per_year < 300:
        yield (
            f"the prices include weekends, but a year was taken as {days_per_year:g} days. "
            "Set days_per_year to 365, or remove the days without trading"
        )
