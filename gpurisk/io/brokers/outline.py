"""Telling a table's holdings from its headings, group lines, lots, totals and footers."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from gpurisk.io.brokers.notation import Notation
from gpurisk.io.brokers.rows import Row, heading_kind
from gpurisk.io.brokers.sections import Section
from gpurisk.io.brokers.vocabulary import is_figure, says
from gpurisk.io.tables.cells import as_text
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.numbers import CURRENCY_CODE

HOLDING, BALANCE, TOTAL, HEADING = "a holding", "a balance", "a total", "a title or a remark"
LOT, GROUP = "a lot of the position above", "a group line, which names the rows below"


class Part(NamedTuple):
    """What a row is. Anything but a holding or a balance is also the reason for skipping it."""

    row: Row
    what: str


def outline(section: Section, notation: Notation) -> Iterator[Part]:
    rows = [Row(line, section, notation) for line in section.lines]
    grouped = _is_grouped(rows)
    heading, group, parent = section.title, None, None
    shorts = _short_heading(heading, "")
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        row.heading, row.under_shorts = heading, bool(shorts)
        first_in_group = parent is None and group is not None
        what = _furniture(row, grouped)
        if what == HEADING and (row.name or len(row.line.filled()) == 1):
            heading, group, parent = row.name or as_text(row.line.filled()[0]), None, None
            shorts = _short_heading(heading, shorts)
        elif what:
            pass
        elif grouped and _opens_group(row, below, first_in_group):
            what, group, parent = GROUP, row.name, None
        elif below and _is_spread(row) and below.options():
            what = "a spread, whose legs follow"
        elif parent and _is_lot(row, parent):
            what = LOT
        else:
            # A group's shares come first, so a later row that is no contract is not of it.
            if group and not (first_in_group or row.options() or row.futures()):
                group = None
            row.group, parent = group, row
        yield Part(row, what or HOLDING)


def _is_spread(row: Row) -> bool:
    """By its name, or by the two strikes in its symbol."""
    return bool(says("spread", row.name) or re.search(r"\d[CP][\d.]+/[CP]?[\d.]+$", row.name))


def _short_heading(heading: str, earlier: str) -> str:
    """The heading that makes the rows below short, if any. Options can stand under Short."""
    if says("short_heading", heading):
        return heading
    within = not heading_kind(earlier) and not re.search(r"(?i)\blong\b", heading)
    return earlier if within and heading_kind(heading) else ""


def _furniture(row: Row, grouped: bool) -> str | None:
    section = row.section
    if section.header and row.line.at < section.header.at:
        return HEADING
    if str(row.line.cells[0]).startswith("# "):
        return "a comment"
    if section.marker is not None and not says("data", as_text(row.line.cells[section.marker])):
        return "a mark of the file's structure"
    if any(says("total", text) for text in row.texts("detail")):
        return TOTAL
    counted = row.has_figure("quantity")
    if counted and row.has_figure("price"):
        # A sum of every column has a price too. TOTAL is left to be a ticker.
        named = [name for name in row.names if "total" not in name.lower() or name == "TOTAL"]
        texts = [] if named else [as_text(cell) for cell in row.line.filled()]
        return TOTAL if any(says("plain_total", text) for text in texts) else None
    cells = row.line.filled()
    texts = [as_text(cell) for cell in cells if not is_figure(cell)]
    figures = len(cells) - len(texts)
    if not figures:
        return None if _is_unfinished(row, texts, grouped) else HEADING
    labels = [text for text in texts if not CURRENCY_CODE.fullmatch(text)]
    short = figures == 1 and len(labels) <= 1
    ticker = row.ticker()
    if not ticker or says("total", ticker) or says("total", row.name):
        whole = "plain_total" if counted and not short else "total"
        others = [name for name in row.names if not says("total", name)]
        if any(says(whole, text) for text in labels) and not (ticker and counted and others):
            return TOTAL
        if not counted and not row.name and not row.kinds() and row.has_figure("value"):
            return None if any(says("cash", text) for text in labels) else TOTAL
    if not short:
        return None
    if not labels:
        return BALANCE if texts and heading_kind(row.heading) == "cash" else None
    if says("account_value", labels[0]):
        return TOTAL
    # BP is a ticker, and in a table with no prices a holding has one figure too.
    could_hold = re.fullmatch("[A-Z]+", labels[0]) or (
        counted and not grouped and not {"price", "value"} & set(section.roles)
    )
    if says("footer", labels[0]) and not could_hold:
        return "a figure about the account, not a holding"
    return BALANCE if says("cash", labels[0]) and not row.has_figure("value") else None


def _is_unfinished(row: Row, texts: list[str], grouped: bool) -> bool:
    """A row without figures that names a holding, so that passing over it would lose one."""
    if any(len(re.findall(r"[;,|\t]\"?[-$]*\d", text)) > 1 for text in texts):
        return True  # typed with another separator
    if row.options() or (
        len(texts) > 1 and row.name and len(texts[-1]) < 20 and row.cell("quantity")
    ):
        return True
    if not row.name or any(len(text.split()) > 5 and text.endswith(".") for text in texts):
        return False
    known = says("plain_heading", row.name) or says("total", row.name) or says("cash", row.name)
    is_ticker = row.ticker() and row.name == row.name.upper()
    return bool(is_ticker or row.futures()) and not (known or heading_kind(row.name))


def _is_group_name(row: Row) -> bool:
    return bool(row.ticker() or re.fullmatch(r"/\w+(:\w+)?", row.name))


def _is_grouped(rows: list[Row]) -> bool:
    """Whether tickers stand on lines of their own, above rows that have only descriptions."""
    if rows and sum(role in rows[0].section.roles for role in ("symbol", "description")) > 1:
        return any(
            row.symbols and not row.cell("quantity") and not below.symbols and below.options()
            for row, below in pairwise(rows)
        )
    return any(
        (row.cell("quantity") is None or row.name.startswith("/"))
        and _is_group_name(row)
        and _is_member(below, row)
        for row, below in pairwise(rows)
    )


def _is_member(row: Row, group: Row) -> bool:
    if not (row.name and row.has_figure("quantity")):
        return False
    if group.cell("quantity") is None:
        return not _is_group_name(row) or " " in row.name
    # A group line with a quantity repeats the row below, which then cannot name itself.
    if options := row.options():
        return not options[0].root and group.name.startswith("/")
    same = row.cell("quantity") == group.cell("quantity") and row.cell("price") == group.cell(
        "price"
    )
    return same and not _is_group_name(row)


def _opens_group(row: Row, below: Row | None, first_in_group: bool) -> bool:
    if not below or not _is_group_name(row):
        return False
    if row.cell("quantity") is None:
        return below.has_figure("quantity") and not (says("cash", row.name) and _is_balance(row))
    rootless = any(not terms.root for terms in below.options())
    return not first_in_group and (_is_member(below, row) or (rootless and not row.cell("price")))


def _is_balance(row: Row) -> bool:
    """CASH is a ticker too, whose group line has gains but no value."""
    return row.has_figure("value") or sum(map(is_figure, row.line.cells)) <= 1


def _is_lot(row: Row, parent: Row) -> bool:
    if not row.has_figure("quantity"):
        return False
    if "detail" in row.section.roles and row.texts("detail"):
        lot, summary = (any(says("lot", t) for t in r.texts("detail")) for r in (row, parent))
        if lot:
            return not summary and row.name in (parent.name, "")
    if row.name == parent.name:
        dated = [bool(re.search(r"\d", str(r.cell("opened")))) for r in (row, parent)]
        return dated == [True, False] and tags(row) == tags(parent) and not _is_twin(row, parent)
    if row.name and not (row.name[0].isdigit() or " " in row.name):
        return False
    # In place of a name, a lot has its date, which a spreadsheet may have made a number.
    if not row.name or row.name.isdecimal():
        nameless = not row.name or bool(readings(row.name))
        return nameless and row.cell("price") in (parent.cell("price"), None if not row.name else 0)
    return bool(readings(row.name, counts=False))


def _is_twin(row: Row, parent: Row) -> bool:
    """Of one size but another cost, so that the undated row is a lot too, and no summary."""
    pairs = zip(row.line.cells, parent.line.cells, strict=True)
    differs = any(a != b and is_figure(a) and is_figure(b) for a, b in pairs)
    return differs and row.cell("quantity") == parent.cell("quantity")


def tags(row: Row) -> dict[str, str]:
    texts = {tag: as_text(row.line.cells[at]) for tag, at in row.section.tags.items()}
    return {tag: text for tag, text in texts.items() if text.strip("-")}


def adds_up(whole: float, parts: list[float]) -> bool:
    return math.isclose(whole, math.fsum(parts), rel_tol=1e-6, abs_tol=1e-3 * len(parts))
