"""The one table reader: names, the rows below them, and every problem found in those rows."""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import compress
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.io.tables.cells import Cell, as_text
from gpurisk.io.tables.conventions import Locate, Options, date_reader, decimal_mark
from gpurisk.io.tables.furniture import OPENINGS, has_split_number, is_comment, is_remark
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.headers import is_units_row, row_above_numbers, row_with_most
from gpurisk.io.tables.messages import CellError, doubt, one_error, rows_named, shown
from gpurisk.io.tables.numbers import as_number, plain_numbers
from gpurisk.io.tables.sources import Source, read_grids
from gpurisk.limits import MAX_ROWS
from gpurisk.text import listed

_Found = TypeVar("_Found")


class Table:
    """Rows and columns count from 0 here; messages give the rows and names that a user sees.

    The cell readers note problems and go on, so call `raise_problems` before using their values.
    """

    def __init__(self, grid: Grid, header_row: int, options: Options) -> None:
        self.name, self.grid, self.header_row = grid.name, grid, header_row
        self.header = [as_text(cell) for cell in grid.row(header_row)]
        self._options = options
        self._problems: dict[tuple[int, str], str] = {}
        self._rows = np.arange(header_row + 1, len(grid))
        if not grid.header_rows:
            self._drop_furniture()
            self._check_widths()

    def __len__(self) -> int:
        return len(self._rows)

    def label(self, row: int) -> object:
        return self.grid.labels[self._rows[row]]

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.label(row)}"

    def drop(self, rows: Sequence[int]) -> None:
        self._rows = np.delete(self._rows, list(rows))

    def left_out(self) -> list[int]:
        """The places in the grid of the header, and of all else that is not among the rows."""
        return [int(at) for at in np.setdiff1d(np.arange(len(self.grid)), self._rows)]

    def row(self, row: int) -> list[Cell]:
        return self.grid.row(int(self._rows[row]))

    def cells(self, column: int) -> list[Cell]:
        if not len(self):
            return []
        first, last = self._rows[[0, -1]].tolist()
        cells: list[Cell] = self.grid.columns[column][first : last + 1]
        if len(cells) == len(self):
            return cells
        kept = np.zeros(len(cells), bool)
        kept[self._rows - first] = True
        return list(compress(cells, kept.tolist()))

    def texts(self, column: int) -> list[str]:
        return list(map(as_text, self.cells(column)))

    def decimal_mark(
        self, columns: Sequence[int], only: Callable[[Cell], bool] | None = None
    ) -> str:
        """The mark of all `columns` together; `only` picks the cells that are meant as numbers."""
        cells = (list(filter(only, self.cells(at))) if only else self.cells(at) for at in columns)
        usual = self.grid.separator in (",", " ") or bool(self.grid.header_rows)
        return decimal_mark(self.name, cells, self._options.decimal, usual, self._locate(columns))

    def numbers(
        self, columns: Sequence[int], *, percent: bool = True, gaps: bool = False
    ) -> Floats:
        """(rows, columns), NaN where blank. With `gaps`, a spreadsheet's #N/A is blank too."""
        mark = self.decimal_mark(columns)
        values = np.full((len(self), len(columns)), np.nan, order="F")
        for at, column in enumerate(columns):
            cells = self.cells(column)
            if (plain := plain_numbers(cells, mark)) is not None:
                values[:, at] = plain
                continue
            for row, cell in enumerate(cells):
                try:
                    values[row, at] = as_number(cell, mark, percent=percent)
                except CellError as error:
                    if not (gaps and as_text(cell).startswith(("#N/A", "#NV"))):
                        self.complain(row, column, str(error))
        return values

    def date_reader(
        self, columns: Sequence[int], dates_in: Callable[[Cell], list[Cell]] = lambda cell: [cell]
    ) -> Callable[[Cell], datetime.date | None]:
        """Reads the dates in any cell of `columns`, in the date order of them all."""
        cells = (date for at in columns for cell in self.cells(at) for date in dates_in(cell))
        locate = self._locate(columns)
        return date_reader(
            self.name,
            cells,
            self._options.date_order,
            lambda test: locate(lambda cell: any(map(test, dates_in(cell)))),
        )

    def dates(self, column: int) -> NDArray[np.datetime64]:
        """Days, NaT where blank."""
        cells = self.cells(column)
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        read = date_reader(self.name, codes, self._options.date_order, self._locate([column]))
        days = np.full(len(codes), "NaT", "datetime64[D]")
        bad = {}
        for cell, code in codes.items():
            try:
                days[code] = read(cell)
            except CellError as error:
                bad[cell] = str(error)
        for row, cell in enumerate(cells if bad else ()):
            if cell in bad:
                self.complain(row, column, bad[cell])
        return days[np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells))]

    def complain(self, row: int, column: int | str | None, problem: str) -> None:
        """`problem` goes on from the column's name: "must be above 0". A cell keeps its first."""
        name = self.column_name(column) if isinstance(column, int) else column or ""
        self._problems.setdefault((int(self._rows[row]), name), problem)

    def raise_problems(self) -> None:
        """One error for them all, in the file's order. Rows with the same problem share a line."""
        alike: dict[tuple[str, str], list[object]] = {}
        for (row, column), problem in sorted(self._problems.items(), key=lambda item: item[0][0]):
            alike.setdefault((column, problem), []).append(self.grid.labels[row])
        lines = []
        for (column, problem), labels in alike.items():
            place = rows_named(labels, 50)
            lines.append(
                f"{place}, column {column}: {problem}" if column else f"{place}: {problem}"
            )
        if lines:
            raise one_error(self.name, lines)

    def column_name(self, column: int) -> str:
        return self.header[column] or f"number {column + 1}"

    def _locate(self, columns: Sequence[int]) -> Locate:
        return lambda test: next(
            f"{self.where(row)}, column {self.column_name(column)}"
            for column in columns
            for row, cell in enumerate(self.cells(column))
            if test(cell)
        )

    def _drop_furniture(self) -> None:
        """Units and rules below the names, comments, the names repeated, and closing remarks."""
        if len(self) > 1 and is_units_row(units := self.row(0)):
            for column, unit in enumerate(as_text(cell).strip("()[]-") for cell in units):
                self.header[column] += f" ({unit})" if unit not in ("", "date", "text") else ""
            self.drop([0])
        names = self.grid.row(self.header_row)
        first = next(column for column, name in enumerate(names) if name != "")
        cells = self.cells(first)
        suspects = {c for c in set(cells) if isinstance(c, str) and c[:2] in OPENINGS} | {
            names[first]
        }
        rows = compress(range(len(cells)), map(suspects.__contains__, cells))
        self.drop(
            [at for at in rows if self.row(at) == names or is_comment(cells[at], self.row(at))]
        )
        while len(self) and sum(map(bool, self.header)) > 1:
            texts = [text for text in map(as_text, self.row(-1)) if text]
            if not is_remark(texts):
                break
            if len(texts) == 1 and len(re.findall(r"[\s;,|]-?\d", texts[0])) > 1:
                # It might be a row that was typed with another separator.
                doubt(f"{self.where(-1)}: {shown(texts[0])} was taken for a remark and not read")
            self._rows = self._rows[:-1]

    def _check_widths(self) -> None:
        """An unquoted 1,000 moves every later cell one column to the right."""
        if self.grid.widths is None:
            return
        width = self.grid.widths[self.header_row]
        long = np.flatnonzero(np.asarray(self.grid.widths)[self._rows] > width)
        broken = {
            row
            for column in range(width, len(self.header))
            for row, cell in enumerate(self.cells(column))
            if cell and as_text(cell)
        }
        # The cell that is pushed out can be empty. Every row ending in a separator is no sign.
        if self.grid.separator == "," and (len(long) < len(self) or len(self) == 1):
            broken |= {row for row in long.tolist() if has_split_number(self.row(row))}
        for row in broken:
            self.complain(
                row,
                None,
                f"has more cells than the {width} names above it; put quotes around any value "
                f"with {self.grid.separator!r} in it, or remove the extra cells",
            )
        self.drop(list(broken))


