"""Exact values of the legs that have them, for many scenarios and legs at once."""

import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpurisk.contracts.legs import Leg, passed
from gpurisk.contracts.payoff import SIDES
from gpurisk.engines.black import SMALL, black, in_the_money
from gpurisk.market.assets import Merton
from gpurisk.problem import like
from gpurisk_backends import Array, table
from gpurisk_backends.arrays import normal_cdf

# Takes a namespace of arrays: each leg's terms, (m,), and spot, vol, statistic and alive, (k, m).
Formula = Callable[[Any], Array]

_TERMS = (
    "rate", "strike", "sign", "slope", "cash", "level_weight", "barrier_side", "log_barrier",
    "hit_cash", "alive_weight", "dead_weight", "survival_cash",
)  # fmt: skip
_LARGEST_EXPONENT = 600.0
_FAR = 1e100


def formula_for(leg: Leg) -> Formula | None:
    member = leg.members[0]
    if len(leg.members) > 1 or member.weight <= 0 or leg.strike < 0:
        return None
    if not leg.watches_path and (member.model is None or leg.linear):
        return _european
    if not leg.watches_path and isinstance(member.model, Merton):
        return _with_jumps
    if member.model is not None:
        return None
    if leg.statistic == table.GEOMETRIC:
        return _geometric_average
    # Reflection multiplies by exp(2 carry distance / vol^2), which overflows as vol vanishes.
    if not leg.continuous or member.carry**2 * leg.maturity + 1e-6 > 50 * member.vol**2:
        return None
    if leg.barrier_side:
        return _barrier if leg.rate >= 0 or not leg.hit_cash else None
    return _lookback


class Terms:
    """Legs that share a formula, at the time `now`, before they mature."""

    def __init__(self, formula: Formula, legs: Sequence[Leg], now: float) -> None:
        rows = [_terms(leg, now) for leg in legs]
        self._formula, self._names = formula, list(rows[0])
        self._values = np.array([list(row.values()) for row in rows], np.float64).T.copy()
        self._most_jumps = max(row.get("most_jumps", 0) for row in rows)

    def value(self, spot: Array, vol: Array, statistic: Array, alive: Array) -> Array:
        t = SimpleNamespace(**dict(zip(self._names, like(self._values, spot), strict=True)))
        t.spot, t.vol, t.statistic, t.alive = spot * t.weight, vol, statistic, alive
        t.forward, t.spread = t.spot * np.exp(t.carry * t.left), vol * np.sqrt(t.left)
        t.discount, t.most_jumps = np.exp(-t.rate * t.left), int(self._most_jumps)
        return self._formula(t)


def _terms(leg: Leg, now: float) -> dict[str, float]:
    member, left = leg.members[0], leg.maturity - now
    terms = {name: getattr(leg, name) for name in _TERMS}
    terms |= {"left": left, "weight": member.weight, "carry": member.carry}
    terms["side"] = SIDES.get(leg.statistic, 0)
    if leg.statistic == table.GEOMETRIC:
        times, weights = (part[passed(leg.steps[0], now) :] for part in leg.steps)
        gaps, ahead = np.diff(times, prepend=now), np.cumsum(weights[::-1])[::-1]
        terms |= {"share": ahead[0], "mean_time": gaps @ ahead, "variance_time": gaps @ ahead**2}
    elif isinstance(model := member.model, Merton) and not leg.linear:
        growth = model.jump_mean + 0.5 * model.jump_vol**2
        likely = model.intensity * left * max(1, math.exp(growth))
        terms |= {"jumps": model.intensity * left, "jump_growth": growth}
        terms |= {"jump_vol": model.jump_vol, "most_jumps": likely + 8 * math.sqrt(likely) + 10}
    return terms


def _pays(t: Any, asset: Array, chance: Array) -> Array:
    """The payout's discounted value, from E[S] and the probability over the region that pays."""
    return t.discount * (t.slope * t.sign * (asset - t.strike * chance) + t.cash * chance)


