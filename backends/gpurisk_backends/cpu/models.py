"""One time step of a leg's member assets. `gpurisk.market.dynamics` is the definition."""

from typing import Any

from numpy import float32 as f4
from numpy import sqrt

from gpurisk_backends.cpu.fastmath import exp, log, normal_tail
from gpurisk_backends.cpu.jit import inlined, pasted, piece
from gpurisk_backends.cpu.workspace import add_scaled, draw, fill
from gpurisk_backends.table import HESTON, HESTON_SWITCH, MAX_JUMPS_PER_STEP, MERTON, TINY


@inlined
def spot_of(member: Any, x: Any) -> Any:
    return f4(x[member.spot_column]) if member.spot_column >= 0 else member.spot


@inlined
def vol_of(member: Any, x: Any) -> Any:
    return member.vol * f4(x[member.vol_column]) if member.vol_column >= 0 else member.vol


@pasted
def advance(
    space: Any, book: Any, leg: Any, x: Any, source: Any, first: int, dt: Any, count: int
) -> None:
    """Move every member on by `dt`, with draws from dimension `first`."""
    size = leg.members
    if size > 1:
        for a in range(size):
            fill(space.shock[a], f4(0), count)
        for b in range(size):
            z = space.draws[draw(space, source, first + b, count)]
            for a in range(b, size):
                loading = book.loadings[leg.first_loading + a * size + b]
                add_scaled(space.shock[a], loading, z, count)
    own = first + size
    for a in range(size):
        member = book.members[leg.first_member + a]
        shock = space.shock[a] if size > 1 else space.draws[draw(space, source, first, count)]
        growth = space.growth[a]
        if member.model == HESTON:
            z = space.draws[draw(space, source, own, count)]
            heston_step(member, growth, space.variance[a], space.step_variance, shock, z, dt, count)
            own += 1
            continue
        vol = vol_of(member, x)
        drift, spread = (member.carry - f4(0.5) * vol * vol) * dt, vol * sqrt(dt)
        for i in range(count):
            growth[i] += drift + spread * shock[i]
        if leg.continuous:
            fill(space.step_variance[:], spread * spread, count)
        if member.model == MERTON:
            z = space.draws[draw(space, source, own, count)]
            add_jumps(
                member, growth, z, space.draws[draw(space, source, own + 1, count)], dt, count
            )
            own += 2


@piece
def add_jumps(member: Any, growth: Any, z_count: Any, z_size: Any, dt: Any, count: int) -> None:
    mean, vol, expected = member.jump_mean, member.jump_vol, member.jump_intensity * dt
    compensation = expected * (exp(mean + f4(0.5) * vol * vol) - f4(1))
    none = exp(-expected)
    for i in range(count):
        uniform = normal_tail(z_count[i])
        jumps, term, beyond = f4(0), none, f4(1) - none
        for n in range(MAX_JUMPS_PER_STEP):
            jumps += f4(1) if uniform < beyond else f4(0)
            term *= expected / f4(n + 1)
            beyond -= term
        growth[i] += jumps * mean + sqrt(jumps) * vol * z_size[i] - compensation


@piece
def heston_step(
    member: Any, growth: Any, variance: Any, spent: Any, shock: Any, z: Any, dt: Any, count: int
) -> None:
    kappa, theta, xi = member.mean_reversion, member.long_variance, member.vol_of_vol
    rho, drift = member.rho, member.carry * dt
    rest = sqrt(max(f4(1) - rho * rho, f4(0)))
    y = kappa * dt
    # (1 - exp(-y)) / y, by its series where the difference would cancel
    ratio = (f4(1) - exp(-y)) / y if y > f4(0.02) else f4(1) - y * (f4(0.5) - y / f4(6))
    decay, reverted = f4(1) - y * ratio, theta * y * ratio
    k2 = f4(0.5) * dt * (kappa * rho / xi - f4(0.5)) + rho / xi
    k3 = f4(0.5) * dt * rest * rest
    tilt = k2 + f4(0.5) * k3
    for i in range(count):
        v, z_variance = variance[i], rho * shock[i] + rest * z[i]
        mean = max(v * decay + reverted, f4(1e-12))
        psi = xi * xi * dt * ratio * (v * decay + f4(0.5) * reverted) / (mean * mean)
        inverse = f4(2) / min(max(psi, f4(1e-12)), f4(HESTON_SWITCH))
        b2 = inverse - f4(1) + sqrt(inverse * (inverse - f4(1)))
        a = mean / (f4(1) + b2)
        root = sqrt(b2) + z_variance
        room = max(f4(1) - f4(2) * tilt * a, f4(1e-6))
        positive = f4(2) / (max(psi, f4(HESTON_SWITCH)) + f4(1))
        beta = positive / mean
        odds = positive / max(normal_tail(z_variance), f4(TINY))
        exponential = log(max(odds, f4(1))) / beta
        lift = f4(1) - positive + positive * beta / max(beta - tilt, f4(1e-6))
        quadratic = psi <= f4(HESTON_SWITCH)
        after = a * root * root if quadratic else exponential
        logarithm = log(room if quadratic else lift)
        log_mgf = tilt * b2 * a / room - f4(0.5) * logarithm if quadratic else logarithm
        noise = sqrt(k3 * (v + after)) * (rest * shock[i] - rho * z[i])
        growth[i] += drift + k2 * after - log_mgf - f4(0.5) * k3 * v + noise
        spent[i] = f4(0.5) * (v + after) * dt
        variance[i] = after
