"""Telling yields from prices. A yield's relative moves would be taken for a wild share's."""

import re
from pathlib import Path

import numpy as np

from gpurisk.errors import InputError
from gpurisk.io.tables.cells import as_text, words
from gpurisk.io.tables.messages import doubt
from gpurisk.io.tables.table import Table
from gpurisk.market.adjustments import Closes
from gpurisk.text import listed

# No yield in percent is usually above this, so dearer things are prices whatever their names.
_HIGHEST = 25
_TENOR = re.compile(r"(?:us |ust |sr |zc )?\d+(?: \d+)? ?(?:m|mo|mth|month|y|yr|year|w|wk|week)s?")
_RATE = re.compile(
    r"(?<!high )(?<!dividend )\b(?:yields?|yld|ytm|rendite|taux)\b|constant maturity"
    r"|bank discount|coupon equivalent|adjusted spread"
    r"|\b(?:interest|spot|par|swap|policy|overnight|funds|bill|treasury|discount) rates?\b"
    r"|\b(?:sofr|libor|euribor|estr|eonia|sonia|effr|fedfunds|dff|tnx|irx|fvx|tyx|yc b u2)\b"
    # The codes of FRED, the Federal Reserve, Bloomberg and Stooq.
    r"|\b(?:d?gs\d+(?:mo)?|dtb\d\w*|tb\dms|dfii\d+|t\d+y(?:\d[ym]|ie)|riflg\w+|sven[yp]\w*\d"
    r"|baml[che]\w+|usgg\d\w+|gdbr\d+|us\d+yt?|\d+[a-z]{2}y b|bc \d+(?:month|year))\b"
)
_FUND = re.compile(r"\b(?:etf|fund|trust|inc|corp|plc|exchange|fx)\b")


def without_yields(table: Table, assets: dict[str, Closes]) -> dict[str, Closes]:
    """Refuses a table of yields, and leaves out those that stand among prices."""
    low = [
        name
        for name, closes in assets.items()
        if len(closes.close) and np.median(np.abs(closes.close)) < _HIGHEST
    ]
    curve = any(map(_is_tenor, low))
    yields = [n for n in low if _says_rate(n) or _is_tenor(n) or (curve and n == "3M")]
    if low and len(low) == sum(len(closes.close) > 0 for closes in assets.values()):
        top = table.grid.head[: table.header_row + 2]
        if len(assets) > 1:
            del top[table.header_row]  # each name speaks only for its own column
        texts = [Path(table.name).stem, *(as_text(cell) for row in top for cell in row)]
        renamed = len(assets) == 1 and any(map(_is_tenor, table.header))
        if yields == low or renamed or any(_says_rate(t) for t in texts if t not in yields):
            raise InputError(
                f"{table.name} holds yields or interest rates ({listed(low, 5)}), not prices; "
                "leave it out, and give today's rate with --rate. If they are prices after all, "
                "name the file and its columns by their tickers alone"
            )
    if yields:
        doubt(f"{table.name}: {listed(yields)} was left out, as it holds yields and not prices")
    return {name: closes for name, closes in assets.items() if name not in yields}


def _is_tenor(text: str) -> bool:
    """3M alone is a company."""
    return text != "3M" and bool(_TENOR.fullmatch(" ".join(words(text))))


def _says_rate(text: str) -> bool:
    plain = " ".join(words(text[:300]))
    return bool(_RATE.search(plain)) and not _FUND.search(plain)
