"""The report's tables: the leading rows of a result's, with their numbers as text."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpurisk.report.drawing import shortened
from gpurisk.report.outcomes import Outcome, Shortfall
from gpurisk.report.shortfall_plots import tail_caveat
from gpurisk.report.tables import tables
from gpurisk.text import figure

_MOST_COLUMNS, _LONGEST_NAME = 8, 80
# A table's title, the most rows shown, and the column whose size picks them.
_SHOWN = {
    "tail": ("Worst scenarios", 15, None),
    "contributions": ("Contributions", 30, "contribution"),
    "survivors": ("Scenarios that may be the worst", 30, None),
    "first_breach": ("First breach by date", 30, None),
    "position_values": ("Positions", 200, "value"),
    "outputs": ("Outputs", 60, "largest_error"),
}
_OWN_DIGITS = {"price": 6, "standard_error": 2}
_PERCENTAGES = ("share", "weight", "probability", "cumulative", "largest_error", "implied_vol")


@dataclass(frozen=True)
class Listing:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str


def listings(result: Outcome) -> list[Listing]:
    caveat = tail_caveat(result) if isinstance(result, Shortfall) else ""
    return [
        _listing(name, frame, caveat) for name, frame in tables(result).items() if name in _SHOWN
    ]


def _listing(name: str, frame: pd.DataFrame, caveat: str) -> Listing:
    title, most, size = _SHOWN[name]
    if name == "survivors":
        frame = frame[["loss"]]
    if name == "position_values":
        frame = frame.dropna(axis=1, how="all")
    rows, which = _chosen_rows(frame, most, size)
    notes = []
    # The columns after these are the user's, whatever they are called.
    own = 2 if name == "tail" else frame.shape[1]
    if name == "tail":
        notes += ["Each scenario's loss, its weight in the shortfall, and its state.", caveat]
    if len(rows) < len(frame):
        notes.append(f"These are {which} of {len(frame):,} rows.")
    if frame.shape[1] > _MOST_COLUMNS:
        notes.append(f"The first {_MOST_COLUMNS} of {frame.shape[1]:,} columns are shown.")
    shown = frame.iloc[rows, :_MOST_COLUMNS]
    if shown.size < frame.size:
        notes.append(f"All are in {name}.csv, which --output writes.")
    header = [str(shown.index.name).capitalize()]
    columns = [[shortened(str(label), _LONGEST_NAME) for label in shown.index]]
    for place, (label, column) in enumerate(shown.items()):
        ours = place < own
        header.append(label.replace("_", " ").capitalize() if ours else shortened(label, 40))
        columns.append(_cells(column, label if ours else ""))
    return Listing(
        name, title, header, [list(row) for row in zip(*columns, strict=True)], " ".join(notes)
    )


def _chosen_rows(frame: pd.DataFrame, most: int, size: str | None) -> tuple[Any, str]:
    """Their places, in order, and how they were chosen."""
    if size is not None:
        largest = np.argsort(-frame[size].abs().to_numpy(), kind="stable")
        return np.sort(largest[:most]), f"the {most} largest"
    if frame.index.name == "date":
        rows = np.arange(len(frame))[:: -math.ceil(len(frame) / most)][::-1]
        return rows, f"{len(rows)}, evenly spaced,"
    return np.arange(min(most, len(frame))), f"the {most} worst"


def _cells(column: pd.Series, meaning: str) -> list[str]:
    if column.dtype.kind != "f":
        return [str(cell) for cell in column]
    if meaning in _OWN_DIGITS:
        return [figure(value, _OWN_DIGITS[meaning]) for value in column]
    if meaning in _PERCENTAGES:
        return [text and f"{text}%" for text in _aligned(100 * column, 3)]
    return _aligned(column, 5)


def _aligned(column: pd.Series, digits: int) -> list[str]:
    """To the decimals that give the largest so many digits, unless that would show one as 0."""
    largest = column[np.isfinite(column)].abs().max()
    decimals = min(max(digits - 1 - math.floor(math.log10(largest)), 0), 8) if largest > 0 else 0

    def cell(value: float) -> str:
        return figure(value, 2) if 0 < abs(value) < 10.0**-decimals else f"{value:z,.{decimals}f}"

    return ["" if math.isnan(value) else cell(value) for value in column]
