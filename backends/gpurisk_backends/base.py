"""What every backend provides: arrays, linear algebra and kernels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeAlias, TypeVar

from numpy.typing import DTypeLike, NDArray

from gpurisk_backends.table import BookTable

# A NumPy or CuPy array. The two share no static type.
Array: TypeAlias = Any
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# The scenario number of common random numbers.
COMMON = 2**32 - 1
MAX_DIMENSIONS = 2**22
MAX_REPLICATIONS = 2**44


class BackendUnavailableError(RuntimeError):
    """The backend asked for cannot run here. The message says why, and what to install."""


class Draws(NamedTuple):
    """The address of runs of standard normals, one run for each entry of the two arrays.

    Dimensions 4g to 4g + 3 of replication r are the Box-Muller transform, in single precision, of
    Philox4x32-10 with key (seed mod 2^32, seed >> 32) and counter
    (r mod 2^32, g + (r >> 32 << 20), scenario, stream).
    """

    seed: int
    stream: int
    scenarios: Array  # int64, on the device
    starts: Array  # int64, on the device: each run's first replication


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
    # Rows and columns in a tile of screening products. Fixed, because rounding depends on it.
    pair_tile: tuple[int, int]
    # How many tasks `map` runs at once.
    workers: int = 1

    def __init__(self) -> None:
        # Tells the user of a wait, such as a first compilation.
        self.announce: Callable[[str], None] = lambda message: None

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
    def normals(self, draws: Draws, count: int, dimensions: int, dtype: DTypeLike) -> Array:
        """(dimensions, runs, count) standard normals, as float32 or widened to float64."""

    @abstractmethod
    def block_moments(self, values: Array, pairs: Array) -> tuple[Array, Array]:
        """Reduce (columns, blocks, count) values, float32 or float64, in double precision.

        Gives means (blocks, columns) and sums of centred products (blocks, len(pairs)), where
        `pairs` is int64 (n, 2) and names two columns in each row. NaN and infinity propagate.
        """

    @abstractmethod
    def merge_blocks(
        self,
        totals: tuple[Array, Array],
        blocks: tuple[Array, Array],
        sizes: Array,
        groups: Array,
        pairs: Array,
    ) -> None:
        """Fold blocks' (means, products) into the running `totals`, one by one and in place.

        `sizes` is int64 (blocks,). A row of `groups`, int64 (n, 4), holds a row of `totals` (each
        at most once), the replications it has so far, its first block and one past its last.
        """

    @abstractmethod
    def load_book(self, table: BookTable) -> Any:
        """The table in the form that `book_moments` and `book_payoffs` take."""

    @abstractmethod
    def book_moments(
        self, book: Any, x: Array, rows: Array, draws: Draws, sizes: Array
    ) -> tuple[Array, Array]:
        """Means and centred sums of squares, each (blocks, outputs), with no payoff stored.

        Block b is `sizes[b]` >= 1 replications of run b in scenario `x[rows[b]]`. `x` is float64.
        """

    @abstractmethod
    def book_payoffs(self, book: Any, x: Array, draws: Draws, count: int) -> Array:
        """(outputs, len(x), count) float32 payoffs. One run of draws is shared by all rows."""

    @abstractmethod
    def book_payoffs_on(self, book: Any, x: Array, z: Array) -> Array:
        """As `book_payoffs`, on given float32 normals of shape (dimensions, 1 or len(x), count).

        `z` must hold every dimension that the table's legs draw.
        """
