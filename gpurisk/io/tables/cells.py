"""One cell as text, as a keyword, or as nothing."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import Any

from gpurisk.io.tables.messages import CellError, shown

# Text, or from a workbook or a DataFrame also a number, a truth value, a date or a tuple.
Cell = Any

UNCALCULATED = "#UNCALCULATED"
_BLANKS = {"", ".", "..", "-", "--", "---", "\u2013", "\u2014"}
_BLANKS |= {"na", "n/a", "n.a.", "nan", "nat", "<na>", "nd", "none", "null", "\\n"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\u200e\u200f\u2060\ufeff]")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SPREADSHEET_ERROR = re.compile(r"#(N/A.*|NV|[A-Z/0]{3,}[!?]|#+|UNCALCULATED)")
_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "1", "wahr", "vrai", "ja", "oui"], True)
_TRUTHS |= dict.fromkeys(["false", "f", "no", "n", "0", "falsch", "faux", "nein", "non"], False)


def as_text(cell: Cell) -> str:
    """Trimmed, with accents composed. A workbook's 7203.0 is the ticker or id 7203."""
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH)
            cell = " ".join(_INVISIBLE.sub("", cell).split())
        text = cell.strip()
        # Exports write ="0700" to keep Excel from dropping the zero.
        return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else str(text)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return "" if cell is None else str(cell)


def is_blank(cell: Cell) -> bool:
    """Empty, or a usual way of writing that nothing is there. Not for names: NA is a ticker."""
    return cell is None or (isinstance(cell, str) and as_text(cell).lower() in _BLANKS)


def refuse_spreadsheet_error(text: str) -> None:
    if text == UNCALCULATED:
        raise CellError("is a formula that was never calculated; open and save the workbook")
    if text.startswith("#") and _SPREADSHEET_ERROR.fullmatch(text):
        raise CellError(f"holds the spreadsheet error {shown(text)}; correct it or empty the cell")


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Lower case, without accents or punctuation: 'Down-and-Out' is down, and, out."""
    if text.isascii():
        return tuple(re.findall("[a-z0-9]+", text.lower()))
    plain = unicodedata.normalize("NFKD", text.casefold())
    return tuple(re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c))))


def keyword(cell: Cell) -> str:
    """The same for every spelling of a name: 'Adj. Close' and 'adj_close' are adjclose."""
    return "".join(words(as_text(cell)))


def as_truth(cell: Cell) -> bool:
    key = as_text(cell).lower().removesuffix(".0").rstrip(".")
    if key not in _TRUTHS:
        raise CellError(f"must be true or false, not {shown(cell)}")
    return _TRUTHS[key]
