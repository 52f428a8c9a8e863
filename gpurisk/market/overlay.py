"""A market with some of its terms replaced, or with assets that borrow others' returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpurisk.market.assets import Asset, Market, with_terms
from gpurisk.market.names import Names
from gpurisk.stats.correlation import checked_correlation


def overridden(
    market: Market, terms: Mapping[str, Mapping[str, Any]], correlation: Any = None, **settings: Any
) -> Market:
    """As `with_terms`, and with the market's own fields. `correlation` is in their order."""
    market = with_terms(replace(market, **settings), terms)
    if correlation is None:
        return market
    given, matrix = checked_correlation(correlation, list(terms)), market.correlation.copy()
    names, order = Names(market.assets), list(market.assets)
    places = {at: order.index(own) for at, name in enumerate(terms) if (own := names.find(name))}
    theirs, ours = list(places), list(places.values())
    matrix[np.ix_(ours, ours)] = given[np.ix_(theirs, theirs)]
    return replace(market, correlation=matrix)


def with_followers(market: Market, followers: Mapping[str, tuple[str, Asset]]) -> Market:
    """Each named asset joins the market, or is replaced in it, and moves with its leader."""
    assets = {**market.assets, **{name: asset for name, (_, asset) in followers.items()}}
    leaders = {name: leader for name, (leader, _) in followers.items()}
    places = {name: place for place, name in enumerate(market.assets)}
    columns = [places[leaders.get(name, name)] for name in assets]
    history = market._history
    return replace(
        market,
        assets=assets,
        correlation=market.correlation[np.ix_(columns, columns)],
        _history=history and replace(history, prices=history.prices[:, columns]),
        _leaders={**market._leaders, **leaders},
    )
