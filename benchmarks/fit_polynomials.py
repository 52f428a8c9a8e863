"""Write `compiler/polynomials.py`: Chebyshev interpolants, which are close to minimax."""

from pathlib import Path

import mpmath as mp

from gpurisk_backends.compiler import polynomials

mp.mp.dps = 60


def exp_remainder(r):
    return (mp.expm1(r) - r) / r**2 if abs(r) > 1e-25 else mp.mpf(0.5)


def exp2_ratio(r):
    return mp.powm1(2, r) / r if abs(r) > 1e-25 else mp.log(2)


def log_remainder(f):
    return (mp.log1p(f) - f) / f**2 if abs(f) > 1e-25 else mp.mpf(-0.5)


def atanh_remainder(square, terms):
    """2 atanh(s) less its first terms, over the next power of s."""
    return mp.nsum(lambda n: 2 * square ** (n - terms) / (2 * n + 1), [terms, mp.inf])


def erf_ratio(square):
    return mp.erf(mp.sqrt(square)) / mp.sqrt(square) - 1


def scaled_tail(q):
    a = 4 * (1 + q) / (1 - q)
    return (1 + a) * mp.erfc(a / mp.sqrt(2)) * mp.exp(a * a / 2) - 1


def quantile(w):
    """The a > 0 whose tail p has 4 p (1 - p) = exp(-w); and 1 - 2 p."""
    u = mp.sqrt(-mp.expm1(-w))
    log_p = -w - mp.log(2 * (1 + u))
    return mp.findroot(lambda a: mp.log(mp.ncdf(-a)) - log_p, mp.sqrt(2 * w)), u


def central_quantile(shifted):
    a, u = quantile(shifted + 2.5)
    return a / u


def tail_quantile(shifted):
    a, u = quantile((shifted + 3.5) ** 2)
    return a / u


def far_quantile(shifted):
    root = 1 / (shifted + 0.125)
    a, u = quantile(root**2)
    return a / u / root


HALF_LOG_TWO, S = mp.log(2) / 2 * 1.001, (3 - 2 * mp.sqrt(2)) ** 2 * 1.001
FITS = {
    "EXP_SINGLE": ("(e^r - 1 - r) / r^2", exp_remainder, (-HALF_LOG_TWO, HALF_LOG_TWO), 5),
    "EXP_DOUBLE": ("", exp_remainder, (-HALF_LOG_TWO, HALF_LOG_TWO), 11),
    "EXP2": ("(2^r - 1) / r", exp2_ratio, (-0.5, 0.5), 5),
    "LOG_SINGLE": ("(ln(1 + f) - f) / f^2", log_remainder, (0.5**0.5 - 1, 2**0.5 - 1), 9),
    "LOG_DOUBLE": ("(2 atanh s - 2 s) / s^3, in s^2", lambda s: atanh_remainder(s, 1), (0, S), 7),
    "LOG_EXTENDED": ("The same less 2 / 3, over s^2", lambda s: atanh_remainder(s, 2), (0, S), 8),
    "SINE": (
        "sin(pi t) / t, in t^2 <= 1 / 4",
        lambda s: mp.sinpi(mp.sqrt(s)) / mp.sqrt(s),
        (0, 0.25),
        5,
    ),
    "COSINE": ("cos(pi t), in t^2 <= 1 / 4", lambda s: mp.cospi(mp.sqrt(s)), (0, 0.25), 5),
    "ERF_SINGLE": ("erf(x) / x - 1, in x^2 <= 1", erf_ratio, (0, 1), 7),
    "ERF_DOUBLE": ("", erf_ratio, (0, 1), 13),
    "TAIL_SINGLE": (
        "2 (1 + a) P(Z > a) exp(a^2 / 2) - 1, in (a - 4) / (a + 4)",
        scaled_tail,
        (-1, 0.58),
        11,
    ),
    "TAIL_DOUBLE": ("", scaled_tail, (-1, 0.82), 24),
    "QUANTILE_CENTRAL": (
        "ndtri(p) / (2 p - 1), in w - 2.5, where w = -ln(4 p (1 - p)) <= 5",
        central_quantile,
        (-2.5, 2.5),
        10,
    ),
    "QUANTILE_TAIL": ("The same in sqrt(w) - 3.5, to w = 22.5", tail_quantile, (-1.27, 1.25), 11),
    "QUANTILE_FAR": ("The same over sqrt(w), in w^-0.5 - 1 / 8", far_quantile, (-0.089, 0.086), 8),
}


def main():
    lines = [
        '"""Coefficients, lowest power first. Made by `python -m benchmarks.fit_polynomials`."""'
    ]
    for name, (words, function, limits, terms) in FITS.items():
        coefficients, error = mp.chebyfit(function, limits, terms, error=True)
        print(f"{name}: {float(error):.1e}")
        lines += ["", f"# {words}"] if words else []
        numbers = [repr(float(each)) for each in reversed(coefficients)]
        rows = (", ".join(numbers[at : at + 3]) for at in range(0, terms, 3))
        lines += [f"{name} = (", *(f"    {row}," for row in rows), ")  # fmt: skip"]
    Path(polynomials.__file__).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
