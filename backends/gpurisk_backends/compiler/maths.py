"""NumPy's and SciPy's functions in primitive operations, each within 4 ulp and with no branch.

A call to the C library would take the lanes one at a time. Renderers ask for these by `function`.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from gpurisk_backends.compiler import polynomials as fits
from gpurisk_backends.compiler.graph import Graph, Node, fma, where
from gpurisk_backends.compiler.operations import F32, F64, I32, I64, DType
from gpurisk_backends.compiler.program import Program
from gpurisk_backends.compiler.statements import quotient

_LOG_TWO, _ROOT_TWO = math.log(2), math.sqrt(2)
# What each type's nearest number leaves of ln 2.
_LOG_TWO_REST = {F32: _LOG_TWO - float(np.float32(_LOG_TWO)), F64: 2.3190468138462996e-17}
_BITS = {F32: I32, F64: I64}


@cache
def function(op: str, dtypes: tuple[DType, ...], varying: bool) -> Program:
    with Graph() as graph:
        arguments = [graph.leaf("argument", dtype, at, varying) for at, dtype in enumerate(dtypes)]
        result = FUNCTIONS[op](*arguments)
    return graph.finish(f"{op}_{dtypes[0].name}{'_lanes' * varying}", [result])


def copies(program: Program) -> Counter[tuple[str, DType]]:
    """The size of each function's copies, were it inlined at every call. A double counts twice."""
    code, sizes = program.instructions, Counter[tuple[str, DType]]()
    for step in code:
        if step.op in FUNCTIONS:
            types = tuple(code[at].dtype for at in step.args)
            size = len(function(step.op, types, True).instructions)
            sizes[step.op, types[0]] += size * types[0].itemsize // 4
    return sizes


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """By Horner's rule on the even and the odd terms, whose two chains overlap."""
    if len(coefficients) < 5:
        return horner(coefficients, x)
    return fma(horner(coefficients[1::2], x * x), x, horner(coefficients[::2], x * x))


def horner(coefficients: Sequence[float], x: Any) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = fma(x, total, coefficient)
    return total


def _by_type(x: Node, single: Any, double: Any) -> Any:
    return single if x.dtype == F32 else double


def _rounded(x: Any, factor: float, bias: int) -> tuple[Any, Any]:
    """The whole number n nearest to `factor` x, and an integer with n + `bias` in its low bits."""
    rounder = 1.5 * 2.0 ** np.finfo(x.dtype).nmant + bias
    shifted = x + rounder if factor == 1 else fma(x, factor, rounder)
    return shifted - rounder, shifted.view(_BITS[x.dtype])


def _reduced(x: Any, rest: Any = None) -> tuple[Any, Any, Any]:
    """e, and powers of two a and b, with exp(x + rest) = (1 + e) a b. Either alone is normal."""
    info = np.finfo(x.dtype)
    limit = (info.maxexp + info.nmant) * _LOG_TWO
    x = np.clip(x, -limit, limit)
    twos, both = _rounded(x, 1 / _LOG_TWO, 2 * (info.maxexp - 1))
    r = fma(twos, -_LOG_TWO_REST[x.dtype], fma(twos, -_LOG_TWO, x))
    r = r if rest is None else r + rest
    e = fma(polynomial(_by_type(x, fits.EXP_SINGLE, fits.EXP_DOUBLE), r), r * r, r)
    half = both >> 1
    return e, (half << info.nmant).view(x.dtype), (both - half << info.nmant).view(x.dtype)


def normal_exp2(x: Any) -> Any:
    """2^x in single precision, where that is neither subnormal nor near overflow."""
    twos, bits = _rounded(x, 1, 127)
    return horner((1, *fits.EXP2), x - twos) * (bits << 23).view(F32)


def exp(x: Any, rest: Any = None) -> Any:
    e, a, b = _reduced(x, rest)
    return fma(e, a, a) * b


def expm1(x: Any) -> Any:
    e, a, b = _reduced(x)
    near = fma(e, a * b, a * b - 1)
    return where(x == 0, x, where(x > 40, fma(e, a, a) * b, near))


def _split(x: Any, scaled: Any = 0) -> tuple[Any, Any]:
    """f and n, with a positive normal x = (1 + f) 2^(n + scaled), and 1 + f within sqrt 2 of 1."""
    bits, places = _BITS[x.dtype], np.finfo(x.dtype).nmant
    twos = x.view(bits) - x.dtype.type(1 / _ROOT_TWO).view(bits) >> places
    f = (x.view(bits) - (twos << places)).view(x.dtype) - 1
    return f, (twos.astype(I32) - scaled).astype(x.dtype)


