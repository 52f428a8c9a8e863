"""Each polynomial against double precision, over the whole of its range."""

import numba
import numpy as np
from scipy.special import ndtr

from gpurisk_backends.cpu.fastmath import exp, log, normal_tail, power_of_two, sin_cos_pi
from gpurisk_backends.table import MAX_TWOS

ULP = 2.0**-23
LARGEST, SMALLEST = float(np.finfo(np.float32).max), float(np.finfo(np.float32).tiny)


def applied(function, x):
    @numba.njit
    def loop(x, out):
        for i in range(len(x)):
            out[i] = function(x[i])

    x = np.asarray(x, np.float32)
    out = np.empty_like(x)
    loop(x, out)
    return out.astype(np.float64)


def floats(limit, signed=True):
    """Numbers up to `limit`: evenly spaced, and in every binade."""
    bits = np.linspace(*np.float32([SMALLEST, limit]).view(np.int32), 100_001).astype(np.int32)
    x = np.concatenate([bits.view(np.float32), np.float32(np.linspace(0, limit, 100_001)[1:])])
    return np.concatenate([-x, [0], x] if signed else [x]).astype(np.float64)


def test_power_of_two():
    x = floats(MAX_TWOS)
    np.testing.assert_allclose(applied(power_of_two, x), 2**x, rtol=2 * ULP)


def test_exp_and_its_saturation():
    x = np.concatenate([floats(86), floats(LARGEST), [-np.inf, np.inf]])
    held = np.clip(x, -MAX_TWOS * np.log(2), MAX_TWOS * np.log(2))
    found = applied(exp, x)
    # Rounding x log2(e) to single precision costs a relative error that grows with x.
    assert (np.abs(found / np.exp(held) - 1) <= (2 + np.abs(held)) * ULP).all()
    assert (found[x == 0] == 1).all()
    assert (found.min(), found.max()) == (2**-MAX_TWOS, 2**MAX_TWOS)


def test_log_is_accurate_in_relative_terms_even_near_one():
    near_one = np.float32(1 + np.arange(-5000, 5000) * ULP / 2)
    x = np.concatenate([floats(LARGEST, signed=False), floats(2, signed=False), near_one])
    np.testing.assert_allclose(applied(log, x), np.log(x), rtol=2 * ULP)


def test_sine_and_cosine():
    t = floats(0.5)
    sine = applied(numba.njit(lambda t: sin_cos_pi(t)[0]), t)
    cosine = applied(numba.njit(lambda t: sin_cos_pi(t)[1]), t)
    np.testing.assert_allclose(sine, np.sin(np.pi * t), rtol=2 * ULP)
    np.testing.assert_allclose(cosine, np.cos(np.pi * t), rtol=0, atol=2 * ULP)


def test_normal_tail_and_its_saturation():
    z = np.concatenate([floats(12), floats(LARGEST)])
    found, near = applied(normal_tail, z), np.abs(z) <= 12
    # As for exp: the exponent, z^2 / 2, is rounded.
    assert (np.abs(found[near] / ndtr(-z[near]) - 1) <= (8 + z[near] ** 2) * ULP).all()
    np.testing.assert_allclose(found[~near], ndtr(-z[~near]), rtol=0, atol=1e-30)
    assert found.min() >= 0
