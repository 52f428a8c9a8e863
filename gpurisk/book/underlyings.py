"""Each position's underlying in the market: by its name, another spelling, or a proxy."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from gpurisk.book.remarks import Remarks
from gpurisk.contracts.families.linear import Future, Stock, quoted_value
from gpurisk.contracts.position import Position, underlyings
from gpurisk.contracts.statement import left_out
from gpurisk.errors import FieldError, InputError
from gpurisk.market.assets import Asset, Market
from gpurisk.market.names import FRACTIONS, Names, common_name, surely_one
from gpurisk.market.overlay import with_followers
from gpurisk.text import figure, listed

_MOST_LINES = 30


class Underlyings:
    """For the names that positions use: `found` holds the market's own for each."""

    def __init__(
        self, positions: Sequence[Position], assets: Sequence[str], proxy: Mapping[str, str]
    ) -> None:
        if not isinstance(proxy, Mapping) or not all(
            isinstance(n, str) for p in proxy.items() for n in p
        ):
            raise FieldError(
                "proxy", f"must map names to names, as {{'SPY': 'SPX'}}, not {proxy!r}"
            )
        names, proxied = Names(assets), Names(proxy)
        self.found: dict[str, str] = {}
        # By the market's name for a follower: its leader, and its share of that if it is one.
        self.leaders: dict[str, tuple[str, float | None]] = {}
        self.missing: list[str] = []
        self.idle_proxies = dict(proxy)
        first_spelt: dict[str, str] = {}
        for name in dict.fromkeys(name for held in positions for name in underlyings(held)):
            own = names.find(name)
            whole, share = FRACTIONS.get(common_name(name), (name, None))
            if key := proxied.find(name):
                leader, share = names.find(proxy[key]), None
                self.idle_proxies.pop(key, None)
                if leader is None:
                    raise FieldError(
                        "proxy", f"{proxy[key]!r}, for {key}, is not among {listed(assets)}"
                    )
            else:
                leader = None if own else names.find(whole)
            if own or leader:
                self.found[name] = own or first_spelt.setdefault(common_name(name), name)
            else:
                self.missing.append(name)
            if leader and leader != own:
                self.leaders[self.found[name]] = leader, share

    @property
    def sources(self) -> set[str]:
        """The market's assets whose returns are used."""
        return {self.leaders[n][0] if n in self.leaders else n for n in self.found.values()}


class Placed(NamedTuple):
    # Under the market's names, with None for one whose underlying is missing.
    positions: list[Position | None]
    market: Market  # with its proxies
    quotes: dict[str, list[float]]  # of each asset's spot, as the positions give them
    errors: list[str]


def in_market(
    positions: Sequence[Position],
    market: Market,
    proxy: Mapping[str, str],
    skip: bool,
    remarks: Remarks,
) -> Placed:
    names = Underlyings(positions, list(market.assets), proxy)
    if names.idle_proxies:
        remarks.doubt(f"no position is on {listed(list(names.idle_proxies))}, so it needs no proxy")
    if renamed := [f"{name} as {own}" for name, own in names.found.items() if name != own]:
        remarks.note(f"names matched: {listed(renamed)}")
    if unsure := [f"{n} for {own}" for n, own in names.found.items() if not surely_one(n, own)]:
        remarks.doubt(f"took {listed(unsure)}; if those are different securities, give each prices")
    held: list[Position | None] = list(positions)
    if renamed or names.missing:
        held = [_renamed(position, names.found) for position in positions]
    quotes = _quotes(held, names.found)
    errors = []
    if names.missing and skip and any(held):
        remarks.doubt(_left_out(positions, held, market, names))
    elif names.missing:
        errors = _missing(positions, names.missing, market)
    if names.leaders:
        followers = {
            name: (leader, _follower(name, leader, share, market, quotes.get(name), held))
            for name, (leader, share) in names.leaders.items()
        }
        market = with_followers(market, followers)
        borrowed = [f"{name} has those of {leader}" for name, (leader, _) in followers.items()]
        remarks.note(f"returns are borrowed: {listed(borrowed)}")
    waiting = Names(market.assets)
    if idle := [
        name for name in market._stated if not waiting.find(name) and _unknown(name, market)
    ]:
        remarks.doubt(f"the terms given for {listed(idle)} were not used, as it has no prices")
    return Placed(held, market, quotes, errors)


