"""Numbers as people write them, and which decimal mark a file uses."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.io.tables.cells import Cell, as_text, is_blank, refuse_spreadsheet_error
from gpurisk.io.tables.messages import CellError, shown

MARK_NAMES = {".": "point", ",": "comma"}
_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|HKD|SGD|CNY|CNH|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
    "|TRY|TWD|ILS"
)
CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿₫]|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?|円|元)"
# With pence, which cannot be dropped from a number as the others can.
CURRENCY_CODE = re.compile(f"{_CODES}|GBX|GBp")
# Could be one and a bit, or over a thousand.
EITHER_WAY = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,])")

_GAPS: dict[Cell, Cell] = dict.fromkeys(
    ["", ".", "-", "null", "NULL", "NA", "N/A", "n/a", "None"], "nan"
)
_CURRENCY = re.compile(CURRENCY)
_SIGN_INSIDE = re.compile(rf"\d[.,]?\s*(?:%|{CURRENCY})\s*[.,]?\d")
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011\u2019", "----'")


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two are India's lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    return re.compile(rf"({grouped}|\d*)(?:{mark}(\d*))?([eE][-+]?\d+)?")


def _proof(mark: str, other: str) -> re.Pattern[str]:
    """Matches only where `mark` cannot be a thousands separator, or `other` must be one."""
    return re.compile(
        rf"{mark}(?:(?:\d\d?|\d{{4,}})(?![\d.,])|\d{{3}}[eE][-+\d]"
        rf"|(?:(?<!\d.)|(?<=\D0.)|(?<=\d{{4}}.)|(?<=\d[{other} '\u2019\xa0\u202f]\d{{3}}.))\d)"
        rf"|{other}\d{{2,3}}{other}\d{{3}}(?!\d)"
    )


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}
_PROOFS = {".": _proof(r"\.", ","), ",": _proof(",", r"\.")}


def proven_marks(text: str, *, count: bool = False) -> dict[str, int]:
    """The decimal marks that cells, each after a line break in `text`, show beyond doubt."""
    # A mark that is absent can be proven too, by 1,000,000, but that matters only failing all else.
    for marks in ([mark for mark in MARK_NAMES if mark in text], MARK_NAMES):
        proven = [mark for mark in marks if _PROOFS[mark].search(text)]
        if proven or ("." not in text and "," not in text):
            break
    return {mark: len(_PROOFS[mark].findall(text)) if count else 1 for mark in proven}


def mixed_currencies(texts: Sequence[str]) -> list[str]:
    """The signs, or else the codes, if there are several."""
    signs = [sign for sign in "$€£¥₹₩" if any(sign in text for text in texts)]
    lettered = (text for text in texts if text != text.lower())
    capitals = {code for text in lettered for code in re.findall("[A-Z][A-Z][A-Z]", text)}
    codes = sorted(filter(_CURRENCY.fullmatch, capitals))
    return next((found for found in (signs, codes) if len(found) > 1), [])


def as_number(cell: Cell, mark: str, *, percent: bool = True) -> float:
    """NaN if blank. `mark` is the decimal mark; `percent` allows 25% for 0.25."""
    if isinstance(cell, str):
        try:
            # Under a decimal comma, swapping the marks makes a point fail here.
            number = float(cell if mark == "." else cell.replace(".", "x").replace(",", "."))
        except ValueError:
            number = _written(cell, mark, percent)
    elif isinstance(cell, int) and cell.bit_length() > 1000:
        number = math.inf
    elif isinstance(cell, float | Real | Decimal) and not isinstance(cell, bool):
        number = float(cell)
    elif cell is None:
        number = math.nan
    else:
        raise CellError(f"must be a number, not {shown(cell)}")
    if math.isinf(number):
        raise CellError(f"must be a finite number, not {shown(cell)}")
    return number


def plain_numbers(cells: list[Cell], mark: str) -> Floats | None:
    """The usual column in one pass, or None if some cell needs `as_number`."""
    kinds = set(map(type, cells))
    if not kinds <= {str, float, int} or (mark == "," and kinds != {str}):
        return None
    if mark == ",":
        cells = [cell.replace(".", "x").replace(",", ".") for cell in cells]
    filled: Iterable[Cell] = map(_GAPS.get, cells, cells)
    try:
        values = np.fromiter(map(float, filled), np.float64, len(cells))
    except (ValueError, OverflowError):
        return None
    return None if np.isinf(values).any() else values


def is_number(cell: Cell) -> bool:
    """Under either decimal mark."""
    for mark in MARK_NAMES:
        try:
            return not math.isnan(as_number(cell, mark))
        except CellError:
            continue
    return False


def _written(cell: str, mark: str, percent: bool) -> float:
    if is_blank(cell):
        return math.nan
    text = as_text(cell)
    refuse_spreadsheet_error(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    if _SIGN_INSIDE.search(text):
        raise CellError(f"must be a number, not {shown(cell)}")
    text = _CURRENCY.sub("", text, count=1).strip().removeprefix("'")
    if text.endswith((",-", ".-")):  # a whole amount, not a trailing minus
        text = text[:-2]
    if text == "-":  # zero or nothing, in an accounting format
        return math.nan
    is_percent = "%" in text
    sign, text = _without_sign(text.replace("%", "", 1).strip())
    match = _SPELLINGS[mark].fullmatch(text)
    if not match or not (match[1] or match[2]):
        other = "," if mark == "." else "."
        if other in text and text != other and _SPELLINGS[other].fullmatch(text):
            raise CellError(
                f"is {shown(cell)}, written for a decimal {MARK_NAMES[other]}, but the file is "
                f"read with a decimal {MARK_NAMES[mark]}; write all its numbers one way"
            )
        raise CellError(f"must be a number, not {shown(cell)}")
    if is_percent and not percent:
        raise CellError(f"is {shown(cell)}, but must be an amount, not a percentage")
    whole = re.sub(r"\D", "", match[1])
    # Moving the exponent gives exactly the number that 0.2666 would; dividing 26.66 may not.
    exponent = int(match[3][1:7] if match[3] else 0) - 2 * is_percent
    return float(f"{sign}{whole}.{match[2] or 0}e{exponent}")


def _without_sign(text: str) -> tuple[str, str]:
    if text[:1] == "(" and text[-1:] == ")":
        return "-", text[1:-1].strip()
    if text[:1] in ("-", "+"):
        return text[0], text[1:].strip()
    return ("-", text[:-1].strip()) if text[-1:] == "-" else ("", text)
