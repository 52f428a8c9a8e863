"""The inlined functions against mpmath, over their whole ranges."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from gpurisk_backends import select_backend
from gpurisk_backends.compiler import maths
from gpurisk_backends.compiler.graph import pure
from gpurisk_backends.compiler.tracing.standin import elementwise
from tests.compiler.targets import on_rows, ulps


def quantile(p):
    tail = min(p, 1 - p)
    root = mp.findroot(lambda z: mp.log(mp.ncdf(z) / tail), float(special.ndtri(float(tail))))
    return root if p < 0.5 else -root


# Each function, its exact value, and the part of its range where it changes, given ln(largest).
FUNCTIONS = {
    "exp": (np.exp, mp.exp, lambda top: (-1.2 * top, 1.01 * top)),
    "expm1": (np.expm1, mp.expm1, lambda top: (-50, 1.01 * top)),
    "log": (np.log, mp.log, lambda top: (0, np.inf)),
    "log1p": (np.log1p, mp.log1p, lambda top: (-1, np.inf)),
    "tanh": (np.tanh, mp.tanh, lambda top: (-25, 25)),
    "expit": (special.expit, lambda x: 1 / (1 + mp.exp(-x)), lambda top: (-0.98 * top, 50)),
    "erf": (special.erf, mp.erf, lambda top: (-7, 7)),
    "erfc": (special.erfc, mp.erfc, lambda top: (-7, 1.2 * top**0.5)),
    "ndtr": (special.ndtr, mp.ncdf, lambda top: (-1.7 * top**0.5, 10)),
    "ndtri": (special.ndtri, quantile, lambda top: (0, 1)),
}


def points(low, high, dtype, count):
    """Even in value, near 0 and near 1, and even in exponent, subnormal numbers included."""
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    sizes = 2 ** rng.uniform(info.minexp - info.nmant, info.maxexp - 1e-3, count)
    near = 2 ** rng.uniform(-info.nmant, 2, count) * rng.choice([-1, 1], count)
    even = rng.uniform(low, high if high < np.inf else 4, count)
    x = np.concatenate([even, rng.uniform(-4, 4, count), sizes, -sizes, near, 1 + near])
    x = x.astype(dtype)
    return x[(low < x) & (x < high)]


def worst_error(function, exact, table):
    found = on_rows(select_backend("numpy"), lambda t: function(*t.T), table)
    with mp.workprec(120):
        wanted = [exact(*map(mp.mpf, row)) for row in table.tolist()]
        nearest = np.array([float(each) for each in wanted])
        # What rounding the exact value to a double left out.
        rest = np.array([float(each - near) for each, near in zip(wanted, nearest, strict=True)])
    with np.errstate(all="ignore"):
        extra = np.nan_to_num(abs(rest) / np.spacing(abs(nearest).astype(table.dtype)), posinf=0)
    return (ulps(found, nearest, table.dtype) + extra).max()


COUNTS = pytest.mark.parametrize("count", [100, pytest.param(2000, marks=pytest.mark.slow)])
DTYPES = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@COUNTS
@DTYPES
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_within_four_ulp(name, dtype, count):
    function, exact, extent = FUNCTIONS[name]
    x = points(*extent(np.log(float(np.finfo(dtype).max))), dtype, count)
    assert worst_error(function, exact, x[:, None]) <= 4


@COUNTS
def test_the_paths_power_of_two_is_within_four_ulp(count):
    def function(x):
        return elementwise(lambda node: pure("normal_exp2", node.dtype, node), [x])

    assert worst_error(function, lambda x: 2**x, points(-125, 127, np.float32, count)[:, None]) <= 4


@COUNTS
@DTYPES
def test_a_power_is_within_four_ulp(dtype, count):
    bases, top = points(0, np.inf, dtype, count), np.log(float(np.finfo(dtype).max))
    bases = bases[bases != 1]
    exponents = np.random.default_rng(1).uniform(-top, top, len(bases)) / np.log(bases)
    assert worst_error(np.power, mp.power, np.stack([bases, exponents], 1).astype(dtype)) <= 4


def test_a_coefficient_that_is_slightly_off_would_be_seen(monkeypatch):
    monkeypatch.setattr("gpurisk_backends.cpu.native._in_memory", {})
    monkeypatch.setattr(maths, "function", maths.function.__wrapped__)
    first, *rest = maths.fits.EXP_DOUBLE
    monkeypatch.setattr(maths.fits, "EXP_DOUBLE", (first + 1e-14, *rest))
    assert worst_error(np.exp, mp.exp, points(-700, 700, np.float64, 100)[:, None]) > 4
