"""Terms that are valid, but more likely a slip that would hide a position's risk."""

import math

from gpurisk.book.book import Book
from gpurisk.contracts.instruments import Autocallable, Barrier
from gpurisk.contracts.position import underlyings
from gpurisk.text import listed

# A level in this range is taken for a fraction of a price that is so many times larger.
_FRACTIONS, _LARGER = (0.3, 2.0), 20


def term_doubts(book: Book) -> list[str]:
    crossed, relative = [], []
    for name, contract in zip(book.ids, book.contracts, strict=True):
        position = contract.position
        spots = [book.market.assets[asset].spot for asset in underlyings(position)]
        if isinstance(position, Barrier) and not position.knocked and position.fixings is None:
            side = 1 if position.barrier_type.startswith("up") else -1
            if side * (spots[0] - position.barrier) >= 0:
                crossed.append(name)
        if contract.leg is None or isinstance(position, Autocallable):
            continue
        weights = [member.weight for member in contract.leg.members]
        price = min(weight * spot for weight, spot in zip(weights, spots, strict=True))
        levels = (getattr(position, term, None) or math.nan for term in ("strike", "barrier"))
        if any(_FRACTIONS[0] <= level <= min(_FRACTIONS[1], price / _LARGER) for level in levels):
            relative.append(name)
    doubts = []
    if crossed:
        doubts.append(
            f"today's spot is past the barrier of {listed(crossed)}, which counts as hit; "
            "check barrier and barrier_type, or set knocked"
        )
    if relative:
        doubts.append(
            f"the strike or barrier of {listed(relative)} looks like a fraction, but was read as "
            "a price; only an autocallable has relative levels"
        )
    return doubts
