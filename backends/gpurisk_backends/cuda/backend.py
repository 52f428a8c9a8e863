"""CuPy arrays, cuBLAS and cuSOLVER, and the CUDA kernels."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpurisk_backends.base import Array, Backend, Launch, Outcome, Task
from gpurisk_backends.compiler.program import LANES, Kernel
from gpurisk_backends.cuda.render import OPTIONS, THREADS, render

# Of free memory. CuPy's sorts and the solvers need room of their own, and fail badly without it.
DEFAULT_SHARE, LARGEST_SHARE = 0.5, 0.8
_TASKS_QUEUED = 4
_DRIVER_OUT_OF_MEMORY = 2


class CupyBackend(Backend):
    """CuPy checks nothing about a kernel's arguments, so each gets its type and layout here."""

    name = "cupy"
    tile_payoffs = 2**22
    launch_draws = 2**27
    least_launch = 2**23
    busy_lanes = 2**18
    pair_tile = (2048, 2048)

    def __init__(self, device: int | None = None) -> None:
        import cupy

        super().__init__()
        self.xp = cupy
        self.device: int = cupy.cuda.Device().id if device is None else device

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

    def load(self, kernel: Kernel) -> Launch:
        program, parameters = kernel.program, kernel.program.parameters
        tables = {name: self.to_device(table) for name, table in kernel.tables.items()}
        with self._out_of_memory():
            # CuPy keeps compiled code on disk, under a hash of the source, NVRTC and the device.
            module = self.xp.RawModule(code=render(program), options=OPTIONS)
            function = module.get_function(program.name)

        def launch(tasks: int, memory: int, given: Mapping[str, Any]) -> None:
            arguments, values = {**given, **tables}, list[Any]()
            each = sum(
                arguments[step.value] * LANES * step.dtype.itemsize
                for step in parameters
                if step.op == "scratch"
            )
            most = max(1, min(tasks, memory // each if each else tasks))
            for op, dtype, _, _, name in parameters:
                value = arguments[name]
                if op == "buffer":
                    assert value.dtype == dtype, name
                    assert value.flags.c_contiguous, name
                elif op == "scratch":
                    values.append(self.xp.empty(most * value * LANES, dtype))
                values.append(value if op == "buffer" else np.int64(value))
            for first in range(0, tasks, most):
                count = min(most, tasks - first)
                grid, extent = int(-(-count * LANES // THREADS)), (np.int64(first), np.int64(count))
                with self._out_of_memory():
                    function((grid,), (THREADS,), (*extent, *values))

        return launch

    @contextmanager
    def _out_of_memory(self) -> Iterator[None]:
        """A kernel's code and local memory come from outside CuPy's pool."""
        try:
            yield
        except self.xp.cuda.driver.CUDADriverError as error:
            if error.status == _DRIVER_OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise
