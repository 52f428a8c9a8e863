"""A leg's flows in plain array form: the definition that both kernels are tested against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gpurisk.contracts.legs import Leg, own_draws, passed
from gpurisk.market.dynamics import advance, bridge_crossing, bridge_extreme
from gpurisk_backends import Array, table

SIDES = {table.MAXIMUM: 1, table.MINIMUM: -1}


@dataclass(frozen=True)
class Start:
    """Where a leg's paths begin. Each value is a number, or an array that broadcasts with z."""

    time: float
    spots: Sequence[Array]
    variances: Sequence[Array]
    statistic: Array
    alive: Array = 1.0


def start_today(leg: Leg) -> Start:
    spots, variances = zip(*((member.spot, member.vol**2) for member in leg.members), strict=True)
    return Start(0.0, spots, variances, leg.statistic_start)


def leg_value(leg: Leg, start: Start, lower: Array, z: Array) -> Array:
    """Flows after `start.time`, discounted to it.

    ``lower[a][b]`` is the members' correlation factor. `z` is (..., draws): `leg.draws_per_step`
    normals for each step still to come.
    """
    times, weights = leg.steps
    first = passed(times, start.time)
    size, zero = len(leg.members), 0 * z[..., 0]
    starts = [member.weight * spot for member, spot in zip(leg.members, start.spots, strict=True)]
    growth, variances = [zero] * size, list(start.variances)
    statistic, alive, flows, time = start.statistic + zero, start.alive, 0.0, start.time
    previous = np.log(starts[0] + zero) if leg.continuous else None

    for index in range(first, len(times)):
        end, at = float(times[index]), (index - first) * leg.draws_per_step
        own = at + size
        for a, member in enumerate(leg.members):
            shock = sum(lower[a][b] * z[..., at + b] for b in range(a + 1)) if a else z[..., at]
            extra = [z[..., own + i] for i in range(own_draws(member.model))]
            own += len(extra)
            move, variances[a], spent = advance(
                member.model, member.carry, variances[a], end - time, shock, extra
            )
            growth[a] = growth[a] + move
        if weights[index] > 0 and leg.watches_path:
            logs = [np.log(s) + g for s, g in zip(starts, growth, strict=True)]
            seen = level = combined(leg.combine, logs)
            if leg.continuous and leg.statistic in SIDES:
                seen = bridge_extreme(SIDES[leg.statistic], previous, level, spent, z[..., own])
            statistic = observed(leg.statistic, statistic, seen, float(weights[index]))
            if leg.barrier_side:
                if leg.continuous:
                    chance = bridge_crossing(
                        leg.barrier_side, leg.log_barrier, previous, level, spent
                    )
                else:
                    chance = 1 - is_alive(leg, level)
                discount = math.exp(-leg.rate * (payment_time(leg, time, end) - start.time))
                flows = flows + discount * alive * fixing_cash(leg, level, chance)
                alive = alive * (1 - chance)
            previous = level
        time = end

    prices = [s * np.exp(g) for s, g in zip(starts, growth, strict=True)]
    final = payout(leg, combined(leg.combine, prices), statistic, alive)
    return flows + math.exp(-leg.rate * (leg.maturity - start.time)) * final


def combined(combine: int, values: Sequence[Array]) -> Array:
    """The level, from the members' weighted prices. The extremes also work on logarithms."""
    join = {table.LARGEST: np.maximum, table.SMALLEST: np.minimum, table.WEIGHTED_SUM: np.add}
    return reduce(join[combine], values)


def observed(kind: int, statistic: Array, log_level: Array, weight: float) -> Array:
    """The running statistic after one more fixing."""
    if kind in SIDES:
        return (np.maximum if kind == table.MAXIMUM else np.minimum)(statistic, log_level)
    if kind == table.NO_STATISTIC:
        return statistic
    return statistic + weight * (np.exp(log_level) if kind == table.ARITHMETIC else log_level)


def carried_statistic(leg: Leg, seen: Array) -> Array:
    """The running statistic, from what came before today and what a scenario has `seen` since."""
    if leg.statistic in SIDES:
        return observed(leg.statistic, leg.statistic_start, seen, 1.0)
    return leg.statistic_start + seen


def is_alive(leg: Leg, log_extreme: Array) -> Array:
    """1 where the level has stayed short of the barrier, else 0."""
    return 1.0 * (leg.barrier_side * (leg.log_barrier - log_extreme) > 0)


def payment_time(leg: Leg, step_start: float, step_end: float) -> float:
    return 0.5 * (step_start + step_end) if leg.continuous else step_end


def fixing_cash(leg: Leg, log_level: Array, hit: Array) -> Array:
    """What a leg that was alive pays at a fixing, where `hit` is the chance that it ends there."""
    coupon = leg.coupon * (log_level >= leg.log_coupon_level) if leg.coupon else 0.0
    return leg.hit_cash * hit + coupon


def payout(leg: Leg, level: Array, statistic: Array, alive: Array) -> Array:
    """The payment at maturity."""
    excess = leg.sign * (leg.level_weight * level - leg.strike)
    pays = excess > 0
    if leg.statistic != table.NO_STATISTIC:
        statistic = statistic if leg.statistic == table.ARITHMETIC else np.exp(statistic)
        excess = excess + leg.sign * leg.statistic_weight * statistic
        pays = (excess > 0) & (statistic <= leg.gate)
    amount = pays * (leg.slope * excess + leg.cash)
    if not leg.barrier_side:
        return amount
    share = leg.dead_weight + (leg.alive_weight - leg.dead_weight) * alive
    return amount * share + leg.survival_cash * alive
