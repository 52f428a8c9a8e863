"""What the exchanges say about a root: its underlying, multiplier, exercise and last day."""

import datetime
import re
import tomllib
from functools import lru_cache
from importlib.resources import files
from typing import NamedTuple

from gpurisk.market.names import SHARE_CLASSES

_DATA = tomllib.loads(files(__package__).joinpath("contracts.toml").read_text("utf-8"))
_CLASSES = {name.replace(".", ""): name for name in SHARE_CLASSES}
VOLATILITY_INDICES = frozenset(_DATA["volatility_indices"])
MONTH_CODES = "FGHJKMNQUVXZ"

ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_CUSIP = re.compile(r"(?=.*\d.*\d.*\d)[A-Z0-9]{8}\d")
# What quote services put around a US ticker: $SPX.X, US.AAPL, NYSE:F, AAPL:xnas, AAPL UW Equity.
_AROUND = re.compile(
    r"^(?:[$^.']|US\.|(?:NYSE|NASDAQ|AMEX|ARCA|NYSEARCA|BATS|CBOE): ?)"
    r"|(?:\*+|\.X|\.US|_US_EQ|:(?:X[A-Z]{3}|ARCX|BATS|US)|(?: U[SNWQPAFR])?(?: EQUITY| INDEX)?)$"
)
_TICKER = re.compile(
    r"(?:(?!\w*\d{4})[A-Z0-9&]{1,12}|\d{4,6})(?:[./-][A-Z0-9]{1,6}){0,2}"
    r"(?: [A-Z]{1,2}| PR ?[A-Z]?)?"
)
_CLASS = re.compile(r"([A-Z]+)[ /-]([ABC])")


class OptionRoot(NamedTuple):
    underlying: str
    exercise: str = "european"
    multiplier: float = 100.0
    morning: bool = False
    is_index: bool = True
    adjustment: str = ""  # the digit after a root that a corporate action has changed


class FutureRoot(NamedTuple):
    underlying: str
    multiplier: float
    called: str


_INDICES = {
    root: OptionRoot(**{"underlying": root} | terms)
    for root, terms in _DATA["index_options"].items()
}
FUTURES = {root: FutureRoot(**terms) for root, terms in _DATA["futures"].items()}


def is_identifier(text: str) -> bool:
    """An ISIN or a CUSIP."""
    return bool(ISIN.fullmatch(text) or _CUSIP.fullmatch(text))


@lru_cache(maxsize=1 << 14)
def bare_ticker(text: str) -> str | None:
    """In capitals and without a quote service's additions, or None if `text` is no ticker."""
    name = _AROUND.sub("", text.upper())
    return name if _TICKER.fullmatch(name) and not is_identifier(name) else None


@lru_cache(maxsize=1 << 14)
def one_spelling(ticker: str) -> str:
    """The underlying's name for any of its tickers and roots.

    >>> [one_spelling(ticker) for ticker in ("BRK B", "BRK/B", "BRKB", "SPXW", "XSP")]
    ['BRK.B', 'BRK.B', 'BRK.B', 'SPX', 'XSP']
    """
    if ticker in _INDICES:
        return _INDICES[ticker].underlying
    share_class = _CLASS.fullmatch(ticker)
    return ".".join(share_class.groups()) if share_class else str(_CLASSES.get(ticker, ticker))


@lru_cache(maxsize=1 << 14)
def option_root(root: str) -> OptionRoot:
    """A digit before the root marks a FLEX option: odd for American, even for European."""
    if root in _INDICES:
        return _INDICES[root]
    parts = re.fullmatch(r"([1-4]?)([A-Z][A-Z./ -]*?)(\d?)", root)
    flex, name, adjustment = parts.groups() if parts else ("", root, "")
    usual = _INDICES.get(name) or OptionRoot(one_spelling(name), "american", is_index=False)
    if flex:
        usual = usual._replace(exercise="american" if int(flex) % 2 else "european", morning=False)
    return usual._replace(adjustment=adjustment)


def third_friday(year: int, month: int) -> datetime.date:
    """Or the day before, if the exchanges close for Juneteenth."""
    day = 15 + (4 - datetime.date(year, month, 15).weekday()) % 7
    return datetime.date(year, month, day - (month == 6 and day in (18, 19) and year >= 2022))
