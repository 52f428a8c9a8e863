"""The closed-form engine: exact values of the claims that have them, on arrays or in a kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.contracts.families.asian import AveragePrice
from gpurisk.contracts.families.barrier import Knock
from gpurisk.contracts.families.linear import Linear
from gpurisk.contracts.families.lookback import Hindsight
from gpurisk.contracts.families.plain import Binary
from gpurisk.contracts.families.rainbow import OnLargest, OnSmallest, OnSum
from gpurisk.contracts.flows import Claim, State
from gpurisk.contracts.option import Vanilla
from gpurisk.contracts.schedule import passed
from gpurisk.engines.black import SMALL, black, in_the_money
from gpurisk.engines.fourier import MOST_CORRELATION, heston_in_the_money, node_count
from gpurisk.market.assets import Heston, Merton
from gpurisk.scenarios.columns import Start, start_today
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf
from gpurisk_backends.compiler.records import kinds_of
from gpurisk_backends.compiler.tables import fold, loop_count

_LARGEST_EXPONENT = 600.0
_FAR = 1e100


class _Terms(NamedTuple):
    """A claim on one price, with `left` years to run."""

    flows: Any
    model: Any
    state: State
    extra: tuple[Any, ...]
    rate: Array
    carry: Array
    left: Array
    spot: Array
    vol: Array
    forward: Array
    spread: Array
    discount: Array


class Formula(NamedTuple):
    """It values exactly these types of flows, if they have no term beyond those that it `knows`."""

    flows: tuple[type, ...]
    knows: str
    takes: Callable[[Claim], bool]
    value: Callable[[_Terms], Array]
    # Further numbers of a claim at a time, which need all its dates.
    extra: Callable[[Claim, float], tuple[float, ...]] = lambda claim, now: ()


class Priced(NamedTuple):
    """A claim at a time before it matures, as a record."""

    formula: Callable[[_Terms], Array]
    claim: Claim
    left: float
    extra: tuple[float, ...]

    def value(self, start: Start) -> Array:
        claim, left, (member,) = self.claim, self.left, self.claim.members
        spot, vol = member.weight * start.spots[0], np.sqrt(start.variances[0])
        own = claim.flows, member.model, start.state, self.extra, claim.rate, member.carry, left
        more = spot * np.exp(member.carry * left), vol * np.sqrt(left), np.exp(-claim.rate * left)
        return self.formula(_Terms(*own, spot, vol, *more))


def formula_for(claim: Claim) -> Formula | None:
    if len(claim.members) > 1 or claim.members[0].weight <= 0:
        return None
    for formula in _FORMULAS:
        if type(claim.flows) in formula.flows and formula.takes(claim):
            known = all(field.name in formula.knows.split() for field in fields(claim.flows))
            return formula if known else None
    return None


def priced(formula: Formula, claim: Claim, now: float) -> Priced:
    extra = formula.extra(claim, now)
    return Priced(formula.value, claim._replace(fixings=()), claim.maturity - now, extra)


def values_today(records: Sequence[Priced]) -> Floats:
    values = np.empty(len(records))
    for kind in kinds_of(records):
        record = kind.at(np.arange(len(kind)))
        values[kind.places] = record.value(start_today(record.claim))
    return values


def _pays(option: Vanilla | Binary, discount: Array, asset: Array, chance: Array) -> Array:
    """The payout's discounted value, from E[S] and the probability over the region that pays."""
    if isinstance(option, Binary):
        return discount * (option.shares * asset + option.cash * chance)
    return discount * option.sign * (asset - option.strike * chance)


def _lognormal(option: Vanilla | Binary, discount: Array, forward: Array, spread: Array) -> Array:
    return _pays(option, discount, *in_the_money(forward, option.strike, spread, option.sign))


def _linear(t: _Terms) -> Array:
    return t.discount * t.flows.at_maturity((), t.forward)


