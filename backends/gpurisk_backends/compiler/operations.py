"""What each pure operation means: the NumPy or SciPy ufunc of its name, or a function here."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np

DType: TypeAlias = np.dtype[Any]

BOOL, I32, U32, I64, F32, F64 = DTYPES = tuple(map(np.dtype, ("?", "i4", "u4", "i8", "f4", "f8")))

# Every renderer has an instruction for these.
PRIMITIVES = frozenset(
    (
        *("add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "fma"),
        *("floor", "ceil", "rint", "trunc", "less", "less_equal", "equal", "not_equal"),
        *("bitwise_and", "bitwise_or", "bitwise_xor", "left_shift", "right_shift"),
        *("where", "cast", "bitcast", "quotient", "high_product"),
    )
)
# Too rare in a payoff to be worth a polynomial: the C library's, by its name there.
C_LIBRARY = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "cbrt", "hypot", "fmod")},
    **{name: name for name in ("exp2", "log2", "log10")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}


def _fma(a: Any, b: Any, c: Any) -> Any:
    """Dekker's (1971) exact product stands in for the instruction, which NumPy lacks."""
    if np.result_type(a) == F32:
        return (np.multiply(a, b, dtype=F64) + c).astype(F32)
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    return (product + c) + np.where(np.isfinite(error), error, 0)


def _halves(x: Any) -> tuple[Any, Any]:
    scaled = x * (2.0**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high


_OWN: dict[str, Callable[..., Any]] = {
    "where": np.where,
    "fma": _fma,
    "normal_exp2": np.exp2,
    "quotient": lambda a, b: (a - np.fmod(a, b)) // b,  # towards zero; b is neither 0 nor -1
    "high_product": lambda a, b: np.multiply(a, b, dtype=np.uint64) >> np.uint64(32),
}


@cache
def meaning(op: str) -> Callable[..., Any]:
    found = _OWN.get(op) or getattr(np, op, None)
    if found is None:
        import scipy.special

        found = getattr(scipy.special, op)
    return found


def evaluate(op: str, dtype: DType, values: list[Any]) -> Any:
    """The result for NumPy scalars or arrays. Floating-point errors are the caller's to silence."""
    if op == "bitcast":
        return np.asarray(values[0]).view(dtype)[()]
    return np.asarray(values[0] if op == "cast" else meaning(op)(*values)).astype(dtype)[()]
