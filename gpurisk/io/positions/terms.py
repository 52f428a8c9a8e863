"""The words of a positions file: its columns' other names, and its keywords' spellings."""

from functools import lru_cache
from typing import NamedTuple

from gpurisk.contracts.families import TYPES
from gpurisk.contracts.families.barrier import BARRIER_TYPES
from gpurisk.io.tables.cells import keyword, words
from gpurisk.io.tables.headers import spellings
from gpurisk.io.tables.messages import CellError, shown, suggestion

# `side` and `exercise` are no fields of a position, but ignoring them would misread it.
COLUMN_NAMES = {
    "id": "position id, trade id, deal id, ref, reference, trade ref, identifier",
    "type": "instrument type, product, product type, contract type, security type, sec type, "
    "asset type, asset class, kind, instrument",
    "underlying": "underlyings, underlier, ticker, tickers, symbol, asset, stock, "
    "underlying symbol, underlying ticker, underlying asset",
    "right": "c/p, p/c, call/put, put/call, call or put, put or call, option type, option right, "
    "cp flag",
    "quantity": "qty, position, pos, units, shares, contracts, lots, size, holding, net quantity",
    "side": "buy/sell, b/s, long/short, l/s, direction",
    "exercise": "style, exercise style, exercise type, option style",
    "strike": "k, strike price, exercise price, strike level",
    "maturity": "t, ttm, tenor, years, time to maturity, time to expiry, years to maturity, "
    "years to expiry",
    "expiry": "expiration, expiry date, expiration date, exp, exp date, expires, maturity date",
    "vol": "vols, volatility, iv, implied vol, implied volatility, impl vol, sigma",
    "rate": "r, interest rate, risk free rate",
    "price": "premium, market price, mid, mid price, last, last price, unit price, quoted price, "
    "option price",
    "mark": "mark price",
    "currency": "ccy",
    "multiplier": "mult, contract size, contract multiplier, lot size",
    "barrier": "barrier level",
    "barrier_type": "barrier kind",
    "rebate": "",
    "knocked": "knocked in, barrier hit",
    "fixings": "n fixings, num fixings, number of fixings, observations",
    "first_fixing": "",
    "fixing_dates": "fixing schedule, observation dates, averaging dates",
    "cash": "payout, cash amount, cash payout",
    "average": "averaging, average type",
    "average_so_far": "running average",
    "past_fixings": "",
    "elapsed": "",
    "extreme_so_far": "running extreme",
    "weights": "weight",
    "coupon": "",
    "autocall_barrier": "autocall level",
    "coupon_barrier": "",
    "initial_spots": "initial spot",
    "local_floor": "",
    "local_cap": "",
    "global_floor": "",
    "global_cap": "",
    "reset_price": "",
    "returns_so_far": "",
}
COLUMNS = spellings(COLUMN_NAMES)
# Columns that say nothing about value, and become tags.
REMARKS = spellings({
    "remark": "remarks, note, notes, comment, comments, description, name, book, desk, portfolio, "
    "strategy, trader, account, counterparty, sector, exchange, isin, cusip, sedol, trade date, "
    "account name, account number, account type, fund, group, industry, country, region, tag, tags"
})  # fmt: skip

_KEYWORDS = {
    "right": spellings({"call": "c, calls", "put": "p, puts"}),
    "side": spellings({"long": "l, buy, b, bought", "short": "s, sell, sold, written"}),
    "exercise": spellings({"european": "e, eu, euro", "american": "a, am, us", "bermudan": "b"}),
    "average": spellings({"arithmetic": "a, arith", "geometric": "g, geo, geom"}),
    "barrier_type": spellings({
        f"{way}-{effect}": f"{way} and {effect}, {way[0]}{effect[0]}, {way[0]}a{effect[0]}"
        for way, effect in (kind.split("-") for kind in BARRIER_TYPES)
    }),
}  # fmt: skip
KEYWORD_FIELDS = frozenset(_KEYWORDS)
_TYPES = spellings(
    dict.fromkeys(TYPES, "")
    | {
        "stock": "stocks, share, shares, equity, equities, stk, etf",
        "bond": "bill, bills, t-bill, treasury bill",
        "forward": "fwd",
        "future": "futures, fut",
        "digital": "binary",
        "average-strike": "average strike asian, asian average strike, floating strike asian",
        "autocallable": "autocall",
    }
)
_FILLERS = {"option", "options", "opt", "vanilla"}


class Kind(NamedTuple):
    """What a `type` cell says. With no `name` it is a plain option."""

    name: str | None
    terms: dict[str, str]


def as_keyword(field: str, text: str) -> str:
    choices = _KEYWORDS[field]
    if keyword(text) not in choices:
        raise CellError(f"is {shown(text)}; {suggestion(text, dict.fromkeys(choices.values()))}")
    return choices[keyword(text)]


@lru_cache(maxsize=1024)
def as_kind(text: str) -> Kind:
    """Also reads phrases: 'European call', 'geometric Asian', 'down-and-out put'."""
    terms: dict[str, str] = {}
    rest = []
    for word in words(text):
        for field in ("right", "exercise", "average"):
            meaning = _KEYWORDS[field].get(word)
            if meaning and field not in terms and (len(word) > 2 or field == "right"):
                terms[field] = meaning
                break
        else:
            rest.append(word)
    name = "".join(word for word in rest if word not in _FILLERS)
    if barrier_type := _KEYWORDS["barrier_type"].get(name.replace("barrier", "")):
        return Kind("barrier", terms | {"barrier_type": barrier_type})
    if _TYPES.get(name) in ("cash", "bond", "future") and _FILLERS.intersection(rest):
        raise CellError(f"is {shown(text)}, and an option on a {_TYPES[name]} is not supported")
    if name in _TYPES and not (_TYPES[name] == "stock" and _FILLERS.intersection(rest)):
        return Kind(_TYPES[name], terms)
    if words(text) and (not name or name in _TYPES):  # 'equity option' is no stock
        return Kind(None, terms)
    raise CellError(f"is {shown(text)}; {suggestion(text, TYPES)}")
