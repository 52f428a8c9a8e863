"""One time step of an asset, in array form. The kernels are tested against this."""

import math
from collections.abc import Sequence

import numpy as np

from gpurisk.market.assets import Heston, Merton
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf
from gpurisk_backends.table import HESTON_SWITCH, MAX_JUMPS_PER_STEP, TINY


def advance(
    model: Heston | Merton | None,
    carry: Array,
    variance: Array,
    dt: float,
    shock: Array,
    own: Sequence[Array] = (),
) -> tuple[Array, Array, Array]:
    """The change in log price, the variance rate afterwards, and the diffusion's variance.

    `shock` is the standard normal that is correlated across assets, and `own` holds the model's
    further ones. The expected price grows at `carry` in every model.
    """
    if isinstance(model, Heston):
        move, after = _heston(model, variance, dt, shock, own[0])
        return carry * dt + move, after, 0.5 * (variance + after) * dt
    spent = variance * dt
    move = (carry * dt - 0.5 * spent) + spent**0.5 * shock
    return (move if model is None else move + _jumps(model, dt, *own)), variance, spent


def bridge_extreme(side: int, before: Array, after: Array, spent: Array, z: Array) -> Array:
    """A draw of the maximum (`side` 1) or minimum (-1) of a Brownian bridge."""
    exponential = -np.log(np.maximum(normal_cdf(-z), TINY))
    return 0.5 * (before + after + side * np.sqrt((after - before) ** 2 + 2 * spent * exponential))


def bridge_crossing(side: int, barrier: float, before: Array, after: Array, spent: Array) -> Array:
    """The chance that a Brownian bridge touches the barrier."""
    gaps = np.maximum(side * (barrier - before), 0) * np.maximum(side * (barrier - after), 0)
    return np.exp(-2 * gaps / (spent + 1e-20))


def _jumps(model: Merton, dt: float, z_count: Array, z_size: Array) -> Array:
    expected, uniform = model.intensity * dt, normal_cdf(-z_count)
    term = math.exp(-expected)
    beyond, count = 1 - term, 0.0 * uniform
    for n in range(1, MAX_JUMPS_PER_STEP + 1):
        count = count + (uniform < beyond)
        term *= expected / n
        beyond -= term
    compensation = expected * math.expm1(model.jump_mean + 0.5 * model.jump_vol**2)
    return count * model.jump_mean + np.sqrt(count) * model.jump_vol * z_size - compensation


def _heston(model: Heston, v: Array, dt: float, shock: Array, z: Array) -> tuple[Array, Array]:
    """Andersen's (2008) quadratic-exponential step, with his martingale correction."""
    kappa, xi, rho = model.kappa, model.vol_of_vol, model.rho
    rest, y = math.sqrt(1 - rho * rho), kappa * dt
    ratio = -math.expm1(-y) / y if y else 1.0
    decay, reverted = 1 - y * ratio, model.theta * y * ratio
    k2, k3 = 0.5 * dt * (kappa * rho / xi - 0.5) + rho / xi, 0.5 * dt * rest * rest
    tilt = k2 + 0.5 * k3
    v, z_variance = v + 0 * shock, rho * shock + rest * z
    mean = np.maximum(v * decay + reverted, 1e-12)
    psi = xi * xi * dt * ratio * (v * decay + 0.5 * reverted) / mean**2

    inverse = 2 / np.clip(psi, 1e-12, HESTON_SWITCH)
    b2 = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    a = mean / (1 + b2)
    room = np.maximum(1 - 2 * tilt * a, 1e-6)

    positive = 2 / (np.maximum(psi, HESTON_SWITCH) + 1)
    beta = positive / mean
    odds = positive / np.maximum(normal_cdf(-z_variance), TINY)
    lift = 1 - positive + positive * beta / np.maximum(beta - tilt, 1e-6)

    quadratic = psi <= HESTON_SWITCH
    after = np.where(
        quadratic, a * (np.sqrt(b2) + z_variance) ** 2, np.log(np.maximum(odds, 1)) / beta
    )
    log_mgf = np.where(quadratic, tilt * b2 * a / room - 0.5 * np.log(room), np.log(lift))
    noise = np.sqrt(k3 * (v + after)) * (rest * shock - rho * z)
    return k2 * after - log_mgf - 0.5 * k3 * v + noise, after
