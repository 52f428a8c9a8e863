"""A problem: scenarios, and a payoff to simulate in them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk_backends import Array, Backend
from gpurisk_backends.arrays import namespace, on_device
from gpurisk_backends.compiler.tracing import Function
from gpurisk_backends.kernels.draws import MAX_DIMENSIONS
from gpurisk_backends.kernels.payoffs import Payoff as KernelPayoff

Payoff = Callable[[Array, Array], Array]
Sampler = Callable[[Array], Array]

# Columns over which a small surface, with a product for each pair, is cheap and fits well.
FEW_INPUTS = 8


def like(constants: ArrayLike, x: Array) -> Array:
    """`constants` as an array on the device of `x`, and of its dtype.

    >>> like([1, 2], np.zeros(3, np.float32))
    array([1., 2.], dtype=float32)
    """
    return namespace(x).asarray(constants, dtype=x.dtype)


class Problem:
    """Outer scenarios, and the gain whose expectation values each of them.

    Parameters
    ----------
    payoff
        ``payoff(x, z)`` gives gains of shape (k, n), from scenarios `x` of shape (k, 1, d) and
        standard normals `z` of shape (k or 1, n, inner_dim). For `fit_metamodel` it gives
        (k, n, outputs). Each gain must depend on its own scenario and draws alone. It is compiled
        where it can be, as are `scenarios` and `controls`; a result's `kernel` says whether.
    scenarios
        A function from (k, outer_dim) standard normals to (k, d) scenarios, or a fixed (k, d)
        array or DataFrame. For `breach_probability` the shape is (k, dates, d).
    inner_dim, outer_dim
        Standard normals for one payoff, and for one sampled scenario.
    dtype
        float64 or float32, for `x` and `z`. Sums are in double precision either way.
    controls
        A function like `payoff` that gives (k, n, q) control variates of mean zero.
    common_draws
        False keeps scenarios on independent draws even while they are compared.

    Examples
    --------
    >>> problem = Problem(lambda x, z: x[..., 0] + z[..., 0], [[1.0], [2.0]], inner_dim=1)
    >>> problem
    Problem(2 fixed scenarios, inner_dim=1)
    """

    def __init__(
        self,
        payoff: Payoff,
        scenarios: Sampler | ArrayLike,
        *,
        inner_dim: int,
        outer_dim: int | None = None,
        dtype: DTypeLike = np.float64,
        controls: Payoff | None = None,
        common_draws: bool = True,
    ) -> None:
        if not callable(payoff):
            raise InputError("payoff must be a function of (x, z); it is the first argument")
        if controls is not None and not callable(controls):
            raise InputError("controls must be a function of (x, z), like payoff")
        self.payoff = payoff
        self.controls = controls
        self.common_draws = bool(common_draws)
        self.inner_dim = checks.whole("inner_dim", inner_dim, 1, MAX_DIMENSIONS)
        self.dtype = _float_type(dtype)
        self.scenarios: Sampler | NDArray[np.float64]
        self.outer_dim: int | None = None
        if callable(scenarios):
            if outer_dim is None:
                raise InputError(
                    "sampled scenarios need outer_dim, the normals that each one takes"
                )
            self.scenarios = scenarios
            self.outer_dim = checks.whole("outer_dim", outer_dim, 1, MAX_DIMENSIONS)
        elif outer_dim is not None:
            raise InputError("outer_dim is for sampled scenarios; leave it out with a fixed table")
        else:
            self.scenarios = _table(scenarios)
        # For the procedures, and not part of the interface that later versions keep.
        self.details = table_labels(scenarios)

    def __repr__(self) -> str:
        size = fixed_size(self)
        outer = f"outer_dim={self.outer_dim}" if size is None else f"{size:,} fixed scenarios"
        return f"Problem({outer}, inner_dim={self.inner_dim})"


class Vetted(NamedTuple):
    """A user's function of (x, z), as array code that gives (columns, k, n) and perhaps traced."""

    call: Payoff
    traced: Function | None
    columns: int


# Takes a name, a function, a few host scenarios for it, and its dimensions.
Vet = Callable[[str, Payoff, Floats, int], Vetted]


