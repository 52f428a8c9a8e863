"""A position in a market: cash and at most one claim, with today's fixing worked in."""

import math
from typing import NamedTuple

from gpurisk.contracts.expiry import fixing_times, years_left
from gpurisk.contracts.families.functions import PathContract, Scripted
from gpurisk.contracts.families.linear import Bond, Cash, Future, Linear
from gpurisk.contracts.families.plain import American
from gpurisk.contracts.flows import Claim, Fixing, Member
from gpurisk.contracts.option import SIGNS
from gpurisk.contracts.position import Derivative, Position, underlyings
from gpurisk.errors import FieldError
from gpurisk.market.assets import Market
from gpurisk.market.price_checks import like_a_split

_NOTHING = Linear(0.0, 0.0)


class Contract(NamedTuple):
    """One unit of a position. `cash` is what it holds today that only earns the rate."""

    position: Position
    rate: float
    claim: Claim | None = None
    cash: float = 0.0
    # Whether it may pay to exercise early. An American option for which it cannot is a European.
    early: bool = False
    futures_price: float = 0.0
    implied_vol: float | None = None

    @property
    def units(self) -> float:
        return self.position.quantity * self.position.multiplier


def contract_of(position: Position, market: Market) -> Contract:
    """Raises `FieldError` where the position does not fit the market."""
    rate = market.rate if position.rate is None else position.rate
    if isinstance(position, PathContract):
        times, members = fixing_times(position, market), _members(position, market, rate)
        claim = Claim(members, rate, times[-1], Scripted(position.payoff), fixings=times)
        return Contract(position, rate, claim)
    if not isinstance(position, Derivative):
        return Contract(position, rate, cash=float(isinstance(position, Cash)))
    end = years_left(position, market)
    if isinstance(position, Bond):
        return _bill(position, rate, end)
    # Terms that end today are those of any maturity, with today's spot for every fixing.
    bare = Claim(_members(position, market, rate), rate, end or 1.0, _NOTHING)
    if times := fixing_times(position, market):
        bare = bare._replace(fixings=times if end else (bare.maturity,))
    if isinstance(position, Future):
        return _future(position, bare, end)
    claim = position._claim(bare)
    if not end:
        return Contract(position, rate, cash=_settled_today(claim))
    if isinstance(position, American):
        payout = market.assets[claim.members[0].asset].dividend_yield
        early = early_exercise_pays(SIGNS[position.right], rate, payout)
        return Contract(position, rate, claim, early=early)
    return Contract(position, rate, *_after_today(claim))


def early_exercise_pays(sign: float, rate: float, dividend_yield: float) -> bool:
    """Whether it does at some spot: a put's holder gains interest, and a call's the dividends."""
    gained, forgone = (dividend_yield, rate) if sign > 0 else (rate, dividend_yield)
    return gained > 0 or forgone < gained


def with_vol(contract: Contract, vol: float, implied: bool) -> Contract:
    """A plain option at a lognormal volatility of its own."""
    assert contract.claim is not None
    member = contract.claim.members[0]._replace(vol=vol, model=None)
    claim = contract.claim._replace(members=(member,))
    return contract._replace(claim=claim, implied_vol=vol if implied else None)


def _bill(position: Bond, rate: float, end: float) -> Contract:
    """While rates and its spread stand still, a bill is cash."""
    if position.mark and not 0 < position.mark < 2:
        raise FieldError(
            "mark", f"is {position.mark:g}, but is the price of a face of 1; write 0.98 for 98"
        )
    return Contract(position, rate, cash=position.mark or math.exp(-rate * end))


def _future(position: Future, bare: Claim, end: float) -> Contract:
    """The futures price is the forward times a basis, which the mark sets and which then stays.

    Were the basis to close, a quote taken minutes after the spot would shift every scenario.
    """
    forward = bare.members[0].spot * math.exp(bare.members[0].carry * end)
    price = position.mark or forward
    if price < 0 or like_a_split(price / forward):
        raise FieldError(
            "mark", f"is {price:g}, too far from the forward price, {forward:g}, to be its future"
        )
    claim = bare._replace(flows=Linear(price / forward, -price))
    return Contract(position, bare.rate, claim if end else None, futures_price=price)


def _today(claim: Claim) -> Fixing:
    return Fixing(claim.flows.combine, [member.weight * member.spot for member in claim.members])


def _settled_today(claim: Claim) -> float:
    fixing = _today(claim)
    state, cash = claim.flows.observe(claim.state, fixing)
    for _ in claim.fixings[1:]:
        state = claim.flows.observe(state, fixing)[0]
    return float(cash + claim.flows.at_maturity(state, fixing.level))


def _after_today(claim: Claim) -> tuple[Claim | None, float]:
    """The claim and the cash due, once today's spot has counted as a fixing where it is one."""
    if not claim.state:
        return claim, 0.0
    state, cash, fixings = claim.state, 0.0, claim.fixings
    if claim.continuous or fixings[:1] == (0,):
        (state, cash), fixings = claim.flows.observe(state, _today(claim)), fixings[1:]
    flows = claim.flows.remaining(state)
    if flows is claim.flows:
        return claim._replace(state=tuple(map(float, state)), fixings=fixings), float(cash)
    left = None if flows is None else Claim(claim.members, claim.rate, claim.maturity, flows)
    return left, float(cash)


def _members(position: Position, market: Market, rate: float) -> tuple[Member, ...]:
    names, given = underlyings(position), getattr(position, "vol", None)
    vols = given if isinstance(given, tuple) else (given,) * len(names)
    members = []
    for name, vol in zip(names, vols, strict=True):
        asset = market.assets[name]
        # A position's own volatility is an implied one, which belongs to the lognormal model.
        sigma, model = (asset.vol, asset.model) if vol is None else (vol, None)
        carry = rate - asset.dividend_yield
        members.append(Member(name, float(asset.spot), 1.0, float(sigma), carry, model))
    return tuple(members)
