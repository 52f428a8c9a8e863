"""One time step of an asset under each model, as array functions that kernels are made from."""

import math
from collections.abc import Sequence

import numpy as np

from gpurisk.market.assets import Heston, Merton
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

# Keeps logarithms and divisions finite for a price or variance of zero.
TINY = 1e-30
# Lognormal steps are exact. These bound the others' bias; docs/models.md gives its size.
_HESTON_STEP, _REVERSION_PER_STEP = 1 / 32, 0.25
_WATCHED_STEP = 1 / 64
# Steps are short enough that more jumps than the most are rarer than single precision resolves.
_JUMPS_PER_STEP, _MOST_JUMPS = 0.5, 8
# Andersen's (2008) switch between the quadratic and the exponential variance step.
_HESTON_SWITCH = 1.5


def own_draws(model: Heston | Merton | None) -> int:
    """Normals that a step takes beyond the one that moves the price."""
    return 0 if model is None else 1 if isinstance(model, Heston) else 2


def longest_step(model: Heston | Merton | None, watched: bool = False) -> float:
    if model is None:
        return math.inf
    if isinstance(model, Heston):
        if model.step:
            return model.step
        longest = _REVERSION_PER_STEP / max(model.kappa, _REVERSION_PER_STEP / _HESTON_STEP)
    else:
        longest = _JUMPS_PER_STEP / model.intensity if model.intensity else math.inf
    return min(longest, _WATCHED_STEP) if watched else longest


def advance(
    model: Heston | Merton | None,
    carry: Array,
    variance: Array,
    dt: Array,
    shock: Array,
    own: Sequence[Array] = (),
) -> tuple[Array, Array, Array]:
    """The change in log price, the variance rate afterwards, and the step's integrated variance.

    `shock` is the standard normal that is correlated across assets, and `own` holds the model's
    further ones. The expected price grows at `carry` in every model.
    """
    if isinstance(model, Heston):
        move, after = _heston(model, variance, dt, shock, own[0])
        return carry * dt + move, after, 0.5 * (variance + after) * dt
    integrated = variance * dt
    move = (carry * dt - 0.5 * integrated) + np.sqrt(variance) * np.sqrt(dt) * shock
    return (move if model is None else move + _jumps(model, dt, *own)), variance, integrated


def bridge_extreme(
    highest: bool, before: Array, after: Array, integrated_variance: Array, z: Array
) -> Array:
    """A draw of the maximum or the minimum of a Brownian bridge."""
    exponential = -np.log(np.maximum(normal_cdf(-z), TINY))
    reach = np.sqrt((after - before) ** 2 + 2 * integrated_variance * exponential)
    return 0.5 * (before + after + (reach if highest else -reach))


def bridge_crossing(
    up: bool, barrier: Array, before: Array, after: Array, integrated_variance: Array
) -> Array:
    """The chance that a Brownian bridge touches the barrier."""
    first, last = (np.maximum(barrier - end if up else end - barrier, 0) for end in (before, after))
    # Cut off where one less the chance rounds to 1, before products turn subnormal and slow.
    return np.exp(np.maximum(first * last * (-2 / (integrated_variance + 1e-20)), -40))


def _jumps(model: Merton, dt: Array, z_count: Array, z_size: Array) -> Array:
    expected, uniform = model.intensity * dt, normal_cdf(-z_count)
    term = np.exp(-expected)
    beyond, count = 1 - term, 0.0 * uniform
    for n in range(1, _MOST_JUMPS + 1):
        count = count + (uniform < beyond)
        term = term * (expected / n)
        beyond = beyond - term
    compensation = expected * np.expm1(model.jump_mean + 0.5 * model.jump_vol**2)
    return count * model.jump_mean + np.sqrt(count) * model.jump_vol * z_size - compensation


def _heston(model: Heston, v: Array, dt: Array, shock: Array, z: Array) -> tuple[Array, Array]:
    """Andersen's (2008) quadratic-exponential step, with his martingale correction."""
    kappa, xi, rho = model.kappa, model.vol_of_vol, model.rho
    rest, y = np.sqrt(1 - rho * rho), kappa * dt + 1e-20
    ratio = -np.expm1(-y) / y
    decay, reverted = 1 - y * ratio, model.theta * y * ratio
    k2, k3 = 0.5 * dt * (kappa * rho / xi - 0.5) + rho / xi, 0.5 * dt * rest * rest
    tilt = k2 + 0.5 * k3
    v, z_variance = v + 0 * shock, rho * shock + rest * z
    mean = np.maximum(v * decay + reverted, 1e-12)
    psi = xi * xi * dt * ratio * (v * decay + 0.5 * reverted) / mean**2

    inverse = 2 / np.clip(psi, 1e-12, _HESTON_SWITCH)
    b2 = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    a = mean / (1 + b2)
    room = np.maximum(1 - 2 * tilt * a, 1e-6)

    positive = 2 / (np.maximum(psi, _HESTON_SWITCH) + 1)
    beta = positive / mean
    odds = positive / np.maximum(normal_cdf(-z_variance), TINY)
    lift = 1 - positive + positive * beta / np.maximum(beta - tilt, 1e-6)

    quadratic = psi <= _HESTON_SWITCH
    after = np.where(
        quadratic, a * (np.sqrt(b2) + z_variance) ** 2, np.log(np.maximum(odds, 1)) / beta
    )
    log_mgf = np.where(quadratic, tilt * b2 * a / room - 0.5 * np.log(room), np.log(lift))
    noise = np.sqrt(k3 * (v + after)) * (rest * shock - rho * z)
    return k2 * after - log_mgf - 0.5 * k3 * v + noise, after
