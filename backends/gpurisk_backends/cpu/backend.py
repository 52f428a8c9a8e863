"""NumPy arrays, LAPACK, and Numba kernels run on a pool of threads."""

import contextvars
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpurisk_backends.arrays import on_device
from gpurisk_backends.base import Array, Backend, Draws, Outcome, Task
from gpurisk_backends.cpu import book as book_kernels
from gpurisk_backends.cpu import host, moments, random
from gpurisk_backends.cpu.blas import one_blas_thread
from gpurisk_backends.cpu.jit import when_compiling
from gpurisk_backends.cpu.workspace import NONE_GIVEN, new_workspace
from gpurisk_backends.table import BookTable

DEFAULT_MEMORY = 2**30


class NumpyBackend(Backend):
    name = "numpy"
    xp = np
    tile_payoffs = 2**16
    launch_draws = 2**22
    pair_tile = (256, 512)

    def __init__(self, threads: int | None = None) -> None:
        super().__init__()
        self.workers = threads or host.usable_threads()
        self._pool: ThreadPoolExecutor | None = None

    @contextmanager
    def activate(self) -> Iterator[None]:
        _keep_temporaries_mapped()
        with one_blas_thread(), when_compiling(self._say_compiling):
            self._pool = ThreadPoolExecutor(self.workers, "gpurisk")
            try:
                yield
            finally:
                self._pool.shutdown(cancel_futures=True)
                self._pool = None

    def _say_compiling(self) -> None:
        self.announce("compiling kernels, on the first run only")

    def memory_limit(self, requested: int | None) -> int:
        return requested or min(DEFAULT_MEMORY, (host.container_memory() or 2**62) // 3)

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
        remaining = iter(tasks)
        first = list(islice(remaining, 2))
        if self._pool is None or self.workers == 1 or len(first) < 2:
            yield from map(work, chain(first, remaining))
            return
        pending: deque[Future[Outcome]] = deque()
        try:
            for task in chain(first, remaining):
                # The copy carries the caller's numpy.errstate into the thread.
                pending.append(self._pool.submit(contextvars.copy_context().run, work, task))
                if len(pending) > 2 * self.workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def to_device(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        return np.asarray(array.get() if on_device(array) else array, dtype, order="C")

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def cholesky(self, matrices: Array) -> Array:
        return np.linalg.cholesky(matrices)

    def solve_triangular(self, lower: Array, right: Array, *, transpose: bool = False) -> Array:
        from scipy.linalg import solve_triangular

        solution = np.empty(right.shape)
        for index in np.ndindex(lower.shape[:-2]):
            solution[index] = solve_triangular(
                lower[index], right[index], lower=True, trans=int(transpose), check_finite=False
            )
        return solution

    def normals(self, draws: Draws, count: int, dimensions: int, dtype: DTypeLike) -> Array:
        out = np.empty((dimensions, len(draws.scenarios), count), dtype)
        tile, words = (
            np.empty((4, random.TILE), np.float32),
            np.empty(random.WORDS_SHAPE, np.uint32),
        )
        random.normals(out, *_unsigned(draws), tile, words)
        return out

    def block_moments(self, values: Array, pairs: Array) -> tuple[Array, Array]:
        columns, blocks, _ = values.shape
        means, products = np.empty((blocks, columns)), np.empty((blocks, len(pairs)))
        moments.block_moments(values, pairs, means, products)
        return means, products

    def merge_blocks(
        self,
        totals: tuple[Array, Array],
        blocks: tuple[Array, Array],
        sizes: Array,
        groups: Array,
        pairs: Array,
    ) -> None:
        moments.merge_blocks(*totals, *blocks, sizes, groups, pairs)

    def load_book(self, table: BookTable) -> book_kernels.LoadedBook:
        arrays = (table.legs, table.members, table.steps, table.loadings, table.outputs)
        book = book_kernels.LoadedBook(*arrays, np.float32(table.time), table.time_column)
        # Any compiling happens here and not in a worker thread, where Ctrl-C would wait for it.
        none, x = np.empty(0, np.int64), np.empty((0, 1))
        self.book_moments(book, x, none, Draws(0, 0, none, none), none)
        self.book_payoffs(book, x, Draws(0, 0, none, none), 0)
        return book

    def book_moments(
        self, book: Any, x: Array, rows: Array, draws: Draws, sizes: Array
    ) -> tuple[Array, Array]:
        means, squares = np.zeros((2, len(rows), len(book.outputs) - 1))
        book_kernels.book_moments(
            new_workspace(), book, x, rows, (*_unsigned(draws), NONE_GIVEN), sizes, means, squares
        )
        return means, squares

    def book_payoffs(self, book: Any, x: Array, draws: Draws, count: int) -> Array:
        out = np.zeros((len(book.outputs) - 1, len(x), count), np.float32)
        book_kernels.book_payoffs(new_workspace(), book, x, (*_unsigned(draws), NONE_GIVEN), out)
        return out

    def book_payoffs_on(self, book: Any, x: Array, z: Array) -> Array:
        _, runs, count = z.shape
        out = np.zeros((len(book.outputs) - 1, len(x), count), np.float32)
        places = Draws(0, 0, np.arange(runs), np.zeros(runs, np.int64))
        book_kernels.book_payoffs(new_workspace(), book, x, (*_unsigned(places), z), out)
        return out


def _unsigned(draws: Draws) -> tuple[np.uint64, np.uint64, Array, Array]:
    return np.uint64(draws.seed), np.uint64(draws.stream), draws.scenarios, draws.starts


@cache
def _keep_temporaries_mapped() -> None:
    """Free one large block, after which glibc stops mapping and unmapping each smaller one."""
    np.empty(2**24, np.uint8)
