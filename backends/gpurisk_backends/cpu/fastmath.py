"""Single-precision functions as polynomials. A call to libm would keep a loop from vectorising.

The coefficients are near-minimax fits; the tests hold each function's error.
"""

from typing import Any

import numba
from numba.extending import intrinsic
from numpy import float32 as f4
from numpy import int32

from gpurisk_backends.cpu.jit import inlined
from gpurisk_backends.table import MAX_TWOS

LOG2_E = 1.44269504


@intrinsic  # type: ignore[untyped-decorator]
def float_bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.int32))

    return numba.int32(numba.float32), generate


@intrinsic  # type: ignore[untyped-decorator]
def from_bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.float32))

    return numba.float32(numba.int32), generate


@inlined
def power_of_two(x: Any) -> Any:
    """2^x for |x| <= MAX_TWOS."""
    # Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
    shifted = x + f4(12582912.0)
    r = x - (shifted - f4(12582912.0))
    # Terms go in pairs, because a short loop waits on its longest chain of multiplications.
    s = r * r
    p = (f4(0.00132647333) * r + f4(0.00967151264)) * s + (f4(0.0555073372) * r + f4(0.240222421))
    p = p * s + (f4(0.693146978) * r + f4(1))
    return from_bits(int32(float_bits(p) + int32(float_bits(shifted) << 23)))


@inlined
def exp(x: Any) -> Any:
    """e^x, held between 2^-MAX_TWOS and 2^MAX_TWOS."""
    return power_of_two(min(max(x * f4(LOG2_E), f4(-MAX_TWOS)), f4(MAX_TWOS)))


@inlined
def log(x: Any) -> Any:
    """The logarithm of a positive normal number, accurate in relative terms near 1 too."""
    bits = float_bits(x)
    twos = int32(int32(bits - 0x3F3504F3) >> 23)  # the constant is sqrt(1/2)
    f = from_bits(int32(bits - int32(twos << 23))) - f4(1)
    s = f * f
    high = (f4(0.0878726551) * f - f4(0.14159647)) * s + (f4(0.148347868) * f - f4(0.165884885))
    low = (f4(0.199720497) * f - f4(0.250011477)) * s + (f4(0.333336706) * f - f4(0.499999971))
    return (high * (s * s) + low) * s + (f4(twos) * f4(0.693147181) + f)


@inlined
def sin_cos_pi(t: Any) -> tuple[Any, Any]:
    """sin(pi t) and cos(pi t) for |t| <= 1/2."""
    s = t * t
    sine = f4(0.0776559122) * s - f4(0.598290411)
    sine = sine * s + f4(2.55007739)
    sine = sine * s - f4(5.16771008)
    cosine = f4(0.219682424) * s - f4(1.33187297)
    cosine = cosine * s + f4(4.05841079)
    cosine = cosine * s - f4(4.9347928)
    return (sine * s + f4(3.14159264)) * t, cosine * s + f4(0.999999953)


@inlined
def normal_tail(z: Any) -> Any:
    """P(Z > z), accurate in relative terms far into the upper tail."""
    t = f4(1) / (f4(1) + f4(0.35) * abs(z))
    p = f4(0.171768005) * t - f4(0.837449565)
    p = p * t + f4(1.54532176)
    p = p * t - f4(1.21965745)
    p = p * t + f4(0.326423367)
    p = p * t - f4(0.188266845)
    p = p * t + f4(0.0999262423)
    p = p * t + f4(0.377695043)
    p = p * t + f4(0.999843103)
    p = p * t - f4(1.96875077)
    smaller = t * exp(p - f4(0.5) * z * z)
    return smaller if z > 0 else f4(1) - smaller