def _unknown(name: str, market: Market) -> bool:
    return not (market._history and Names(market._history.others).find(name))


def _renamed(position: Position, found: Mapping[str, str]) -> Position | None:
    names = underlyings(position)
    if not all(name in found for name in names):
        return None
    own = tuple(found[name] for name in names)
    return position if own == names else replace(position, underlying=own)


def _quotes(held: Sequence[Position | None], found: Mapping[str, str]) -> dict[str, list[float]]:
    """Stocks' marks, and then any prices of underlyings that their files give."""
    quotes: dict[str, list[float]] = {}
    for position in held:
        if isinstance(position, Stock) and (position.mark or 0) > 0:
            quotes.setdefault(str(position.underlying), []).append(position.mark or 0)
    for statement in dict.fromkeys(p._statement for p in held if p and p._statement):
        for name, spot in statement.spots.items():
            if name in found and spot > 0:
                quotes.setdefault(found[name], []).append(spot)
    return quotes


def _follower(
    name: str,
    leader: str,
    share: float | None,
    market: Market,
    quotes: list[float] | None,
    held: Sequence[Position | None],
) -> Asset:
    """A proxy lends its moves, but neither its price nor its dividends."""
    model, stated = market.assets[leader], Names(market._stated).find(name)
    terms = dict(market._stated[stated]) if stated else {}
    if share is not None:
        return replace(replace(model, spot=share * model.spot), **terms)
    if own := market.assets.get(name):
        terms = {"spot": own.spot, "dividend_yield": own.dividend_yield} | terms
    closes = market._history.others if market._history else {}
    paid = (p.price for p in held if isinstance(p, Stock) and p.underlying == name)
    known = [*(quotes or ()), closes.get(Names(closes).find(name) or ""), *paid]
    spot = terms.get("spot") or next(filter(None, known), None)
    if spot is None:
        raise InputError(
            f"{name} borrows the returns of {leader}, but has no price of its own. Give its stock "
            f"a mark (a row of quantity 0 will do), or give its spot in the market file. If it is "
            f"{leader} itself, at {figure(model.spot)}, use one name for both"
        )
    return replace(replace(model, spot=spot, dividend_yield=0.0), **terms)


def _missing(positions: Sequence[Position], missing: list[str], market: Market) -> list[str]:
    """A line for each underlying, however many positions are on it."""
    counts = Counter(name for position in positions for name in underlyings(position))
    first = {name: at for at, p in reversed(list(enumerate(positions))) for name in underlyings(p)}
    history = market._history
    state = "has no prices" if history else "is not in the market"
    lines = []
    for name in missing[:_MOST_LINES]:
        position, more = positions[first[name]], counts[name] - 1
        place = position._origin and f"{position._origin}, column underlying"
        place = place or f"position {position.id or first[name] + 1}"
        lines.append(f"{place}{f' (and {more:,} more)' * bool(more)}: {name!r} {state}")
    if rest := missing[_MOST_LINES:]:
        lines.append(f"and likewise {listed(rest, 300)}")
    known = listed([*market.assets, *(history.others if history else ())])
    name = missing[0] if len(missing) == 1 else "NAME"
    cure = (
        f"Correct the name, {f'add --prices {name}=FILE' if history else 'add the asset'}, borrow "
        "another's returns with --proxy NAME=OTHER (proxy=), or go on with --skip-unsupported"
    )
    if len(lines) == 1:
        return [f"{lines[0]} ({'there are ' * bool(history)}{known}). {cure}"]
    return [*lines, f"There are {known}. {cure}"]


def _left_out(
    positions: Sequence[Position],
    held: Sequence[Position | None],
    market: Market,
    names: Underlyings,
) -> str:
    def value(position: Position) -> float | None:
        asset = market.assets.get(names.found.get(str(position.underlying), ""))
        if quoted_value(position) is None and asset and isinstance(position, Stock | Future):
            position = replace(position, mark=asset.spot)
        return quoted_value(position)

    gone = {at: position for at, position in enumerate(positions) if held[at] is None}
    labels = [
        f"{p.id or at + 1} (no prices for {listed(underlyings(p))})" for at, p in gone.items()
    ]
    kept = (value(position) for at, position in enumerate(positions) if at not in gone)
    return left_out(labels, list(map(value, gone.values())), kept)
