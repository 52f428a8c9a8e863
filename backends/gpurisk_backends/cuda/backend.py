"""CuPy arrays, cuBLAS and cuSOLVER, and the CUDA kernels."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpurisk_backends.base import Array, Backend, Draws, Outcome, Task
from gpurisk_backends.cuda import source
from gpurisk_backends.cuda.source import STRIPE, THREADS, WARP
from gpurisk_backends.table import BookTable

# Of free memory. CuPy's sorts and the solvers need room of their own, and fail badly without it.
DEFAULT_SHARE, LARGEST_SHARE = 0.5, 0.8
# More threads than any device runs at once.
_FULL_GRID = 2**19
_TASKS_QUEUED = 4
_DRIVER_OUT_OF_MEMORY = 2


class LoadedBook(NamedTuple):
    source: str
    arguments: tuple[Any, ...]  # BOOK_PARAMETERS in book.cu
    outputs: int
    dimensions: int


class CupyBackend(Backend):
    """CuPy checks nothing about a kernel's arguments, so each gets its type and layout here."""

    name = "cupy"
    tile_payoffs = 2**22
    launch_draws = 2**27
    least_launch = 2**23
    pair_tile = (2048, 2048)

    def __init__(self, device: int | None = None) -> None:
        import cupy

        super().__init__()
        self.xp = cupy
        self.device: int = cupy.cuda.Device().id if device is None else device
        self._kernels: dict[tuple[str, str], Any] = {}

    @contextmanager
    def activate(self) -> Iterator[None]:
        with self.xp.cuda.Device(self.device):
            yield

    def description(self) -> dict[str, str]:
        """The device and the versions of CUDA, for a bug report."""
        cuda = self.xp.cuda
        device, properties = cuda.Device(self.device), cuda.runtime.getDeviceProperties(self.device)
        free, total = device.mem_info
        driver, runtime = cuda.runtime.driverGetVersion(), cuda.runtime.runtimeGetVersion()
        return {
            "device": (
                f"{self.device}: {properties['name'].decode()}, sm_{device.compute_capability}, "
                f"{properties['multiProcessorCount']} multiprocessors, "
                f"{free / 1e9:.1f} of {total / 1e9:.1f} GB free"
            ),
            "CUDA": f"driver {driver}, runtime {runtime}, NVRTC {cuda.nvrtc.getVersion()}",
        }

    def memory_limit(self, requested: int | None) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.Device(self.device).mem_info[0] + pool.free_bytes()
        if pool.get_limit():
            free = min(free, pool.get_limit() - pool.used_bytes())
        limit = min(requested, LARGEST_SHARE * free) if requested else DEFAULT_SHARE * free
        return max(int(limit), 2**16)

    def release_memory(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
        # Launches return at once. Staying only a little ahead of the device keeps it busy, while
        # progress, time limits and Ctrl-C follow the work that is really done.
        queued: deque[Any] = deque()
        for task in tasks:
            outcome = work(task)
            queued.append(self.xp.cuda.Event(disable_timing=True))
            queued[-1].record()
            if len(queued) > _TASKS_QUEUED:
                queued.popleft().synchronize()
            yield outcome

    def to_device(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        return self.xp.asarray(array, dtype, order="C")

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(self.xp.asnumpy(array))

    def cholesky(self, matrices: Array) -> Array:
        import cupyx

        # Otherwise a matrix that is not positive definite gives a wrong factor, in silence.
        with cupyx.errstate(linalg="raise"):
            return self.xp.linalg.cholesky(self.to_device(matrices, np.float64))

    def solve_triangular(self, lower: Array, right: Array, *, transpose: bool = False) -> Array:
        from cupyx.scipy.linalg import solve_triangular

        if right.size == 0:  # CuPy takes an empty batch for a single matrix
            return self.xp.empty(right.shape)
        lower, right = self.to_device(lower, np.float64), self.to_device(right, np.float64)
        return self.to_device(solve_triangular(lower, right, trans="NT"[transpose], lower=True))

    def normals(self, draws: Draws, count: int, dimensions: int, dtype: DTypeLike) -> Array:
        runs = len(draws.scenarios)
        out = self.xp.empty((dimensions, runs, count), dtype)
        if out.size:
            rows = min(-(-dimensions // 4), -(-_FULL_GRID // (runs * count)), 65_535)
            arguments = (out, *self._address(draws), *_long(runs, count), np.int32(dimensions))
            self._launch(f"normals_{out.dtype.name}", runs * count, arguments, rows=rows)
        return out

    def block_moments(self, values: Array, pairs: Array) -> tuple[Array, Array]:
        values, pairs = self.to_device(values), self.to_device(pairs, np.int64)
        columns, blocks, _ = values.shape
        means, products = self.xp.empty((blocks, columns)), self.xp.empty((blocks, len(pairs)))
        arguments = (values, *_long(*values.shape), pairs, *_long(len(pairs)), means, products)
        self._launch(f"block_moments_{values.dtype.name}", blocks * WARP, arguments)
        return means, products

    def merge_blocks(
        self,
        totals: tuple[Array, Array],
        blocks: tuple[Array, Array],
        sizes: Array,
        groups: Array,
        pairs: Array,
    ) -> None:
        means, products = totals
        assert all(total.flags.c_contiguous and total.dtype == np.float64 for total in totals)
        block_means, block_products = (self.to_device(part, np.float64) for part in blocks)
        sizes, groups, pairs = (self.to_device(each, np.int64) for each in (sizes, groups, pairs))
        both = (block_means, sizes, groups, *_long(len(groups), means.shape[1]))
        arguments = (products, means, block_products, *both, pairs, *_long(len(pairs)))
        self._launch("merge_products", len(groups) * len(pairs), arguments)
        self._launch("merge_means", len(groups) * means.shape[1], (means, *both))

    def load_book(self, table: BookTable) -> LoadedBook:
        records = (table.legs, table.members, table.steps)
        arguments = (
            *(self.to_device(np.ascontiguousarray(each).view(np.int32)) for each in records),
            self.to_device(table.loadings, np.float32),
            self.to_device(table.outputs, np.int32),
            np.int32(table.n_outputs),
            np.float32(table.time),
            np.int32(table.time_column),
        )
        ends = table.legs["first_draw"] + table.legs["steps"] * table.legs["draws_per_step"]
        text = source.book_source(source.capacity_for(table))
        return LoadedBook(text, arguments, table.n_outputs, int(ends.max(initial=0)))

    def book_moments(
        self, book: LoadedBook, x: Array, rows: Array, draws: Draws, sizes: Array
    ) -> tuple[Array, Array]:
        means, squares = (self.xp.empty((len(rows), book.outputs)) for _ in range(2))
        arguments = (
            *book.arguments,
            self.to_device(x, np.float64),
            *_long(x.shape[1]),
            self.to_device(rows, np.int64),
            *self._address(draws),
            self.to_device(sizes, np.int64),
            *_long(len(rows)),
            means,
            squares,
        )
        self._launch("book_moments", means.size * WARP, arguments, book.source)
        return means, squares

    def book_payoffs(self, book: LoadedBook, x: Array, draws: Draws, count: int) -> Array:
        # Common draws are made once, where they take no more room than the payoffs.
        if len(draws.scenarios) == 1 and book.dimensions < len(x):
            z = self.normals(draws, count, book.dimensions, np.float32)
            return self.book_payoffs_on(book, x, z)
        none = self.xp.empty((0, len(draws.scenarios), count), np.float32)
        return self._payoffs(book, x, draws, none, given=False)

    def book_payoffs_on(self, book: LoadedBook, x: Array, z: Array) -> Array:
        assert len(z) >= book.dimensions
        none = self.xp.empty(0, np.int64)
        z = self.to_device(z, np.float32)
        return self._payoffs(book, x, Draws(0, 0, none, none), z, given=True)

    def _payoffs(self, book: LoadedBook, x: Array, draws: Draws, z: Array, given: bool) -> Array:
        _, runs, count = z.shape
        assert runs in (1, len(x))
        out = self.xp.empty((book.outputs, len(x), count), np.float32)
        arguments = (
            *book.arguments,
            self.to_device(x, np.float64),
            *_long(x.shape[1], len(x)),
            *self._address(draws),
            *_long(runs),
            np.int32(given),
            z,
            *_long(count),
            out,
        )
        warps = book.outputs * len(x) * -(-count // STRIPE)
        self._launch("book_payoffs", warps * WARP, arguments, book.source)
        return out

    def _address(self, draws: Draws) -> tuple[Any, ...]:
        places = (self.to_device(each, np.int64) for each in (draws.scenarios, draws.starts))
        return np.uint64(draws.seed), np.uint32(draws.stream), *places

    def _launch(
        self, name: str, threads: int, arguments: tuple[Any, ...], text: str = "", rows: int = 1
    ) -> None:
        if threads == 0:  # an empty grid is an error
            return
        try:
            if (name, text) not in self._kernels:
                code = text or source.array_source()
                module = self.xp.RawModule(code=code, options=source.OPTIONS)
                self._kernels[name, text] = module.get_function(name)
            self._kernels[name, text](
                (int(-(-threads // THREADS)), int(rows)), (THREADS,), arguments
            )
        except self.xp.cuda.driver.CUDADriverError as error:
            # A kernel's code and local memory come from outside CuPy's pool.
            if error.status == _DRIVER_OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise


def _long(*numbers: int) -> list[np.int64]:
    return [np.int64(number) for number in numbers]