def _european(t: Any) -> Array:
    return _pays(t, *in_the_money(t.forward, t.strike, t.spread, t.sign))


def _with_jumps(t: Any) -> Array:
    """Merton's (1976) series."""
    total, compensated = 0.0, -t.jumps * np.expm1(t.jump_growth)
    for n in range(t.most_jumps):
        weight = np.exp(n * np.log(t.jumps + SMALL) - t.jumps - math.lgamma(n + 1))
        growth = np.clip(compensated + n * t.jump_growth, -200, 200)
        spread = np.sqrt(t.spread**2 + n * t.jump_vol**2)
        parts = in_the_money(t.forward * np.exp(growth), t.strike, spread, t.sign)
        total = total + weight * _pays(t, *parts)
    return total


def _geometric_average(t: Any) -> Array:
    mean = t.statistic + t.share * np.log(t.spot) + (t.carry - 0.5 * t.vol**2) * t.mean_time
    variance = t.vol**2 * t.variance_time
    return _pays(t, *in_the_money(np.exp(mean + variance / 2), t.strike, variance**0.5, t.sign))


def _barrier(t: Any) -> Array:
    """By the reflection principle; the rebate at the hit is Rubinstein and Reiner's (1991)."""
    inward, barrier = -t.barrier_side, np.exp(t.log_barrier)
    # From the spot to the barrier. A dead scenario's spot may be beyond it, and does not matter.
    distance = -inward * np.maximum(inward * (np.log(t.spot) - t.log_barrier), 0)
    mu = t.carry / t.vol**2 - 0.5

    def power(exponent: Array) -> Array:
        return np.exp(np.minimum(exponent * distance, _LARGEST_EXPONENT))

    def unhit(edge: Array) -> list[Array]:
        """E[S] and the probability, over paths that never hit and that end inward of `edge`."""
        direct = in_the_money(t.forward, edge, t.spread, inward)
        mirror = in_the_money(t.forward * np.exp(2 * distance), edge, t.spread, inward)
        return [a - power(2 * mu) * b for a, b in zip(direct, mirror, strict=True)]

    living, beyond = unhit(barrier), unhit(inward * np.maximum(inward * t.strike, inward * barrier))
    paying = (np.where(t.sign == inward, b, a - b) for a, b in zip(living, beyond, strict=True))
    root = np.sqrt(np.maximum(mu**2 + 2 * t.rate / t.vol**2, 0))
    at_hit = sum(
        power(mu + r) * normal_cdf(inward * (distance / t.spread + r * t.spread))
        for r in (root, -root)
    )
    while_alive = (t.alive_weight - t.dead_weight) * _pays(t, *paying)
    while_alive += t.survival_cash * t.discount * living[1] + t.hit_cash * at_hit
    return t.alive * while_alive + t.dead_weight * _european(t)


def _lookback(t: Any) -> Array:
    """Conze and Viswanathan (1991), for fixed and floating strikes alike."""
    side, seen = t.side, np.exp(t.statistic)
    strike = np.where(t.level_weight > 0, -side * _FAR, t.strike)
    mark = side * np.maximum(np.maximum(side * seen, side * t.spot), side * strike)
    carry = np.where(abs(t.carry) < 1e-8, 1e-8, t.carry)  # the formula's limit at zero
    ratio, moneyness = 2 * carry / t.vol**2, np.log(t.spot / mark)
    d1 = (moneyness + carry * t.left) / t.spread + 0.5 * t.spread
    reflected = np.exp(np.minimum(-ratio * moneyness, _LARGEST_EXPONENT))
    reflected = reflected * normal_cdf(side * (d1 - ratio * t.spread))
    excursion = side * t.spot / ratio * (np.exp(carry * t.left) * normal_cdf(side * d1) - reflected)
    further = black(t.forward, mark, t.spread, side) + excursion
    return t.discount * (further + side * (mark - t.strike - t.level_weight * t.forward))
