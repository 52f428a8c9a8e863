"""The synthetic exports in broker_files, and the ways in which they are saved again."""

import csv
import datetime
import io
import json
import re
from pathlib import Path

import pytest

import gpurisk as gr

FOLDER = Path(__file__).with_name("broker_files")
EXPECTED = {
    path.name.split(".")[0]: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))
}
BOOKS = [name for name, expected in EXPECTED.items() if "rows" in expected]
_NUMBER = re.compile(r"[-+(]?\$?(\d{1,3}(,\d{3})+|\d*)(\.\d+)?\)?")
_DATES = ("%m/%d/%Y", "%Y-%m-%d", "%b %d, %Y", "%B %d, %Y")


def rows_of(name):
    return list(csv.reader(io.StringIO((FOLDER / f"{name}.csv").read_text("utf-8-sig"))))


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def padded(rows):
    return [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]


def typed(cell):
    """As a spreadsheet takes it in."""
    if re.fullmatch(r"-?\d+,\d\d", cell):
        return float(cell.replace(",", "."))
    if _NUMBER.fullmatch(cell) and re.search(r"\d", cell):
        return float(re.sub(r"[^\d.]", "", cell)) * (-1 if cell[0] in "-(" else 1)
    for form in _DATES:
        try:
            return datetime.datetime.strptime(cell.strip(), form)
        except ValueError:
            continue
    return cell.strip()


def retyped(rows, number, date):
    def text(cell):
        if isinstance(cell, float):
            return number(cell)
        return date(cell) if isinstance(cell, datetime.date) else cell

    return [[text(typed(cell)) for cell in row] for row in padded(rows)]


def summary(position):
    """In the terms of the expected files."""
    kind = type(position).__name__.lower()
    is_option = isinstance(position, gr.American | gr.European)
    return {
        "kind": "option" if is_option else {"bond": "bill"}.get(kind, kind),
        "underlying": position.underlying or None,
        "right": getattr(position, "right", None),
        "exercise": kind if is_option else None,
        "strike": getattr(position, "strike", None),
        "expiry": str(position.expiry) if hasattr(position, "expiry") else None,
        "units": position.quantity * position.multiplier,
        "quote": 1 if kind == "cash" else position.mark,
        "currency": position.currency,
    }


def assert_as_expected(name, source):
    expected = EXPECTED[name]
    rows = [row for row in expected["rows"] if row["underlying"] != expected.get("must_ask", "")]
    if "must_ask" in expected:
        with pytest.warns(gr.GpuriskWarning, match="1 unsupported position left out"):
            book = gr.read_positions(source, skip_unsupported=True)
    else:
        book = gr.read_positions(source)
    if name.startswith("degiro"):
        isins = [row[1] or None for row in rows_of(name)[1:]]
        rows = [row | {"underlying": isin} for row, isin in zip(rows, isins, strict=True)]
    assert list(map(summary, book)) == rows
    assert str(book[0]._statement.as_of) == str(expected["as_of"])