def _split_any(x: Any) -> tuple[Any, Any]:
    small = x < np.finfo(x.dtype).tiny
    return _split(where(small, x * 2.0**54, x), small.astype(I32) * 54)


def _logarithm(f: Any, twos: Any, times: int = 1) -> Any:
    if f.dtype == F32:
        ratio = polynomial([times * c for c in (1, *fits.LOG_SINGLE)], f)
        return fma(twos, times * _LOG_TWO, ratio * f)
    # 2 atanh s, where 2 s = f - s f.
    s = f / (2 + f)
    near = fma(s, fma(polynomial(fits.LOG_DOUBLE, s * s), s * s, -f), f)
    return times * fma(twos, _LOG_TWO, near)


def normal_log(x: Any, times: int = 1) -> Any:
    """A multiple of the logarithm of a number that is positive, finite and not subnormal."""
    return _logarithm(*_split(x), times)


def _at_the_edges(x: Any, logarithm: Any) -> Any:
    return where(x > 0, where(x < np.inf, logarithm, x), where(x == 0, x - np.inf, np.nan))


def log(x: Any) -> Any:
    return _at_the_edges(x, _logarithm(*_split_any(x)))


def log1p(x: Any) -> Any:
    whole = 1 + x
    return where(x == 0, x, _at_the_edges(whole, normal_log(whole) + (x - (whole - 1)) / whole))


def _sum_and_rest(larger: Any, smaller: Any) -> tuple[Any, Any]:
    total = larger + smaller
    return total, (larger - total) + smaller


def _extended_log(x: Any) -> tuple[Any, Any]:
    """A sum of two doubles, as a power multiplies the logarithm's error by up to 745."""
    f, twos = _split_any(x)
    below, below_rest = _sum_and_rest(2, f)
    s = f / below
    s_rest = (fma(-s, below, f) - s * below_rest) / below
    square = s * s
    cube = square * s
    cube_rest = fma(square, s, -cube) + fma(s, s, -square) * s + 3 * square * s_rest
    term = cube * (2 / 3)
    term_rest = fma(cube, 2 / 3, -term) + cube * (2.0**-53 / 3) + cube_rest * (2 / 3)
    rest = 2 * s_rest + term_rest + cube * square * polynomial(fits.LOG_EXTENDED, square)
    near, near_rest = _sum_and_rest(2 * s, term)
    whole = twos * _LOG_TWO
    whole_rest = fma(twos, _LOG_TWO_REST[F64], fma(twos, _LOG_TWO, -whole))
    total, total_rest = _sum_and_rest(whole, near)
    return _sum_and_rest(total, total_rest + whole_rest + near_rest + rest)


def power(x: Any, y: Any) -> Any:
    if x.dtype == F32:
        size = exp(y.astype(F64) * log(abs(x).astype(F64))).astype(F32)
    else:
        logarithm, rest = _extended_log(abs(x))
        product = y * _at_the_edges(abs(x), logarithm)
        size = exp(product, where(abs(product) < 1e3, fma(y, rest, fma(y, logarithm, -product)), 0))
    size = where((y == 0) | (x == 1) | ((x == -1) & (y == y)), 1, size)
    whole = np.floor(y) == y
    odd = whole & (np.floor(y * 0.5) != y * 0.5)
    return where((x < 0) & (x > -np.inf) & ~whole, np.nan, where(odd, copysign(size, x), size))


def tanh(x: Any) -> Any:
    grown = expm1(2 * np.minimum(abs(x), 20))
    return copysign(grown / (grown + 2), x)


def _scaled_tail(a: Any) -> Any:
    """2 P(Z > a) exp(a^2 / 2), in a form that damps rounding (Shepherd and Laframboise 1981)."""
    q = fma(a / (a + 4), 2, -1)
    return (1 + polynomial(_by_type(a, fits.TAIL_SINGLE, fits.TAIL_DOUBLE), q)) / (1 + a)


def _tail(x: Any, stretch: float, share: float) -> Any:
    """2 `share` P(Z > stretch |x|). The exponent's rounding is kept, as it would be magnified."""
    a = np.minimum(abs(x), _by_type(x, 15, 40) / stretch)
    scaled = a * (-round(stretch**2) / 2)
    e, first, second = _reduced(scaled * a, fma(scaled, a, -(scaled * a)))
    factor = _scaled_tail(a * stretch) * (first * share)
    return fma(factor, e, factor) * second


