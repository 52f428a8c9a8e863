"""Heston's (1993) model at maturity, by Fourier inversion, on arrays or in a kernel.

The contour is a hyperbola through -i/2, bent to the side where the strike's factor decays. Equal
steps along it are geometric in the frequency, so one set of nodes serves every spot and variance,
and all that is complex is worked out on the host.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpurisk.engines.black import SMALL
from gpurisk.market.assets import Heston
from gpurisk_backends import Array
from gpurisk_backends.compiler.tables import fold, loop_count, round_within

# Nearer to perfect correlation, the contour can hardly bend, and takes thousands of nodes.
MOST_CORRELATION = 0.995
# The logarithm of one over the error that the steps, or the contour's ends, leave.
_DIGITS = 27.0
# This resolves a digital's strike as finely as a price is ever quoted.
_HIGHEST_FREQUENCY = 1e8
# Further from the strike, the sum's rounding would outgrow what it stands for.
_FARTHEST = 15.0


def node_count(model: Heston, years: float) -> int:
    """Enough for a variance of zero at the money, where the integrand falls most slowly."""
    _, scale, step = _contour(model.rho)
    turns = np.arange(math.ceil(math.asinh(_HIGHEST_FREQUENCY / scale) / step))
    sizes = [_exponents(model, years, _node(model.rho, turns, side)[0])[0].real for side in (1, -1)]
    return int(np.flatnonzero(np.maximum(*sizes) > -_DIGITS).max(initial=0)) + 1


def heston_in_the_money(
    model: Any, years: Array, nodes: Array, variance: Array, forward: Array, strike: Array
) -> tuple[Array, Array]:
    """E[S; S < strike] and P(S < strike), from `node_count` nodes."""
    log_strike = np.log(strike + SMALL)
    moneyness = np.clip(np.log(forward + SMALL) - log_strike, -_FARTHEST, _FARTHEST)
    above, count = moneyness > 0, loop_count(nodes)

    def with_node(sums: Sequence[Array], turn: Any) -> Sequence[Array]:
        place = np.minimum(round_within(count, turn), nodes)
        weight = (place < nodes) * np.where(place == 0, 0.5, 1.0) / math.pi
        both = [_numbers(model, years, place, weight, side) for side in (1, -1)]
        c, d, s, of_asset, of_chance = (
            [np.where(above, getattr(a, part), getattr(b, part)) for part in ("real", "imag")]
            for a, b in zip(*both, strict=True)
        )
        size, phase = (c[at] + d[at] * variance + s[at] * moneyness for at in (0, 1))
        real, imaginary = (np.exp(size) * part for part in _cosine_and_sine(phase))
        return [
            total + own[0] * real - own[1] * imaginary
            for total, own in zip(sums, (of_asset, of_chance), strict=True)
        ]

    asset, chance = fold(count, with_node, (0.0, 0.0))
    # Each is bounded by what it is a part of.
    below = np.clip(1 - chance, 0, 1)
    return np.minimum(strike * np.clip(asset, 0, 1), forward), below


def _cosine_and_sine(phase: Array) -> tuple[Array, Array]:
    """By Taylor's series at half the angle. The C library's are scalar, and use a stack."""
    turns = phase * (0.5 / math.pi)
    half = math.pi * (turns - np.rint(turns))
    cosine = sine = 1.0
    for n in range(18, 0, -2):
        cosine = 1 - cosine * (half * half) * (1 / (n * (n - 1)))
        sine = 1 - sine * (half * half) * (1 / (n * (n + 1)))
    return 2 * cosine * cosine - 1, 2 * cosine * sine * half


def _numbers(model: Any, years: Array, place: Array, weight: Array, side: int) -> list[Array]:
    """C, D and iz in exp(C + D variance + iz moneyness), and that term's weight in each sum."""
    z, width = _node(model.rho, place, side)
    s, width = 1j * z, weight * width
    return [*_exponents(model, years, z), s, width / (1 - s), width / s]


def _contour(rho: Array) -> tuple[Array, Array, Array]:
    """Its angle, its scale and the step along it.

    The integrand decays at up to twice this angle. The scale keeps the contours of all those angles
    between the poles at 0 and -i, and the trapezoid rule's error is then exp(-2 pi angle / step).
    """
    angle = np.minimum(math.pi / 8, 0.5 * np.arccos(np.abs(rho)))
    return angle, 0.45 / np.sin(angle), 2 * math.pi * angle / _DIGITS


def _node(rho: Array, place: Array, side: int) -> tuple[Array, Array]:
    angle, scale, step = _contour(rho)
    y = place * step + 1j * side * angle
    return scale * np.sinh(y) - 1j * (0.5 + side * scale * np.sin(angle)), step * scale * np.cosh(y)


def _exponents(model: Any, years: Array, z: Array) -> tuple[Array, Array]:
    """C and D in E exp(iz log(S / forward)) = exp(C + D variance), with no branch to cross."""
    squared, product = model.vol_of_vol**2, z * (z + 1j)
    beta = model.kappa - 1j * model.rho * model.vol_of_vol * z
    root = np.sqrt(beta**2 + squared * product)
    # beta - root, without cancelling.
    gap = np.where(abs(beta + root) > abs(beta), -squared * product / (beta + root), beta - root)
    decay = np.expm1(-root * years) / (2 * root)
    constant = model.kappa * model.theta / squared * (gap * years - 2 * np.log1p(-gap * decay))
    return constant, product * decay / (1 - gap * decay)