def _european(t: _Terms) -> Array:
    return _lognormal(t.flows, t.discount, t.forward, t.spread)


def _jumps_worth_summing(claim: Claim, now: float) -> tuple[float]:
    model = claim.members[0].model
    assert isinstance(model, Merton)
    growth = math.exp(model.jump_mean + 0.5 * model.jump_vol**2)
    likely = model.intensity * (claim.maturity - now) * max(1, growth)
    return (int(likely + 8 * math.sqrt(likely) + 10),)


def _with_jumps(t: _Terms) -> Array:
    """Merton's (1976) series."""
    jumps, growth = t.model.intensity * t.left, t.model.jump_mean + 0.5 * t.model.jump_vol**2
    compensated, (count,) = -jumps * np.expm1(growth), t.extra

    def with_term(carried: Sequence[Array], _: Any) -> Sequence[Array]:
        total, n, log_weight = carried
        forward = t.forward * np.exp(np.clip(compensated + n * growth, -200, 200))
        spread = np.sqrt(t.spread**2 + n * t.model.jump_vol**2)
        total = total + np.exp(log_weight) * _lognormal(t.flows, t.discount, forward, spread)
        return total, n + 1, log_weight + np.log((jumps + SMALL) / (n + 1))

    return fold(loop_count(count), with_term, (0.0, 0.0, -jumps))[0]


def _fourier_nodes(claim: Claim, now: float) -> tuple[float]:
    model = claim.members[0].model
    assert isinstance(model, Heston)
    return (node_count(model, claim.maturity - now),)


def _under_heston(t: _Terms) -> Array:
    terms = t.model, t.left, t.extra[0], t.vol**2, t.forward, t.flows.strike
    (asset, chance), call = heston_in_the_money(*terms), t.flows.sign > 0
    asset, chance = np.where(call, t.forward - asset, asset), np.where(call, 1 - chance, chance)
    return _pays(t.flows, t.discount, asset, chance)


def _averaging_times(claim: Claim, now: float) -> tuple[float, float, float]:
    """The share of the average to come, and the times in its logarithm's mean and variance."""
    assert isinstance(claim.flows, AveragePrice)
    times = claim.fixings[passed(claim.fixings, now) :]
    gaps, ahead = (
        np.diff(times, prepend=now),
        claim.flows.total.weight * np.arange(len(times), 0, -1),
    )
    return claim.flows.total.weight * len(times), float(gaps @ ahead), float(gaps @ ahead**2)


def _geometric_average(t: _Terms) -> Array:
    share, mean_time, variance_time = t.extra
    mean = t.state[0] + share * np.log(t.spot) + (t.carry - 0.5 * t.vol**2) * mean_time
    variance = t.vol**2 * variance_time
    return _lognormal(t.flows.option, t.discount, np.exp(mean + variance / 2), np.sqrt(variance))


def _barrier(t: _Terms) -> Array:
    """By the reflection principle; the rebate at the hit is Rubinstein and Reiner's (1991)."""
    knock, option, log_barrier = t.flows, t.flows.option, t.flows.survival.log_barrier
    inward, barrier = -1.0 if knock.survival.up else 1.0, np.exp(log_barrier)
    # From the spot to the barrier. A dead scenario's spot may be beyond it, and does not matter.
    distance = -inward * np.maximum(inward * (np.log(t.spot) - log_barrier), 0)
    mu = t.carry / t.vol**2 - 0.5

    def power(exponent: Array) -> Array:
        return np.exp(np.minimum(exponent * distance, _LARGEST_EXPONENT))

    def unhit(edge: Array) -> list[Array]:
        """E[S] and the probability, over paths that never hit and that end inward of `edge`."""
        direct = in_the_money(t.forward, edge, t.spread, inward)
        mirror = in_the_money(t.forward * np.exp(2 * distance), edge, t.spread, inward)
        return [a - power(2 * mu) * b for a, b in zip(direct, mirror, strict=True)]

    living = unhit(barrier)
    beyond = unhit(inward * np.maximum(inward * option.strike, inward * barrier))
    paying = (
        np.where(option.sign == inward, b, a - b) for a, b in zip(living, beyond, strict=True)
    )
    while_alive = (1 - 2 * knock.knocks_in) * _pays(option, t.discount, *paying)
    while_alive = while_alive + knock.knocks_in * knock.rebate * t.discount * living[1]
    if knock.rebate_when_hit:
        root = np.sqrt(np.maximum(mu**2 + 2 * t.rate / t.vol**2, 0))
        while_alive = while_alive + knock.rebate * sum(
            power(mu + r) * normal_cdf(inward * (distance / t.spread + r * t.spread))
            for r in (root, -root)
        )
    once_in = _lognormal(option, t.discount, t.forward, t.spread)
    return t.state[0] * while_alive + knock.knocks_in * once_in


