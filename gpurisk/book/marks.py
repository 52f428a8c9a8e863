"""Market quotes calibrate: spots from stocks, and volatilities from plain calls and puts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpurisk.arrays import Flags, Floats
from gpurisk.book.remarks import Remarks
from gpurisk.contracts.contract import Contract, with_vol
from gpurisk.contracts.families.plain import American, European
from gpurisk.contracts.position import underlyings
from gpurisk.engines.vanilla import Vanillas, vanillas_of
from gpurisk.errors import InputError
from gpurisk.limits import PLAUSIBLE_RATES
from gpurisk.market.assets import Market
from gpurisk.market.names import FRACTIONS, common_name
from gpurisk.market.price_checks import like_a_split
from gpurisk.text import figure, listed

_NOTICEABLE_GAP = 0.01
_MOST_NAMED = 5
# An implied volatility is wild above both of these; and dear, with this time value over the spot.
_WILD_VOL, _WILD_FACTOR, _DEAR = 1.0, 4, 0.025
_YIELD_CURE = (
    "dividend yield of {:.2%} or more would explain the calls; give it with --dividend-yield NAME=Q"
)
_RATE_CURE = "rate of {:.2%} or more would explain the puts; give it with --rate"


def with_marked_spots(
    market: Market, quotes: Mapping[str, Sequence[float]], remarks: Remarks
) -> Market:
    """A quote replaces a spot that came from a history. A spot that was stated stands."""
    assets, gaps, splits = dict(market.assets), defaultdict(list), []
    for name, marks in quotes.items():
        spot = assets[name].spot
        stands = market._history is None or "spot" in market._stated.get(name, {})
        furthest = max(marks, key=lambda mark: abs(np.log(mark / spot)))
        pair = f"{name} ({figure(furthest)} against {figure(spot)})"
        if like_a_split(furthest / spot):
            splits.append(pair)
        elif abs(furthest / spot - 1) > _NOTICEABLE_GAP:
            gaps[stands].append(pair)
        if not stands:
            assets[name] = replace(assets[name], spot=marks[0])
    if splits:
        raise InputError(
            f"the mark is so far from the market's spot for {listed(splits)} that it looks like a "
            "split, pence for pounds, or another security. Give prices of the book's date and in "
            "its unit, or correct the mark"
        )
    for stands, pairs in gaps.items():
        other, used = ("market's spot", "market's") if stands else ("last close", "mark")
        remarks.doubt(
            f"the mark is over 1% from the {other} for {listed(pairs, _MOST_NAMED)}; the {used} "
            "was used, so check that both are of one date"
        )
    for name, leader in market._leaders.items():
        if name not in quotes and _is_fraction(name, market):
            moved = assets[leader].spot / market.assets[leader].spot
            assets[name] = replace(assets[name], spot=assets[name].spot * moved)
    if assets == market.assets:
        return market
    marked = [name for name in quotes if assets[name] != market.assets[name]]
    remarks.note(f"spots from the book's marks, in place of the last close: {listed(marked)}")
    return replace(market, assets=assets)


def _is_fraction(name: str, market: Market) -> bool:
    return common_name(name) in FRACTIONS and "spot" not in market._stated.get(name, {})


def with_implied_vols(
    contracts: list[Contract], ids: Sequence[str], remarks: Remarks
) -> list[Contract]:
    """Each marked call or put with no `vol` gets the one at which it is worth its mark."""
    places = [at for at, contract in enumerate(contracts) if implies_vol(contract)]
    if not places:
        return contracts
    # SciPy's optimisers are slow to import.
    from gpurisk.engines.implied import floors, implied_vols

    marked, names = [contracts[at] for at in places], np.array([ids[at] for at in places], object)
    options, spots = vanillas_of(marked)
    marks = np.array([contract.position.mark for contract in marked], np.float64)
    vols = implied_vols(options, spots, marks)
    # On its exercise value, an American quote fits every volatility up to some limit.
    vols[(vols == 0) & [isinstance(contract.position, American) for contract in marked]] = np.nan
    implied = ~np.isnan(vols)
    if implied.any():
        rates = listed([f"{100 * rate:.4g}%" for rate in np.unique(options.rate)], 3)
        remarks.note(
            f"volatility is implied by the mark for {implied.sum():,} of {len(vols):,} marked "
            f"options, at a rate of {rates}"
        )
    # A tick far from the money, or hours from expiry, implies a volatility that suits no other.
    wild = vols > np.maximum(_WILD_VOL, _WILD_FACTOR * options.vol)
    if (dear := wild & (marks - floors(options, spots) > _DEAR * spots)).any():
        found = [f"{name} ({vol:.0%})" for name, vol in zip(names[dear], vols[dear], strict=True)]
        remarks.doubt(
            "the mark implies a volatility far above the asset's for "
            f"{listed(found, _MOST_NAMED)}; check that it is for one unit, and not for a contract"
        )
    assets = np.array([underlyings(contract.position)[0] for contract in marked], object)
    vols = _from_nearest(options, assets, vols, lending=(vols > 0) & ~wild)
    if not implied.all():
        remarks.doubt(_unmatched(options, spots, marks, vols, names, implied))
    contracts = list(contracts)
    for at, vol, own in zip(places, vols.tolist(), implied.tolist(), strict=True):
        contracts[at] = with_vol(contracts[at], vol, implied=own)
    return contracts


def implies_vol(contract: Contract) -> bool:
    position = contract.position
    plain = isinstance(position, European | American) and position.vol is None
    return plain and position.mark is not None and contract.claim is not None


def _from_nearest(options: Vanillas, assets: Floats, vols: Floats, lending: Flags) -> Floats:
    """With each NaN replaced by the nearest `lending` option's on its asset, else the asset's."""
    lacking, vols = np.isnan(vols), np.where(np.isnan(vols), options.vol, vols)
    # A week, a month from expiry, then counts for about as much as 3% of the strike.
    points = np.stack([np.log(options.strike + 1e-300), np.sqrt(options.years)], axis=1)
    for asset in set(assets[lacking]):
        own = assets == asset
        if (lenders := own & lending).any():
            from scipy.spatial import KDTree

            nearest = KDTree(points[lenders]).query(points[own & lacking], p=1)[1]
            vols[own & lacking] = vols[lenders][nearest]
    return vols


def _unmatched(
    options: Vanillas, spots: Floats, marks: Floats, vols: Floats, names: Floats, implied: Flags
) -> str:
    used = [
        f"{name} (mark {figure(mark)}, given {vol:.1%})"
        for name, mark, vol in zip(names[~implied], marks[~implied], vols[~implied], strict=True)
    ]
    text = (
        f"no volatility gives the mark of {listed(used, _MOST_NAMED)}. Each has the volatility of "
        "the nearest quoted option on its underlying, or else the asset's, and its gain is "
        "measured from the model's value"
    )
    owed = options.strike * np.exp(-options.rate * options.years)
    held, calls = spots * np.exp(-options.dividend_yield * options.years), options.sign > 0
    high = ~implied & (marks >= np.where(calls, held, owed))
    if high.any():
        text += ". A mark above the most that the option can pay may be for a contract, not a unit"
    if (~implied & ~high).any():
        text += ". A mark of zero, or at most the exercise value, may be stale, or else the spot is"
    # Under its floor, a European quote or one above the exercise value can be explained by carry.
    could = ~implied & (marks > 0) & (marks < options.sign * (held - owed))
    could &= ~options.early | (marks > options.sign * (spots - options.strike))
    for which, paid, got, cure in (
        (could & calls, owed, spots, _YIELD_CURE),
        (could & ~calls, held, options.strike, _RATE_CURE),
    ):
        least = -np.log((marks + paid)[which] / got[which]) / options.years[which]
        if which.any() and np.median(least) <= PLAUSIBLE_RATES[1]:
            text += f". A {cure.format(np.median(least))}"
    return text
