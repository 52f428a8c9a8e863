"""Checks of the fused kernels against a book's array form, which NumPy runs on the CPU."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpurisk.book.payoff import BookPayoff
from gpurisk.books import portfolio_problem
from gpurisk.contracts.families.asian import Asian
from gpurisk.contracts.families.autocallable import Autocallable
from gpurisk.contracts.families.barrier import Barrier
from gpurisk.contracts.families.lookback import Lookback
from gpurisk.contracts.families.plain import European
from gpurisk.contracts.families.rainbow import Basket, BestOf
from gpurisk.contracts.position import Position
from gpurisk.doctor import reference
from gpurisk.doctor.arrays import uploaded
from gpurisk.doctor.check import Check, Job, difference
from gpurisk.examples import call_book
from gpurisk.market.assets import Asset, Heston, Market, Merton
from gpurisk.problem import Problem
from gpurisk_backends import COMMON, Array, Backend, Draws
from gpurisk_backends.kernels.payoffs import PayoffKernels

_ROWS, _COUNT = 9, 301
_OWN = Draws(7, 2, 5 * np.arange(_ROWS), 1000 * np.arange(_ROWS))
_COMMON = Draws(7, 2, np.array([COMMON]), np.array([11]))
# Rounding can put a path on the other side of a barrier, or change its number of jumps.
_FLIPS = 2
_MEMORY, _SQUARES = 2**28, ((0, 0),)


class _BookCheck:
    def __init__(self, positions: Sequence[Position], market: Market) -> None:
        self._positions, self._market = positions, market

    @cached_property
    def _problem(self) -> Problem:
        return portfolio_problem(self._positions, self._market, horizon="10d", by_position=True)

    @cached_property
    def _x(self) -> Array:
        problem = self._problem
        assert callable(problem.scenarios)
        assert problem.outer_dim is not None
        return problem.scenarios(np.random.default_rng(6).normal(size=(_ROWS, problem.outer_dim)))

    def _expected(self, draws: Draws) -> Array:
        z = reference.normals(draws, _COUNT, self._problem.inner_dim).transpose(1, 2, 0)
        return _book(self._problem).simulated(self._x[:, None], z).transpose(2, 0, 1)

    def payoffs_error(self, backend: Backend) -> float:
        kernels, x = _kernels(backend, self._problem), backend.to_device(self._x)
        errors = []
        for draws in (_OWN, _COMMON):
            expected = self._expected(draws)
            found = backend.to_host(kernels.values(x, uploaded(backend, draws), _COUNT, _MEMORY))
            errors.append(difference(found, expected, _size(expected)[:, None, None], _FLIPS))
        return max(errors)

    def moments_error(self, backend: Backend) -> float:
        kernels, x = _kernels(backend, self._whole), backend.to_device(self._x)
        sizes = np.resize([17, 80, _COUNT], _ROWS)
        blocks = x, backend.xp.arange(_ROWS), uploaded(backend, _OWN), backend.to_device(sizes)
        first, again = (
            np.hstack(
                list(map(backend.to_host, kernels.moments(*blocks, _COUNT, _SQUARES, _MEMORY)))
            )
            for _ in range(2)
        )
        if not np.array_equal(first, again, equal_nan=True):
            raise AssertionError("two runs on the same draws gave different sums")
        z = reference.normals(_OWN, _COUNT, self._whole.inner_dim).transpose(1, 2, 0)
        expected = _book(self._whole).simulated(self._x[:, None], z)[..., 0]
        rows, size = [expected[row, :n] for row, n in enumerate(sizes)], _size(expected[None])
        return max(
            difference(first[:, 0], [row.mean() for row in rows], size, _FLIPS),
            difference(first[:, 1] / sizes, [row.var() for row in rows], size**2, _FLIPS),
        )

    def payoffs_job(self, backend: Backend, scale: int) -> Job:
        kernels, draws = _kernels(backend, self._problem), uploaded(backend, _COMMON)
        x = backend.to_device(self._x[:1].repeat(32 * scale, axis=0))
        return lambda: kernels.values(x, draws, 256, _MEMORY), 256 * len(x)

    def moments_job(self, backend: Backend, scale: int) -> Job:
        kernels, x = _kernels(backend, self._whole), backend.to_device(self._x)
        runs, sizes = backend.xp.arange(8 * scale), backend.xp.full(8 * scale, 1024)
        blocks = x, runs % _ROWS, Draws(1, 1, runs, runs), sizes
        return lambda: kernels.moments(*blocks, 1024, _SQUARES, _MEMORY)[0], 1024 * len(runs)

    @cached_property
    def _whole(self) -> Problem:
        return portfolio_problem(self._positions, self._market, horizon="10d")


def _book(problem: Problem) -> BookPayoff:
    assert isinstance(problem.payoff, BookPayoff)
    return problem.payoff


def _kernels(backend: Backend, problem: Problem) -> PayoffKernels:
    return PayoffKernels(backend, _book(problem).simulated.payoff())


def _size(payoffs: Array) -> Array:
    """Each output's root mean square."""
    return np.sqrt(np.square(payoffs).mean(axis=(1, 2)))


def _market() -> Market:
    models = [
        Heston(kappa=1.5, theta=0.06, vol_of_vol=0.9, rho=-0.6),
        Merton(intensity=2, jump_mean=-0.1, jump_vol=0.15),
        *[None] * 7,
    ]
    assets = {name: Asset(100, 0.25, model=m) for name, m in zip("HMABCDEFG", models, strict=True)}
    return Market(assets, rate=0.03, correlation=0.4 + 0.6 * np.eye(9))


def book_checks() -> list[Check]:
    call: dict[str, Any] = {"right": "call", "strike": 100, "maturity": 0.5}
    paths = [
        Asian(underlying="A", fixings=12, **call),
        Barrier(underlying="A", barrier=90, barrier_type="down-out", rebate=2, **call),
        Lookback(underlying="A", **call),
        European(underlying="H", **call),
        Asian(underlying="M", fixings=6, average="geometric", **call),
    ]
    several = [
        BestOf(underlying=tuple("HMA"), **call),
        Autocallable(underlying=tuple("ABC"), maturity=1, fixings=4, barrier=0.8, coupon=0.02),
    ]
    books = {
        "eight calls": _BookCheck(call_book.positions(), call_book.market()),
        "five path contracts": _BookCheck(paths, _market()),
        "two on three assets": _BookCheck(several, _market()),
        "basket of nine": _BookCheck([Basket(underlying=tuple("ABCDEFGHM"), **call)], _market()),
    }
    return [
        Check(f"{name}, {kernel}", 1e-3, error, job, "book payoffs")
        for name, book in books.items()
        for kernel, error, job in (
            ("moments", book.moments_error, book.moments_job),
            ("common draws", book.payoffs_error, book.payoffs_job),
        )
    ]
