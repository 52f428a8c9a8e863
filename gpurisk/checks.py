"""Checks on single arguments. Each returns the value in its plain Python type."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import TypeGuard

from gpurisk.errors import FieldError


def is_real(value: object) -> TypeGuard[Real]:
    """NumPy counts a span of time among the integers, which would make 3 months 3 years."""
    return isinstance(value, Real) and getattr(getattr(value, "dtype", None), "kind", "") != "m"


def finite(name: str, value: object) -> float:
    if type(value) is float and math.isfinite(value):  # the usual case; the check on Real is slow
        return value
    if isinstance(value, bool) or not is_real(value) or not math.isfinite(value):
        raise FieldError(name, f"must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise FieldError(name, f"must be above 0, not {number:g}")
    return number


def within(name: str, value: object, low: float, high: float = math.inf) -> float:
    number = finite(name, value)
    if not low <= number <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise FieldError(name, f"must be {allowed}, not {number:g}")
    return number


def whole(name: str, value: object, low: int = 1, high: int = 2**62) -> int:
    """A count. 4e6 is accepted, because budgets are written that way."""
    number = finite(name, value)
    if number != int(number):
        raise FieldError(name, f"must be a whole number, not {number:g}")
    count = int(value)  # type: ignore[call-overload]  # not via float, which rounds large seeds
    if not low <= count <= high:
        limit = f"at least {low:,}" if count < low else f"at most {high:,}"
        raise FieldError(name, f"must be {limit}, not {count:,}")
    return int(count)


def probability_level(name: str, value: object) -> float:
    """A level such as 0.99. The usual slips, 99 and 0.01, are answered with what was meant."""
    number = finite(name, value)
    if 0.5 <= number < 1:
        return number
    meant = number / 100 if 50 <= number < 100 else 1 - number if 0 < number < 0.5 else None
    hint = f"did you mean {meant:.10g}?" if meant else "for example 0.99"
    raise FieldError(name, f"must be at least 0.5 and below 1, not {number:g}; {hint}")


def relative_tolerance(name: str, value: object) -> float:
    number = positive(name, value)
    if number >= 1:
        raise FieldError(
            name, f"is a fraction, not {number:g}; write {number / 100:g} for {number:g}%"
        )
    return number


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise FieldError(name, f"must be one of {', '.join(allowed)}, not {value!r}")
    return value
