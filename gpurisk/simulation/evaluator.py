"""Payoffs and their block moments for one tile, from a user's function or the fused kernels."""

from typing import Any

import numpy as np

from gpurisk.errors import InputError
from gpurisk.problem import Payoff, Problem, book_details
from gpurisk.simulation.memory import MemoryCap
from gpurisk_backends import Array, Backend, Draws
from gpurisk_backends.arrays import namespace

# Replications whose sums are formed together. It never depends on threads or memory.
BLOCK = 1024
# A guess at how many arrays the size of its draws a user's function holds at once.
_TEMPORARIES = 4


class Evaluator:
    """Evaluates *columns*: the payoff alone, the payoff and its controls, or its outputs."""

    def __init__(
        self, problem: Problem, backend: Backend, memory: MemoryCap, controls: bool, outputs: bool
    ) -> None:
        self.problem, self.backend, self.memory, self.outputs = problem, backend, memory, outputs
        self.controls = problem.controls if controls else None
        self.fused = book_details(problem).fused
        if self.fused and self.fused.has_outputs != outputs:
            cure = "by_position=True" if outputs else "by_position=False"
            raise InputError(f"this procedure needs a book made with {cure}")
        self.book = backend.load_book(self.fused.table) if self.fused else None
        self.in_one_kernel = bool(self.fused and not self.fused.extra and not self.controls)
        self.block = BLOCK
        while not self.in_one_kernel and self.block > 1 and self.block * problem.inner_dim > 2**18:
            self.block //= 2
        # A user's function shows how many columns it has only once it is called.
        self.columns = self.fused.table.n_outputs if self.fused else 1
        self._pairs: dict[int, Array] = {}

    def tile_payoffs(self, memory: int) -> int:
        """Payoffs for one call to `values`."""
        if self.fused and self.in_one_kernel:
            return max(1, min(self.launch_payoffs(), memory // (8 * self.columns)))
        inner_dim = self.problem.inner_dim
        each = self.problem.dtype.itemsize * _TEMPORARIES * (inner_dim + self.columns + 2)
        by_draws = self.backend.launch_draws // (2 * max(inner_dim, self.columns))
        return max(1, min(self.backend.tile_payoffs, by_draws, memory // each))

    def launch_payoffs(self) -> int:
        """Payoffs for one fused launch, which is kept short so that Ctrl-C is prompt."""
        work = self.fused.table.work if self.fused else 1
        return max(self.backend.least_launch, self.backend.launch_draws // work)

    def known(self, x: Array) -> Array | None:
        """The part of each payoff, (k, outputs), that `values` and `moments` leave out."""
        return self.fused.known(x) if self.fused else None

    def values(self, x: Array, draws: Draws, count: int) -> Array:
        """(columns, len(x), count) for float64 scenarios, on one run of draws or one for each."""
        if self.in_one_kernel:
            return self.backend.book_payoffs(self.book, x, draws, count)
        problem = self.problem
        return self.values_on(
            x, self.backend.normals(draws, count, problem.inner_dim, problem.dtype)
        )

    def values_on(self, x: Array, normals: Array) -> Array:
        """As `values`, on normals (inner_dim, 1 or len(x), count), which may be overwritten."""
        xp, problem = self.backend.xp, self.problem
        if self.fused:
            single = xp.ascontiguousarray(normals, dtype=np.float32)
            values = self.backend.book_payoffs_on(self.book, xp.ascontiguousarray(x), single)
            if self.in_one_kernel:
                return values
        z = normals.astype(problem.dtype, copy=False).transpose(1, 2, 0)
        # A copy, because a function may write to its arguments.
        rows = x.astype(problem.dtype)[:, None, :]
        controls = self.controls and self._call(self.controls, "controls", rows.copy(), z.copy("K"))
        if self.fused is None:
            values = self._call(problem.payoff, "payoff", rows, z)
        elif self.fused.extra:
            values = values + self.fused.extra(rows, z).transpose(2, 0, 1)
        values = values if controls is None else xp.concatenate([values, controls])
        self.columns = len(values)
        return xp.ascontiguousarray(values)

    def moments(self, values: Array) -> tuple[Array, Array]:
        """Means and centred products of (columns, blocks, count) values."""
        return self.backend.block_moments(values, self.pairs(len(values)))

    def pairs(self, columns: int) -> Array:
        """The columns whose products are kept: each output with itself, or else all."""
        if columns not in self._pairs:
            pairs = np.diag_indices(columns) if self.outputs else np.triu_indices(columns)
            self._pairs[columns] = self.backend.to_device(np.stack(pairs, 1), np.int64)
        return self._pairs[columns]

    def _call(self, function: Payoff, name: str, x: Array, z: Array) -> Array:
        stacked = name == "controls" or self.outputs
        returned = checked_return(function(x, z), name, x, z, stacked)
        return returned.transpose(2, 0, 1) if stacked else returned[None]


def not_finite(scenario: Array, in_controls: bool) -> InputError:
    return InputError(
        f"{'controls' if in_controls else 'payoff'} returned NaN or infinity in the scenario "
        f"x = {np.array2string(scenario, threshold=12)}; look for overflow, division by zero, or "
        "a logarithm or root of a negative number"
    )


def checked_return(returned: Any, name: str, x: Array, z: Array, stacked: bool = False) -> Array:
    """A user function's result as floats of shape (k, n), or (k, n, q) if `stacked`."""
    k, n, xp = len(x), z.shape[1], namespace(z)
    wanted = f"({k}, {n}, q)" if stacked else f"({k}, {n})"
    if not isinstance(returned, xp.ndarray) or returned.dtype.kind not in "fiub":
        found = getattr(returned, "dtype", None) if isinstance(returned, xp.ndarray) else None
        raise InputError(
            f"{name} returned {found or type(returned).__name__}; it must return a {xp.__name__} "
            f"array of real numbers with shape {wanted}, computed from x and z"
        )
    if stacked and returned.ndim == 2:
        returned = returned[..., None]
    # On common draws, a result that ignores x rightly has the one row of z.
    if (
        returned.ndim != 2 + stacked
        or returned.shape[0] not in (k, len(z))
        or returned.shape[1] != n
    ):
        raise InputError(
            f"{name} returned shape {returned.shape} for x of shape {x.shape} and z of shape "
            f"{z.shape}; it must return {wanted}, one value for each scenario and replication. "
            "Take columns as x[..., 0] and z[..., 0]"
        )
    if returned.dtype not in (np.float32, np.float64):
        returned = returned.astype(np.float64)
    return xp.broadcast_to(returned, (k, *returned.shape[1:]))
