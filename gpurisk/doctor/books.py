"""Checks of the fused kernels against a book's array form, which NumPy runs on the CPU."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpurisk.books import portfolio_problem
from gpurisk.contracts import instruments as held
from gpurisk.contracts.position import Position
from gpurisk.doctor import reference
from gpurisk.doctor.arrays import uploaded
from gpurisk.doctor.check import Check, Job, difference
from gpurisk.examples import call_book
from gpurisk.market.assets import Asset, Heston, Market, Merton
from gpurisk.problem import FusedPayoff, Problem, book_details
from gpurisk_backends import COMMON, Array, Backend, Draws

_ROWS, _COUNT = 9, 301
_OWN = Draws(7, 2, 5 * np.arange(_ROWS), 1000 * np.arange(_ROWS))
_COMMON = Draws(7, 2, np.array([COMMON]), np.array([11]))
# Rounding can put a path on the other side of a barrier, or change its number of jumps.
_FLIPS = 2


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
        values = self._problem.payoff(self._x[:, None], z)
        return (values - _fused(self._problem).known(self._x)[:, None]).transpose(2, 0, 1)

    def payoffs_error(self, backend: Backend) -> float:
        book, x = backend.load_book(_fused(self._problem).table), backend.to_device(self._x)
        errors = []
        for draws in (_OWN, _COMMON):
            expected = self._expected(draws)
            found = backend.to_host(backend.book_payoffs(book, x, uploaded(backend, draws), _COUNT))
            errors.append(difference(found, expected, _size(expected)[:, None, None], _FLIPS))
        return max(errors)

    def moments_error(self, backend: Backend) -> float:
        book, x = backend.load_book(_fused(self._problem).table), backend.to_device(self._x)
        sizes = np.resize([1, 80, _COUNT], _ROWS)
        arguments = (backend.xp.arange(_ROWS), uploaded(backend, _OWN), backend.to_device(sizes))
        first, again = (
            np.stack([backend.to_host(part) for part in backend.book_moments(book, x, *arguments)])
            for _ in range(2)
        )
        if not np.array_equal(first, again, equal_nan=True):
            raise AssertionError("two runs on the same draws gave different sums")
        expected = self._expected(_OWN)
        blocks, size = [expected[:, row, :n] for row, n in enumerate(sizes)], _size(expected)
        means, variances = first[0], first[1] / sizes[:, None]
        return max(
            difference(means, [block.mean(axis=1) for block in blocks], size, _FLIPS),
            difference(variances, [block.var(axis=1) for block in blocks], size**2, _FLIPS),
        )

    def _whole_book(self, backend: Backend, rows: int) -> tuple[Any, Array]:
        problem = portfolio_problem(self._positions, self._market, horizon="10d")
        assert callable(problem.scenarios)
        x = problem.scenarios(np.zeros((1, problem.outer_dim or 1)))
        return backend.load_book(_fused(problem).table), backend.to_device(x.repeat(rows, axis=0))

    def payoffs_job(self, backend: Backend, scale: int) -> Job:
        (book, x), draws = self._whole_book(backend, 32 * scale), uploaded(backend, _COMMON)
        return lambda: backend.book_payoffs(book, x, draws, 256), 256 * len(x)

    def moments_job(self, backend: Backend, scale: int) -> Job:
        book, x = self._whole_book(backend, 8 * scale)
        rows, sizes = backend.xp.arange(len(x)), backend.xp.full(len(x), 1024)
        draws = Draws(1, 1, rows, rows)
        return lambda: backend.book_moments(book, x, rows, draws, sizes)[0], 1024 * len(x)


def _fused(problem: Problem) -> FusedPayoff:
    fused = book_details(problem).fused
    assert fused is not None
    return fused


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
    """One book for each build of the GPU's kernels."""
    call: dict[str, Any] = {"right": "call", "strike": 100, "maturity": 0.5}
    paths = [
        held.Asian(underlying="A", fixings=12, **call),
        held.Barrier(underlying="A", barrier=90, barrier_type="down-out", rebate=2, **call),
        held.Lookback(underlying="A", **call),
        held.European(underlying="H", **call),
        held.Asian(underlying="M", fixings=6, average="geometric", **call),
    ]
    several = [
        held.BestOf(underlying=tuple("HMA"), **call),
        held.Autocallable(underlying=tuple("ABC"), maturity=1, fixings=4, barrier=0.8, coupon=0.02),
    ]
    books = {
        "eight calls": _BookCheck(call_book.positions(), call_book.market()),
        "five path contracts": _BookCheck(paths, _market()),
        "two on three assets": _BookCheck(several, _market()),
        "basket of nine": _BookCheck(
            [held.Basket(underlying=tuple("ABCDEFGHM"), **call)], _market()
        ),
    }
    return [
        Check(f"{name}, {kernel}", 1e-3, error, job, "book payoffs")
        for name, book in books.items()
        for kernel, error, job in (
            ("moments", book.moments_error, book.moments_job),
            ("common draws", book.payoffs_error, book.payoffs_job),
        )
    ]
