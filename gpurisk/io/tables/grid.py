"""Cells in rows and columns, before any is known to be a header, a number or a date."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk.errors import InputError
from gpurisk.io.tables.cells import Cell, as_text
from gpurisk.limits import MAX_CELLS, MAX_COLUMNS

# A header is looked for in this many rows that are not blank.
HEAD_ROWS = 100
# Few enough that the rows are freed before they set off the garbage collector.
_BLOCK_ROWS = 250
_CONTAINERS = {list, tuple, np.ndarray, dict, set}


class Block(NamedTuple):
    """Some rows: their numbers, how many cells each has, and those cells by column."""

    labels: Sequence[int]
    widths: Sequence[int]
    columns: Sequence[Sequence[Cell]]


class PackedText:
    """A column as a few long strings, in a tenth of the memory of one string a cell."""

    def __init__(self) -> None:
        self._pieces: list[str] = []
        self._starts = [0]
        self._open: tuple[int, list[str]] = (-1, [])

    def extend(self, cells: Sequence[str]) -> None:
        if cells:
            self._pieces.append("\0".join(cells))  # decoding has removed every NUL
            self._starts.append(self._starts[-1] + len(cells))

    def __getitem__(self, at: int | slice) -> Any:
        if isinstance(at, slice):
            start, stop, _ = at.indices(self._starts[-1])
            first, last = bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)
            cells = "\0".join(self._pieces[first:last]).split("\0")
            return cells[start - self._starts[first] : stop - self._starts[first]]
        piece = bisect_right(self._starts, at) - 1
        if piece != self._open[0]:
            self._open = (piece, self._pieces[piece].split("\0"))
        return self._open[1][at - self._starts[piece]]


@dataclass(frozen=True, eq=False)
class Grid:
    """Blank rows are left out, and `labels` holds the number that a user sees beside each other."""

    name: str
    columns: Sequence[list[Cell] | PackedText]
    labels: Sequence[Any]
    separator: str | None = None
    widths: Sequence[int] | None = None  # cells in each line of text, empty ones too
    header_rows: int = 0  # known only for a DataFrame

    def __len__(self) -> int:
        return len(self.labels)

    def row(self, index: int) -> list[Cell]:
        return [column[index] for column in self.columns]

    @cached_property
    def head(self) -> list[list[Cell]]:
        tops = (column[:HEAD_ROWS] for column in self.columns)
        return [list(row) for row in zip(*tops, strict=True)]


def check_size(name: str, rows: int, columns: int, max_rows: int) -> None:
    for count, limit, unit in (
        (rows - HEAD_ROWS, max_rows, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name} has more than {limit:,} {unit}, which is the limit")


def blocks_of_rows(rows: Iterable[tuple[int, list[Cell]]]) -> Iterator[Block]:
    """From numbered rows of any lengths."""
    remaining = iter(rows)
    while batch := list(islice(remaining, _BLOCK_ROWS)):
        labels, cells = zip(*batch, strict=True)
        yield Block(labels, list(map(len, cells)), list(zip_longest(*cells, fillvalue="")))


def grid_of_blocks(
    name: str, blocks: Iterable[Block], max_rows: int, separator: str | None = None
) -> Grid:
    """With a `separator` all cells are text, which is packed as it comes."""
    labels, widths = array("q"), array("q")
    columns: list[Any] = []
    for block in blocks:
        count = len(block.labels)
        check_size(name, len(labels) + count, max(len(columns), len(block.columns)), max_rows)
        while len(columns) < len(block.columns):
            columns.append(PackedText() if separator else [])
            columns[-1].extend([""] * len(labels))
        for at, column in enumerate(columns):
            column.extend(block.columns[at] if at < len(block.columns) else [""] * count)
        labels.extend(block.labels)
        widths.extend(block.widths)
    return Grid(name, columns, labels, separator, widths if separator else None)


def grid_of_frame(name: str, frame: Any, max_rows: int, labels: Sequence[Any]) -> Grid:
    """An index that is more than a count of the rows becomes the first columns."""
    check_size(name, len(frame), len(frame.columns), max_rows)
    depth, index = frame.columns.nlevels, frame.index
    named = [
        (tuple(header) if depth > 1 else (header,), frame.iloc[:, at])
        for at, header in enumerate(frame.columns)
    ]
    if index.names != [None] or index.dtype.kind not in "iu":
        named[:0] = [
            ((*[""] * (depth - 1), level or ""), index.get_level_values(at).to_series())
            for at, level in enumerate(index.names)
            if level not in list(frame.columns)
        ]
    filled = np.zeros(len(frame), bool)
    for _, values in named:
        filled |= values.notna().to_numpy()
    columns = [[*map(_name, header), *_cells(values)[filled].tolist()] for header, values in named]
    kept = labels if filled.all() else [labels[at] for at in np.flatnonzero(filled).tolist()]
    return Grid(name, columns, [*["of names"] * depth, *kept], header_rows=depth)


def _name(label: Any) -> str:
    import pandas as pd

    return "" if pd.isna(label) is True else as_text(label)


def _cells(values: Any) -> NDArray[Any]:
    if values.dtype.kind == "M":
        # The day on the exchange's own clock, not in UTC.
        cells = values.dt.tz_localize(None).to_numpy("datetime64[D]").astype(object)
    elif values.dtype == np.float32:
        # By way of its shortest spelling, so that 0.1 does not become 0.10000000149.
        cells = values.to_numpy().astype(str).astype(float).astype(object)
    else:
        cells = values.to_numpy(object, copy=True)
    cells[values.isna().to_numpy()] = ""
    if values.dtype == object and not _CONTAINERS.isdisjoint(map(type, cells)):
        cells = np.fromiter(map(_hashable, cells), object, len(cells))
    return np.asarray(cells)


def _hashable(cell: Cell) -> Cell:
    if isinstance(cell, list | tuple | np.ndarray):
        items = np.atleast_1d(cell) if isinstance(cell, np.ndarray) else cell
        return tuple(item if np.isscalar(item) else str(item) for item in items)
    return str(cell) if isinstance(cell, dict | set) else cell
