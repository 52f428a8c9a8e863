"""What every backend provides: arrays, linear algebra and kernels."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeAlias, TypeVar

from numpy.typing import DTypeLike, NDArray

from gpurisk_backends.compiler.program import Kernel

# A NumPy or CuPy array. The two share no static type.
Array: TypeAlias = Any
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Runs so many tasks of a kernel. It takes their number, the bytes that their scratch may have, and
# the program's arguments by name: integers, contiguous device arrays, and the rows of each scratch.
Launch: TypeAlias = Callable[[int, int, Mapping[str, Any]], None]


class BackendUnavailableError(RuntimeError):
    """The backend asked for cannot run here. The message says why, and what to install."""


class Backend(ABC):
    """Arguments and results are contiguous device arrays unless a method says otherwise."""

    name: str
    # Why this backend was chosen, and anything about that choice that a user should be told.
    reason: str = "asked for by name"
    warning: str | None = None
    xp: Any
    # Payoffs a call to an array function should cover, and normal draws a fused launch should.
    tile_payoffs: int
    launch_draws: int
    # Payoffs that a fused launch needs to keep the hardware busy, however long their paths.
    least_launch: int = 1
    # Lanes that a launch should have, before any of them takes a second replication.
    busy_lanes: int = 1
    # Rows and columns in a tile of screening products. Fixed, because rounding depends on it.
    pair_tile: tuple[int, int]
    # How many tasks `map` runs at once.
    workers: int = 1

    def __init__(self) -> None:
        # Tells the user of a wait, such as a first compilation.
        self.announce: Callable[[str], None] = lambda message: None
        self._loaded: dict[Any, Launch] = {}
        self._loading = threading.RLock()

    @abstractmethod
    def activate(self) -> AbstractContextManager[None]:
        """Hold the device or the threads. All other calls belong inside this context."""

    @abstractmethod
    def memory_limit(self, requested: int | None) -> int:
        """Bytes that working arrays may take, given the user's cap."""

    def release_memory(self) -> None:  # noqa: B027 (only a device has a pool to empty)
        """Hand cached blocks back, before a retry with smaller tiles."""

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
        """Outcomes in the order of the tasks, of which only a few are under way at a time."""
        return map(work, tasks)

    @abstractmethod
    def to_device(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        """A contiguous device array from a host or device array; no copy if it is one already."""

    @abstractmethod
    def to_host(self, array: Array) -> NDArray[Any]: ...

    @abstractmethod
    def cholesky(self, matrices: Array) -> Array:
        """Lower factors of (..., n, n) in float64. Raises `numpy.linalg.LinAlgError`."""

    @abstractmethod
    def solve_triangular(self, lower: Array, right: Array, *, transpose: bool = False) -> Array:
        """Solve L X = B, or L' X = B, for (..., n, n) and (..., n, m) with equal leading axes."""

    @abstractmethod
    def load(self, kernel: Kernel) -> Launch:
        """Compile it, unless that has been done before, and put its tables on the device."""

    def loaded(self, make: Callable[..., Kernel], *settings: Hashable) -> Launch:
        """``make(*settings)``, loaded once for this backend."""
        with self._loading:
            if (make, settings) not in self._loaded:
                self._loaded[make, settings] = self.load(make(*settings))
            return self._loaded[make, settings]