class KnownPart(Protocol):
    """The part of a book's gain that needs no simulation. Results are host arrays."""

    def values(self, backend: Backend, x: Array) -> Floats:
        """(k, outputs)."""

    def by_position(self, backend: Backend, x: Array) -> Floats:
        """(k, positions)."""

    def revalued(self, backend: Backend, x: Array, weights: Floats) -> tuple[Floats, Floats]:
        """The gain in each scenario of `x`, and each position's weighted sum over them."""

    def tabulated(self, backend: Backend, x: Array) -> tuple[Floats, float] | None:
        """Rough gains from value tables, and the most that kinks between their nodes can add.

        None where tables would save no time.
        """


class SimulatedPart(Protocol):
    """The rest of a book's gain."""

    @property
    def has_outputs(self) -> bool: ...

    def compiled(self, vet: Vet) -> tuple[KernelPayoff, Payoff | None]:
        """For the kernels; and array code for what they cannot take, as (outputs, k, n) to add."""


class Groups(NamedTuple):
    """A book's simulated positions, in groups that each depend on a few columns."""

    inputs: tuple[tuple[int, ...], ...]
    # Their places in the book.
    places: tuple[int, ...]
    # The same draws with no known part, and an output for each group or for each of the places.
    by_group: Callable[[], "Problem"]
    by_position: Callable[[], "Problem"]


@dataclass(frozen=True)
class Details:
    """What a problem offers beyond its payoff and scenarios. A book fills in most of it."""

    simulated: SimulatedPart | None = None
    # In place of `Problem.scenarios`: takes a backend, the normals, and bytes for scratch.
    sampler: Callable[[Backend, Array, int], Array] | None = None
    # Names of the leading scenario columns, of a fixed table's rows, and of the outputs.
    columns: tuple[str, ...] = ()
    rows: tuple[str, ...] = ()
    positions: tuple[str, ...] = ()
    # For each position, whether it is one that no method simulates, such as stock.
    linear: tuple[bool, ...] = ()
    # Monitoring dates in years, where scenarios are paths.
    dates: tuple[float, ...] = ()
    # For each Brownian motion of several steps: its inner dimensions, and the steps' durations.
    paths: tuple[tuple[NDArray[np.int64], NDArray[np.float64]], ...] = ()
    # Whether the payoff is its own expectation, so that one replication values a scenario.
    exact: bool = False
    known: KnownPart | None = None
    groups: Groups | None = None
    # The most that a loss is taken to rise by in some rare scenarios.
    largest_jump: float = np.inf
    # The gain in every scenario from gaps between `price` and the model, and its standard error.
    price_gap: tuple[float, float] = (0.0, 0.0)
    # Whether the user has ruled closed forms out.
    simulate_all: bool = False
    # The same scenarios and expected gains, simulated in another way. Takes the keywords
    # `closed_forms` (revalue exactly what can be) and `shared_draws` (positions on one asset move
    # together), both False by default.
    variant: Callable[..., "Problem"] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def fixed_size(problem: Problem) -> int | None:
    """The number of scenarios in a fixed table; None where they are sampled."""
    return None if callable(problem.scenarios) else len(problem.scenarios)


def _float_type(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise InputError(f"dtype must be float64 or float32, not {dtype!r}")


def table_labels(scenarios: Any) -> Details:
    """The names of a DataFrame's columns and rows, unless they are only its default numbers."""

    def names(axis: str) -> tuple[str, ...]:
        labels = getattr(scenarios, axis, None) if hasattr(scenarios, "iloc") else None
        if labels is None or (type(labels).__name__ == "RangeIndex" and labels.start == 0):
            return ()
        return tuple(labels.to_flat_index().astype(str))

    return Details(columns=names("columns"), rows=names("index"))


def _table(scenarios: Any) -> NDArray[np.float64]:
    try:
        table = np.array(
            scenarios.get() if on_device(scenarios) else scenarios, np.float64, order="C"
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"scenarios must be a function or a table of numbers ({error}); "
            "move dates and labels to the index"
        ) from None
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim not in (2, 3) or table.size == 0:
        raise InputError(f"scenarios must have shape (k, d) or (k, dates, d), not {table.shape}")
    if not np.isfinite(table).all():
        row = np.argwhere(~np.isfinite(table))[0, 0]
        raise InputError(f"scenario {row} holds NaN or infinity; fill it in or drop the row")
    table.flags.writeable = False
    return table


def without_dates(x: Array) -> Array:
    """Scenarios, checked to be one row each."""
    if x.ndim != 2:
        raise InputError(
            f"scenarios have shape {x.shape}, but this procedure needs (k, d); "
            "paths of shape (k, dates, d) are for breach_probability"
        )
    return x
