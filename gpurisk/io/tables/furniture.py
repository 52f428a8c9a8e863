"""Telling a table's rows from the comments, rules, totals and remarks among them."""

import re
from itertools import pairwise

from gpurisk.io.tables.cells import Cell, as_text, keyword

_TOTALS = {"total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt", "totaal"}
# How a comment or a ruled line starts.
OPENINGS = {"#", "# ", "##", "--", "==", ":-"}


def is_comment(first_cell: Cell, row: list[Cell]) -> bool:
    """Or a ruled line. "#12" can be an id, and "#####" is a column that was too narrow."""
    whole = "".join(map(as_text, row))
    return bool(re.match("#+ ", str(first_cell)) or re.fullmatch("#|[-=: ]{3,}", whole))


def is_remark(texts: list[str]) -> bool:
    """A sentence or a "Source: ..." line. A name alone is more likely an unfinished row."""
    if len(texts) == 1 and re.search(r"[^\W\d]{3}", texts[0]):
        return bool(re.search(r"\w: |^\W*end of |(\S+ +){3}\S", texts[0], re.IGNORECASE))
    return len(texts) == 2 and texts[0].endswith(":")


def has_split_number(row: list[Cell]) -> bool:
    return any(
        re.fullmatch(r"\D{0,3}\d{1,3}", left) and re.fullmatch(r"\d+\)?|\d{3}\.\d+\)?", right)
        for left, right in pairwise(map(as_text, row))
    )


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and keyword(cell) in _TOTALS