def _lookback(t: _Terms) -> Array:
    """Conze and Viswanathan (1991), for fixed and floating strikes alike."""
    side, seen, floating = (
        1.0 if t.flows.extreme.highest else -1.0,
        np.exp(t.state[0]),
        t.flows.floating,
    )
    strike = np.where(floating > 0, -side * _FAR, t.flows.strike)
    mark = side * np.maximum(np.maximum(side * seen, side * t.spot), side * strike)
    carry = np.where(abs(t.carry) < 1e-8, 1e-8, t.carry)  # the formula's limit at zero
    ratio, moneyness = 2 * carry / t.vol**2, np.log(t.spot / mark)
    d1 = (moneyness + carry * t.left) / t.spread + 0.5 * t.spread
    reflected = np.exp(np.minimum(-ratio * moneyness, _LARGEST_EXPONENT))
    reflected = reflected * normal_cdf(side * (d1 - ratio * t.spread))
    excursion = side * t.spot / ratio * (np.exp(carry * t.left) * normal_cdf(side * d1) - reflected)
    further = black(t.forward, mark, t.spread, side) + excursion
    return t.discount * (further + side * (mark - t.flows.strike - floating * t.forward))


def _is_lognormal(claim: Any) -> bool:
    return claim.members[0].model is None and getattr(claim.flows, "strike", 0) >= 0


def _has_jumps(claim: Any) -> bool:
    return isinstance(claim.members[0].model, Merton) and claim.flows.strike >= 0


def _inverts(claim: Any) -> bool:
    model = claim.members[0].model
    return (
        isinstance(model, Heston) and abs(model.rho) <= MOST_CORRELATION and claim.flows.strike >= 0
    )


def _reflects(claim: Any) -> bool:
    """Reflection multiplies by exp(2 carry distance / vol^2), which overflows as vol vanishes."""
    (member,) = claim.members
    tame = member.carry**2 * claim.maturity + 1e-6 <= 50 * member.vol**2
    return (
        claim.continuous
        and _is_lognormal(claim)
        and tame
        and (claim.rate >= 0 or not claim.flows.pays_early)
    )


def _is_geometric(claim: Any) -> bool:
    return _is_lognormal(claim) and claim.flows.total.of_logs


_AT_MATURITY = (Vanilla, Binary, OnSum, OnLargest, OnSmallest), "strike sign cash shares"
_FORMULAS = (
    Formula((Linear,), "shares cash", lambda claim: True, _linear),
    Formula(*_AT_MATURITY, _is_lognormal, _european),
    Formula(*_AT_MATURITY, _has_jumps, _with_jumps, _jumps_worth_summing),
    Formula(*_AT_MATURITY, _inverts, _under_heston, _fourier_nodes),
    Formula((AveragePrice,), "option total", _is_geometric, _geometric_average, _averaging_times),
    Formula((Knock,), "option survival knocks_in rebate rebate_when_hit", _reflects, _barrier),
    Formula((Hindsight,), "extreme strike floating", _reflects, _lookback),
)
