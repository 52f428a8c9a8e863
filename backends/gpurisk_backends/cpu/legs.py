"""The pieces of a leg, over a tile. `gpurisk.contracts.payoff` is the definition."""

from typing import Any

from numpy import float32 as f4
from numpy import sqrt

from gpurisk_backends.cpu.fastmath import LOG2_E, exp, log, normal_tail, power_of_two
from gpurisk_backends.cpu.jit import inlined, pasted, piece
from gpurisk_backends.cpu.models import advance, spot_of, vol_of
from gpurisk_backends.cpu.workspace import add_scaled, draw, fill
from gpurisk_backends.table import (
    ARITHMETIC,
    GEOMETRIC,
    HESTON,
    LARGEST,
    LARGEST_NORMAL,
    MAX_TWOS,
    MAXIMUM,
    MINIMUM,
    NO_STATISTIC,
    TINY,
    WEIGHTED_SUM,
)


@inlined
def discount(leg: Any, time: Any, now: Any) -> Any:
    return leg.scale * exp(-leg.rate * (time - now))


@piece
def plain_growth(space: Any, member: Any, leg: Any, x: Any, dt: Any, source: Any, n: int) -> None:
    """Leave a plain leg's growth factors in `space.level`."""
    vol = vol_of(member, x)
    drift, spread = (member.carry - f4(0.5) * vol * vol) * dt, vol * sqrt(dt)
    z, growth = space.draws[draw(space, source, leg.first_draw, n)], space.level
    # Holding the coefficients in range spares the loop a clamp. It takes vol * sqrt(dt) above 6,
    # where no sample mean could be trusted, or a carry of thousands of percent to reach it.
    spread = min(spread * f4(LOG2_E), f4(9))
    reach = f4(MAX_TWOS) - f4(LARGEST_NORMAL) * spread
    drift = min(max(drift * f4(LOG2_E), -reach), reach)
    for i in range(n):
        growth[i] = power_of_two(drift + spread * z[i])


@piece
def plain_payout(out: Any, space: Any, member: Any, leg: Any, x: Any, now: Any, n: int) -> None:
    spot, strike = leg.sign * member.weight * spot_of(member, x), leg.sign * leg.strike
    factor = discount(leg, leg.maturity, now)
    slope, cash, growth = factor * leg.slope, factor * leg.cash, space.level
    for i in range(n):
        excess = spot * growth[i] - strike
        out[i] += slope * excess + cash if excess > 0 else f4(0)


@piece
def path_leg(
    out: Any, space: Any, book: Any, leg: Any, x: Any, now: Any, source: Any, n: int
) -> None:
    """Add the discounted flows of any leg to `out`."""
    _begin(space, book, leg, x, n)
    time = f4(0) if leg.from_today else now
    for index in range(leg.steps):
        step = book.steps[leg.first_step + index]
        if step.time <= time:
            continue
        first = leg.first_draw + index * leg.draws_per_step
        advance(space, book, leg, x, source, first, step.time - time, n)
        if step.weight > 0 and (leg.statistic != NO_STATISTIC or leg.barrier_side != 0):
            _log_level(space, leg, n)
            if leg.statistic >= MINIMUM:
                _track_extreme(space, leg, source, first + leg.draws_per_step - 1, n)
            elif leg.statistic != NO_STATISTIC:
                _track_average(space, leg, step.weight, n)
            if leg.barrier_side != 0:
                paid = f4(0.5) * (time + step.time) if leg.continuous else step.time
                _watch_barrier(out, space, leg, discount(leg, paid, now), n)
            if leg.continuous:
                for i in range(n):
                    space.previous[i] = space.level[i]
        time = step.time
    _final_level(space, book, leg, x, n)
    _payout(out, space, leg, discount(leg, leg.maturity, now), n)


@piece
def _begin(space: Any, book: Any, leg: Any, x: Any, n: int) -> None:
    for a in range(leg.members):
        member = book.members[leg.first_member + a]
        fill(space.growth[a], f4(0), n)
        space.log_start[a] = log(max(member.weight * spot_of(member, x), f4(TINY)))
        if member.model == HESTON:
            column = member.vol_column
            fill(space.variance[a], f4(x[column]) if column >= 0 else member.vol * member.vol, n)
    fill(space.previous[:], space.log_start[0], n)
    statistic = leg.statistic_start
    if leg.statistic_column >= 0:
        seen = f4(x[leg.statistic_column])
        if leg.statistic == MINIMUM:
            statistic = min(statistic, seen)
        elif leg.statistic == MAXIMUM:
            statistic = max(statistic, seen)
        else:
            statistic += seen
    fill(space.statistic[:], statistic, n)
    alive = f4(1)
    column = leg.barrier_column
    if column >= 0 and f4(leg.barrier_side) * (leg.log_barrier - f4(x[column])) <= 0:
        alive = f4(0)
    fill(space.alive[:], alive, n)