def read_table(
    source: Source,
    known: Callable[[str], object] | None = None,
    *,
    expected: str = "a row of column names above rows of numbers",
    find_header: Callable[[Grid], int | None] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    max_rows: int = MAX_ROWS,
) -> Table:
    """Open a path or a DataFrame, and find its header below any titles.

    The header is the row with the most names to which `known` gives a meaning; without `known`,
    the row above the first numbers; or whichever `find_header` says. `expected` describes it in
    the message for a file that has none. A workbook needs `sheet` if several sheets have one.
    """
    options = Options(decimal, date_order, sheet)
    find = find_header or (
        row_above_numbers if known is None else lambda g: row_with_most(g, known)
    )
    grids = read_grids(source, sheet, max_rows)
    return table_below(*only_sheet(source, grids, find, expected), options, max_rows)


def only_sheet(
    source: Source, grids: list[Grid], find: Callable[[Grid], _Found | None], expected: str
) -> tuple[Grid, _Found]:
    """The one grid in which `find` finds what is `expected`, with what it found."""
    found = [(grid, row) for grid in grids if (row := find(grid)) is not None]
    if len(grids) > 1 and len(found) != 1:
        titles = [grid.name.rpartition(", sheet ")[2] for grid in [g for g, _ in found] or grids]
        cause = "several sheets that could be meant" if found else f"no sheet with {expected}"
        raise InputError(
            f"{source} has {cause}; choose with sheet= or --sheet among {listed(titles)}"
        )
    if not found:
        start = listed([shown(cell) for cell in grids[0].head[0] if cell != ""], 8)
        raise InputError(f"{grids[0].name} needs {expected}, but starts with {start}")
    return found[0]


def table_below(grid: Grid, header_row: int, options: Options, max_rows: int) -> Table:
    table = Table(grid, header_row, options)
    if len(table) > max_rows:
        raise InputError(f"{table.name} has more than {max_rows:,} rows, which is the limit")
    if not len(table):
        table.raise_problems()
        raise InputError(f"{table.name} has column names but no rows below them")
    return table
