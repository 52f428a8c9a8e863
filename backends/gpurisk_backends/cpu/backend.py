"""NumPy arrays, LAPACK, and compiled kernels run on a pool of threads."""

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
from gpurisk_backends.base import Array, Backend, Launch, Outcome, Task
from gpurisk_backends.compiler.program import Kernel
from gpurisk_backends.cpu import host
from gpurisk_backends.cpu.blas import one_blas_thread
from gpurisk_backends.cpu.native import native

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
        with one_blas_thread():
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

    def load(self, kernel: Kernel) -> Launch:
        run = native(kernel.program, self._say_compiling)
        # Tasks run one after another, and so share their scratch.
        return lambda tasks, _, arguments: run(range(int(tasks)), {**arguments, **kernel.tables})


@cache
def _keep_temporaries_mapped() -> None:
    """Free one large block, after which glibc stops mapping and unmapping each smaller one."""
    np.empty(2**24, np.uint8)