@piece
def _log_level(space: Any, leg: Any, n: int) -> None:
    level, side = space.level, f4(1) if leg.combine == LARGEST else f4(-1)
    growth, start = space.growth[0], space.log_start[0]
    for i in range(n):
        level[i] = start + growth[i]
    for a in range(1, leg.members):
        growth, start = space.growth[a], space.log_start[a]
        for i in range(n):
            level[i] = side * max(side * level[i], side * (start + growth[i]))


@piece
def _final_level(space: Any, book: Any, leg: Any, x: Any, n: int) -> None:
    level, summed = space.level, leg.combine == WEIGHTED_SUM
    side = f4(1) if leg.combine == LARGEST else f4(-1)
    for a in range(leg.members):
        member = book.members[leg.first_member + a]
        growth, start = space.growth[a], member.weight * spot_of(member, x)
        for i in range(n):
            price = start * exp(growth[i])
            joined = level[i] + price if summed else side * max(side * level[i], side * price)
            level[i] = price if a == 0 else joined


@piece
def _track_average(space: Any, leg: Any, weight: Any, n: int) -> None:
    statistic, level = space.statistic, space.level
    if leg.statistic == GEOMETRIC:
        add_scaled(statistic[:], weight, level[:], n)
    else:
        for i in range(n):
            statistic[i] += weight * exp(level[i])


@pasted
def _track_extreme(space: Any, leg: Any, source: Any, dimension: int, n: int) -> None:
    statistic, level = space.statistic, space.level
    side = f4(1) if leg.statistic == MAXIMUM else f4(-1)
    if leg.continuous:
        z, previous, variance = (
            space.draws[draw(space, source, dimension, n)],
            space.previous,
            space.step_variance,
        )
        for i in range(n):
            move = level[i] - previous[i]
            exponential = -log(max(normal_tail(z[i]), f4(TINY)))
            reach = sqrt(move * move + f4(2) * variance[i] * exponential)
            extreme = f4(0.5) * (side * (level[i] + previous[i]) + reach)
            statistic[i] = side * max(side * statistic[i], extreme)
    else:
        for i in range(n):
            statistic[i] = side * max(side * statistic[i], side * level[i])


@piece
def _watch_barrier(out: Any, space: Any, leg: Any, factor: Any, n: int) -> None:
    alive, level, side, barrier = space.alive, space.level, f4(leg.barrier_side), leg.log_barrier
    hit_cash = factor * leg.hit_cash
    if leg.continuous:
        previous, variance = space.previous, space.step_variance
        for i in range(n):
            before = max(side * (barrier - previous[i]), f4(0))
            after = max(side * (barrier - level[i]), f4(0))
            exponent = f4(2) * before * after / max(variance[i], f4(1e-20))
            # Cut off where 1 - crossing rounds to 1, before products turn subnormal and slow.
            hit = alive[i] * exp(-min(exponent, f4(30)))
            out[i] += hit_cash * hit
            alive[i] -= hit
    else:
        coupon, coupon_level = factor * leg.coupon, leg.log_coupon_level
        for i in range(n):
            hit = alive[i] if side * (barrier - level[i]) <= 0 else f4(0)
            out[i] += hit_cash * hit + (coupon * alive[i] if level[i] >= coupon_level else f4(0))
            alive[i] -= hit


@piece
def _payout(out: Any, space: Any, leg: Any, factor: Any, n: int) -> None:
    statistic, level, alive = space.statistic, space.level, space.alive
    if leg.statistic > ARITHMETIC:
        for i in range(n):
            statistic[i] = exp(statistic[i])
    on_level, on_statistic = leg.sign * leg.level_weight, leg.sign * leg.statistic_weight
    strike, slope, cash, gate = leg.sign * leg.strike, leg.slope, leg.cash, leg.gate
    dead, living, survival = leg.dead_weight, leg.alive_weight - leg.dead_weight, leg.survival_cash
    for i in range(n):
        excess = on_level * level[i] + on_statistic * statistic[i] - strike
        amount = slope * excess + cash if (excess > 0) & (statistic[i] <= gate) else f4(0)
        out[i] += factor * (amount * (dead + living * alive[i]) + survival * alive[i])
