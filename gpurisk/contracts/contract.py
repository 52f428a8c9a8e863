"""Each kind of position as shares, cash and one leg, with its past worked in."""

import math
from dataclasses import replace
from functools import singledispatch
from typing import Any, NamedTuple

from gpurisk.contracts import instruments as kinds
from gpurisk.contracts import payoff
from gpurisk.contracts.expiry import years_left
from gpurisk.contracts.legs import NO_GATE, Fixings, Leg, Member
from gpurisk.contracts.linear import Bond, Cash, Forward, Future
from gpurisk.contracts.position import Derivative, Position, underlyings
from gpurisk.errors import FieldError
from gpurisk.market.assets import Market
from gpurisk.market.price_checks import like_a_split
from gpurisk_backends import table

_SIGNS = {"call": 1.0, "put": -1.0}
# Fixings that stand in for a continuous average.
_AVERAGING_DATES = 32


class Contract(NamedTuple):
    """One unit of a position. `cash` is what it holds today that only earns the rate."""

    position: Position
    rate: float
    leg: Leg | None = None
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
    if not isinstance(position, Derivative):
        return Contract(position, rate, cash=float(isinstance(position, Cash)))
    end = years_left(position, market)
    if isinstance(position, Bond):
        return _bill(position, rate, end)
    # Terms that end today are those of any maturity, with today's spot for every fixing.
    bare = Leg(members=_members(position, market, rate), rate=rate, maturity=end or 1.0)
    if isinstance(position, Future):
        return _future(position, bare, end)
    leg = _leg(position, bare)
    if leg is None:
        return Contract(position, rate)
    if not end:
        return Contract(position, rate, cash=_settled_today(leg))
    if isinstance(position, kinds.American):
        payout = market.assets[leg.members[0].asset].dividend_yield
        return Contract(position, rate, leg, early=early_exercise_pays(leg.sign, rate, payout))
    return Contract(position, rate, *_after_today(leg))


def early_exercise_pays(sign: float, rate: float, dividend_yield: float) -> bool:
    """Whether it does at some spot: a put's holder gains interest, and a call's the dividends."""
    gained, forgone = (dividend_yield, rate) if sign > 0 else (rate, dividend_yield)
    return gained > 0 or forgone < gained


def with_vol(contract: Contract, vol: float, implied: bool) -> Contract:
    """A plain option at a lognormal volatility of its own."""
    assert contract.leg is not None
    leg = contract.leg._replace(members=(contract.leg.members[0]._replace(vol=vol, model=None),))
    return contract._replace(leg=leg, implied_vol=vol if implied else None)


def _bill(position: Bond, rate: float, end: float) -> Contract:
    """While rates and its spread stand still, a bill is cash."""
    if position.mark and not 0 < position.mark < 2:
        raise FieldError(
            "mark", f"is {position.mark:g}, but is the price of a face of 1; write 0.98 for 98"
        )
    return Contract(position, rate, cash=position.mark or math.exp(-rate * end))


def _future(position: Future, bare: Leg, end: float) -> Contract:
    """The futures price is the forward times a basis, which the mark sets and which then stays.

    Were the basis to close, a quote taken minutes after the spot would shift every scenario.
    """
    forward = bare.members[0].spot * math.exp(bare.members[0].carry * end)
    price = position.mark or forward
    if price < 0 or like_a_split(price / forward):
        raise FieldError(
            "mark", f"is {price:g}, too far from the forward price, {forward:g}, to be its future"
        )
    leg = bare._replace(slope=price / forward, cash=-price, linear=True)
    return Contract(position, bare.rate, leg if end else None, futures_price=price)


def _settled_today(leg: Leg) -> float:
    level = payoff.combined(leg.combine, [member.weight * member.spot for member in leg.members])
    statistic, alive, flows = leg.statistic_start, 1.0, 0.0
    if leg.watches_path:
        weight = leg.fixings.weight * leg.fixings.count if leg.fixings else 1.0
        statistic = payoff.observed(leg.statistic, statistic, math.log(level), weight)
    if leg.barrier_side:
        alive = payoff.is_alive(leg, math.log(level))
        flows = payoff.fixing_cash(leg, math.log(level), 1 - alive)
    return float(flows + payoff.payout(leg, level, statistic, alive))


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


@singledispatch
def _leg(position: Any, bare: Leg) -> Leg | None:
    raise FieldError("type", f"{type(position).__name__} is not a contract that can be valued")


@_leg.register
def _forward(position: Forward, bare: Leg) -> Leg:
    return bare._replace(cash=-position.strike, linear=True)


def _vanilla(position: kinds.CallOrPut, bare: Leg, **more: Any) -> Leg:
    return bare._replace(strike=position.strike, sign=_SIGNS[position.right], **more)


_leg.register(kinds.European, _vanilla)
_leg.register(kinds.American, _vanilla)


@_leg.register
def _digital(position: kinds.Digital, bare: Leg) -> Leg:
    if position.cash is None:
        return _vanilla(position, bare, slope=_SIGNS[position.right], cash=position.strike)
    return _vanilla(position, bare, slope=0.0, cash=position.cash)


@_leg.register
def _barrier(position: kinds.Barrier, bare: Leg) -> Leg | None:
    direction, effect = position.barrier_type.split("-")
    knocks_in = {"alive_weight": 0.0, "dead_weight": 1.0, "survival_cash": position.rebate}
    leg = _vanilla(
        position,
        _monitored(position, bare),
        barrier_side=1 if direction == "up" else -1,
        log_barrier=math.log(position.barrier),
        **(knocks_in if effect == "in" else {"hit_cash": position.rebate}),
    )
    return _once_hit(leg) if position.knocked else leg