def ndtr(x: Any) -> Any:
    tail = _tail(x, 1, 0.5)
    return where(x < 0, tail, 1 - tail)


def erfc(x: Any) -> Any:
    tail = _tail(x, _ROOT_TWO, 1)
    return where(x < 0, 2 - tail, tail)


def _erf_ratio(square: Any) -> Any:
    return polynomial(_by_type(square, fits.ERF_SINGLE, fits.ERF_DOUBLE), square)


def erf(x: Any) -> Any:
    return where(abs(x) < 1, fma(_erf_ratio(x * x), x, x), copysign(1 - _tail(x, _ROOT_TWO, 1), x))


def quantile_ratio(w: Any) -> Any:
    """ndtri(p) / (2 p - 1) to single precision, from w = -ln(4 p (1 - p)) <= 22.5 (Giles 2011)."""
    central = polynomial(fits.QUANTILE_CENTRAL, w - 2.5)
    return where(w < 5, central, polynomial(fits.QUANTILE_TAIL, np.sqrt(abs(w)) - 3.5))


def ndtri(p: Any) -> Any:
    """A guess, and in double precision one step of Halley's method."""
    dtype, p = p.dtype, p.astype(F64)
    tail = np.minimum(p, 1 - p)
    w, u = -log(4 * tail * (1 - tail)), 1 - 2 * tail
    far = polynomial(fits.QUANTILE_FAR, 1 / np.sqrt(w) - 0.125) * np.sqrt(w)
    a = u * where(w < 22.5, quantile_ratio(w), far)
    a = where(tail == 0, np.inf, a + _correction(a, tail) if dtype == F64 else a)
    return where(p < 0.5, -a, a).astype(dtype)


def _correction(a: Any, tail: Any) -> Any:
    """Towards P(Z > a) = tail: by erf near the centre, and further out by the tail's logarithm."""
    half, half_rest, u = math.sqrt(0.5), -4.833646656726457e-17, 1 - 2 * tail
    short = fma(-a, half, u) + ((1 - u) - 2 * tail)
    short -= a * fma(_erf_ratio(a * a * 0.5), half, half_rest)
    near = short * math.sqrt(math.pi / 2) * exp(a * a * 0.5)
    logarithm, rest = _extended_log(2 * tail)
    mills = _scaled_tail(a) * math.sqrt(math.pi / 2)
    far = (fma(a * -0.5, a, -logarithm) - rest + normal_log(_scaled_tail(a))) * mills
    return where(a < _ROOT_TWO, near * (1 + a * near / 2), far * (1 - far * (1 / mills - a) / 2))


def copysign(size: Any, sign: Any) -> Any:
    bits = _BITS[size.dtype]
    return (abs(size).view(bits) | sign.view(bits) & np.iinfo(bits).min).view(size.dtype)


def logaddexp(a: Any, b: Any) -> Any:
    return where(a == b, a + _LOG_TWO, np.maximum(a, b) + log1p(exp(-abs(a - b))))


def _divided(a: Any, b: Any) -> tuple[Any, Any]:
    """Python's divmod, with NumPy's answers for a divisor of zero."""
    if a.dtype.kind == "f":
        left = np.fmod(a, b)
        whole = (a - left) / b
    else:
        traps = (b == 0) | (b + 1 == 0)
        whole = where(traps, a * b, quotient(a, where(traps, 1, b)))
        left = where(b == 0, 0, a - whole * b)
    over = (left != 0) & ((left < 0) != (b < 0))
    whole, left = where(over, whole - 1, whole), where(over, left + b, left)
    if a.dtype.kind != "f":
        return whole, left
    nearest = np.floor(whole) + (whole - np.floor(whole) > 0.5)
    whole = where(whole == 0, copysign(whole, a / b), nearest)
    return where(b == 0, a / b, whole), where(left == 0, copysign(left, b), left)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{each.__name__: each for each in (exp, expm1, log, log1p, power, tanh, logaddexp, copysign)},
    **{each.__name__: each for each in (normal_exp2, ndtr, ndtri, erf, erfc)},
    "expit": lambda x: 1 / (1 + exp(-x)),
    "reciprocal": lambda x: 1 / x,
    "signbit": lambda x: x.view(_BITS[x.dtype]) < 0,
    "floor_divide": lambda a, b: _divided(a, b)[0],
    "remainder": lambda a, b: _divided(a, b)[1],
}
