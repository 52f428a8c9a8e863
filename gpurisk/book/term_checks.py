"""Terms that are valid, but more likely a slip, or that hide some of a position's risk."""

import math
from collections.abc import Sequence

from gpurisk.book.remarks import Remarks
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.families.autocallable import Autocallable
from gpurisk.contracts.families.barrier import Barrier
from gpurisk.contracts.families.linear import Bond, Future, Linear
from gpurisk.limits import PLAUSIBLE_RATES
from gpurisk.market.assets import Market
from gpurisk.text import figure, listed

# A level in this range is taken for a fraction of a price that is so many times larger.
_FRACTIONS, _LARGER = (0.3, 2.0), 20
# A future's basis: what trading hours can explain, and a year of carry that the market may lack.
_BASIS, _BASIS_A_YEAR = 0.01, 0.06
# Up to this horizon, the interest that exercise within it could earn is left unsaid.
_SHORT_HORIZON = 1 / 8


def term_doubts(
    contracts: Sequence[Contract],
    ids: Sequence[str],
    market: Market,
    horizon: float,
    remarks: Remarks,
) -> None:
    named = list(zip(ids, contracts, strict=True))
    remarks.doubt(*_odd_levels(named, market), *_odd_rates(named, market), *_odd_futures(named))
    expiries = ((name, getattr(contract.position, "expiry", None)) for name, contract in named)
    if today := [name for name, expiry in expiries if expiry and expiry == market.as_of]:
        remarks.note(
            f"what expires today counts as cash at its exercise value, and not as any shares that "
            f"it would deliver: {listed(today)}"
        )
    if horizon and any(isinstance(contract.position, Bond) for contract in contracts):
        remarks.note("rates stand still, so bills have no risk")
    if horizon > _SHORT_HORIZON and (early := [name for name, c in named if c.early]):
        remarks.doubt(
            f"exercise before the horizon is not modelled for {listed(early, 5)}, which over one "
            "this long flatters a short position"
        )


def _odd_rates(named: Sequence[tuple[str, Contract]], market: Market) -> list[str]:
    rates = {f"the dividend yield of {n}": a.dividend_yield for n, a in market.assets.items()}
    rates["the rate"] = market.rate
    rates |= {f"the rate of {n}": c.rate for n, c in named if c.position.rate is not None}
    low, high = PLAUSIBLE_RATES
    odd = {name: rate for name, rate in rates.items() if not low <= rate <= high}
    if not odd:
        return []
    first = next(iter(odd.values()))
    sizes = listed([f"{name} is {100 * rate:.4g}%" for name, rate in odd.items()], 5)
    return [f"{sizes} a year, which is implausible; for {first:g}%, write {first / 100:g}"]


def _odd_futures(named: Sequence[tuple[str, Contract]]) -> list[str]:
    far = [
        f"{name} ({figure(-flows.cash)} against {figure(-flows.cash / flows.shares)})"
        for name, contract in named
        if isinstance(contract.position, Future)
        and (claim := contract.claim)
        and isinstance(flows := claim.flows, Linear)
        and abs(math.log(flows.shares)) > _BASIS + _BASIS_A_YEAR * claim.maturity
    ]
    return [
        f"the mark is far from the forward price for {listed(far, 5)}; it was used, so check the "
        "spot and the expiry"
    ] * bool(far)


def _odd_levels(named: Sequence[tuple[str, Contract]], market: Market) -> list[str]:
    crossed, relative = [], []
    for name, contract in named:
        position, claim = contract.position, contract.claim
        if isinstance(position, Barrier) and not position.knocked and not position._discrete:
            side = 1 if position.barrier_type.startswith("up") else -1
            if side * (market.assets[str(position.underlying)].spot - position.barrier) >= 0:
                crossed.append(name)
        if claim is None or isinstance(position, Autocallable):
            continue
        levels = getattr(position, "strike", None), getattr(position, "barrier", None)
        if small := [x for x in levels if x and _FRACTIONS[0] <= x <= _FRACTIONS[1]]:
            price = min(member.weight * member.spot for member in claim.members)
            relative += [name] * (min(small) <= price / _LARGER)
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