@_leg.register
def _asian(position: kinds.Asian, bare: Leg) -> Leg:
    fixings = _monitored(position, bare).fixings
    if fixings is None:
        # These dates give the mean log price its exact continuous mean and variance.
        margin = bare.maturity / (2 * _AVERAGING_DATES + 2)
        fixings = Fixings(margin, bare.maturity - margin, _AVERAGING_DATES)
        past, ahead = position.elapsed or 0, bare.maturity
    else:
        past, ahead = position.past_fixings or 0, fixings.count
    geometric, so_far = position.average == "geometric", position.average_so_far or 1.0
    return _vanilla(
        position,
        bare,
        fixings=replace(fixings, weight=ahead / (past + ahead) / fixings.count),
        statistic=table.GEOMETRIC if geometric else table.ARITHMETIC,
        statistic_start=past / (past + ahead) * (math.log(so_far) if geometric else so_far),
        level_weight=0.0,
        statistic_weight=1.0,
    )


@_leg.register
def _lookback(position: kinds.Lookback, bare: Leg) -> Leg:
    floating = position.strike is None
    return _monitored(position, bare)._replace(
        statistic=table.MAXIMUM if (position.right == "call") != floating else table.MINIMUM,
        statistic_start=math.log(position.extreme_so_far or bare.members[0].spot),
        level_weight=float(floating),
        statistic_weight=-1.0 if floating else 1.0,
        strike=position.strike or 0.0,
        sign=_SIGNS[position.right],
    )


@_leg.register
def _basket(position: kinds.Basket, bare: Leg) -> Leg:
    weights = position.weights or [1 / len(bare.members)] * len(bare.members)
    return _vanilla(position, _weighted(bare, weights), combine=table.WEIGHTED_SUM)


@_leg.register
def _rainbow(position: kinds.BestOf | kinds.WorstOf, bare: Leg) -> Leg:
    combine = table.LARGEST if isinstance(position, kinds.BestOf) else table.SMALLEST
    weights = position.weights or [1.0] * len(bare.members)
    return _vanilla(position, _weighted(bare, weights), combine=combine)


@_leg.register
def _autocallable(position: kinds.Autocallable, bare: Leg) -> Leg:
    initial = position.initial_spots or [member.spot for member in bare.members]
    coupon_level = position.barrier if position.coupon_barrier is None else position.coupon_barrier
    return _weighted(_monitored(position, bare), [1 / spot for spot in initial])._replace(
        combine=table.SMALLEST,
        statistic=table.NO_STATISTIC if position.knocked else table.MINIMUM,
        statistic_start=-math.log(table.TINY),
        gate=NO_GATE if position.knocked else position.barrier,
        barrier_side=1,
        log_barrier=math.log(position.autocall_barrier),
        hit_cash=1.0,
        coupon=position.coupon,
        log_coupon_level=math.log(max(coupon_level, table.TINY)),
        strike=position.strike,
        sign=-1.0,
        slope=-1 / position.strike,
        survival_cash=1.0,
    )


def _weighted(leg: Leg, weights: Any) -> Leg:
    pairs = zip(leg.members, weights, strict=True)
    return leg._replace(members=tuple(member._replace(weight=w) for member, w in pairs))


def _monitored(position: kinds.Monitored, bare: Leg) -> Leg:
    count, first, end = position.fixings, position.first_fixing, bare.maturity
    if count is None:
        return bare._replace(continuous=True)
    if first is not None and (first >= end if count > 1 else not math.isclose(first, end)):
        place = "before maturity" if count > 1 else "maturity itself, as there is one fixing"
        raise FieldError("first_fixing", f"is {first:g}, but must be {place} ({end:g})")
    return bare._replace(fixings=Fixings(end / count if first is None else first, end, count))


def _once_hit(leg: Leg) -> Leg | None:
    """What is left after the barrier is hit: the option of a knock-in, or nothing."""
    if not leg.dead_weight:
        return None
    bare = Leg(members=leg.members, rate=leg.rate, maturity=leg.maturity)
    return bare._replace(strike=leg.strike, sign=leg.sign)


def _after_today(leg: Leg) -> tuple[Leg | None, float]:
    """The leg and the cash due, once today's spot has counted as a fixing where it is one."""
    fixings, start, cash = leg.fixings, leg.statistic_start, 0.0
    if not leg.continuous and (fixings is None or fixings.first > 0):
        return leg, cash
    # Only an autocallable has several members here, and it follows the worst.
    level = min(member.weight * member.spot for member in leg.members)
    log_level = math.log(level)
    if fixings is not None:
        cash = leg.coupon * (log_level >= leg.log_coupon_level)
        if leg.statistic in (table.ARITHMETIC, table.GEOMETRIC):
            start += fixings.weight * (level if leg.statistic == table.ARITHMETIC else log_level)
        fixings = replace(fixings, first=float(fixings.times[1]), count=fixings.count - 1)
    if leg.statistic >= table.MINIMUM:
        start = (max if leg.statistic == table.MAXIMUM else min)(start, log_level)
    if leg.barrier_side and leg.barrier_side * (leg.log_barrier - log_level) <= 0:
        return _once_hit(leg), cash + leg.hit_cash
    return leg._replace(fixings=fixings, statistic_start=start), cash
