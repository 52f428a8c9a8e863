"""CSV and its relatives: finding the separator, and splitting the lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat

from gpurisk.errors import InputError
from gpurisk.io.tables.cells import Cell
from gpurisk.io.tables.grid import Block, Grid, blocks_of_rows, grid_of_blocks

# Commas also mark decimals and bars join underlyings, so the rarer signs are tried first.
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 300
_STRETCH = 1 << 18


def grid_of_text(name: str, text: str, max_rows: int) -> Grid:
    if re.match(r'\s*(<[!?]|<(html|head|meta|table|div)\b|\{\s*"|\[\s*[\[{])', text, re.IGNORECASE):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table; save it as CSV or xlsx")
    declared = re.match(r'"?sep=(.)"?[,;\t]*$', text[:100].partition("\n")[0], re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text)
    if '" ' in text and separator != " ":
        text = re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text)
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text)
    return grid_of_blocks(name, _blocks(name, text, separator), max_rows, separator)


def _blocks(name: str, text: str, separator: str) -> Iterator[Block]:
    """Stretches with nothing for the csv module to do are split directly, which is much faster."""
    if '"' in text:  # a quoted cell can span lines, so the text cannot be cut
        lines = (f"{line}\n" for stretch in _stretches(text) for line in stretch.split("\n"))
        yield from blocks_of_rows(_rows(name, lines, separator, 1))
        return
    blank_start = re.compile(rf"\n[\s{re.escape(separator)}]")
    first = 1
    for stretch in _stretches(text):
        rows = stretch.split("\n")
        counts = set(map(str.count, rows, repeat(separator)))
        if len(counts) > 1 or f"{separator} " in stretch or blank_start.search(f"\n{stretch}\n"):
            yield from blocks_of_rows(_rows(name, rows, separator, first))
        else:
            width = counts.pop() + 1
            cells = stretch.replace("\n", separator).split(separator)
            columns = [cells[at::width] for at in range(width)]
            yield Block(range(first, first + len(rows)), [width] * len(rows), columns)
        first += len(rows)


def _stretches(text: str) -> Iterator[str]:
    """Whole lines, without the line break after the last."""
    start, stop = 0, len(text) - text.endswith("\n")
    while start < stop:
        end = text.find("\n", start + _STRETCH, stop)
        end = stop if end < 0 else end
        yield text[start:end]
        start = end + 1


def _rows(
    name: str, lines: Iterable[str], separator: str, first: int
) -> Iterator[tuple[int, list[Cell]]]:
    # Strict, or a stray quote would swallow the rows after it in silence.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    start = first
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                yield start, row
            start = reader.line_num + first
    except csv.Error:
        raise InputError(
            f"{name}, row {start}: a quotation mark is not closed at the end of its cell, or the "
            'cell is far too long; close the quote, and write "" for one inside a cell'
        ) from None


def _separator(text: str) -> str:
    sample = re.sub(r'"[^"]*"', "x", text[: 1 << 20])
    lines = [line for line in sample.split("\n")[:_SAMPLE_LINES] if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    if _is_one_column(lines):
        return "\t"
    having = {sign: {at for at, x in enumerate(lines) if sign in x} for sign in _SEPARATORS}
    most = max(map(len, having.values()))
    for at, sign in enumerate(_SEPARATORS):
        # Semicolons in a column of notes are on lines that commas split evenly, like the header.
        inside_cells = any(
            having[sign] < _evenly_split(lines, other) for other in _SEPARATORS[at + 1 :]
        )
        if having[sign] and 2 * len(having[sign]) >= most and not inside_cells:
            return sign
    # Spaces separate only if no cell can have been left empty.
    counts = {len(line.split()) for line in lines}
    return " " if len(lines) > 1 and len(counts) == 1 and counts != {1} else ","


def _is_one_column(lines: list[str]) -> bool:
    """One name above numbers, in which a comma can only be part of the number."""
    return (
        len(lines) > 1
        and not re.search(r"[\t;,| ]", lines[0].strip())
        and all(re.fullmatch(r"[-\d., ]+", line) for line in lines[1:])
    )


def _evenly_split(lines: list[str], sign: str) -> set[int]:
    counts = [line.count(sign) for line in lines]
    usual = Counter(filter(None, counts)).most_common(1)
    return {at for at, count in enumerate(counts) if usual and count == usual[0][0]}
