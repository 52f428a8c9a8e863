"""Payoffs and their block moments, from the fused kernels and whatever array code is left."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats
from gpurisk.errors import InputError, NotFiniteError
from gpurisk.problem import Payoff
from gpurisk.simulation.memory import MemoryCap
from gpurisk_backends import Array, Backend, Draws
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.kernels import payoffs
from gpurisk_backends.kernels.moments import block_moments

# Replications whose sums are formed together. It never depends on threads or memory.
BLOCK = 1024
# A guess at how many arrays the size of its draws a user's function holds at once.
_TEMPORARIES = 4
# Running sums that a kernel can keep in registers, or close to them.
_MOST_SUMS = 24


class Work(NamedTuple):
    """All that evaluating needs, which is what a worker is sent.

    The *columns* are the payoff alone, the payoff and its controls, or with `outputs` its outputs.
    Array code gives (columns, k, n), to be `added` to the kernel's or `appended` to them.
    """

    compiled: payoffs.Payoff | None
    added: Payoff | None
    appended: Payoff | None
    dimensions: int
    dtype: np.dtype[Any]  # of array code's arguments
    columns: int
    outputs: bool


class Evaluator:
    def __init__(self, work: Work, backend: Backend, memory: MemoryCap) -> None:
        self.work, self.backend, self.memory = work, backend, memory
        self.columns, self.outputs, compiled = work.columns, work.outputs, work.compiled
        self._kernels = compiled and payoffs.PayoffKernels(backend, compiled)
        self._has_array_code = bool(work.added or work.appended)
        # The columns whose products are kept: each output with itself, or else all.
        self._pairs = np.stack(
            (np.diag_indices if self.outputs else np.triu_indices)(self.columns), 1
        )
        self._device_pairs = None
        # A book names its outputs by a table, so a kernel cannot give each its own running sums.
        by_table = bool(compiled and compiled.in_parts and self.outputs and self.columns > 1)
        few = self.columns + len(self._pairs) <= _MOST_SUMS
        self.in_one_kernel = few and not by_table and not self._has_array_code
        self.dtype = (
            compiled.dtypes[1] if compiled and not self._has_array_code else np.dtype(float)
        )
        held = max(work.dimensions * self._has_array_code, self.columns // 8)
        self.block = BLOCK
        while self.block > 1 and self.block * held > 2**18:
            self.block //= 2

    def prepare(self, kind: str) -> None:
        """Compile now, for "moments" or for values on "own" or "common" draws."""
        if self._kernels and kind == "moments" and self.in_one_kernel:
            self._kernels.prepare(kind, self._sums)
        elif self._kernels:
            self._kernels.prepare("common" if kind == "common" else "values")

    def tile_payoffs(self, memory: int) -> int:
        """Payoffs for one call to `values`."""
        if not self._has_array_code:
            return max(1, min(self.launch_payoffs(), memory // (16 * self.columns)))
        dimensions = self.work.dimensions
        each = self.work.dtype.itemsize * _TEMPORARIES * (dimensions + self.columns + 2)
        by_draws = self.backend.launch_draws // (2 * max(dimensions, self.columns))
        return max(1, min(self.backend.tile_payoffs, by_draws, memory // each))

    def launch_payoffs(self) -> int:
        """Payoffs for one fused launch, which is kept short so that Ctrl-C is prompt."""
        work = self.work.compiled.work if self.work.compiled else 1
        return max(self.backend.least_launch, self.backend.launch_draws // work, LANES)

    def values(self, x: Array, draws: Draws, count: int) -> Array:
        """(columns, len(x), count) for float64 scenarios, on one run of draws or one for each."""
        work, xp = self.work, self.backend.xp
        values = self._kernels and self._kernels.values(x, draws, count, self.memory.tile)
        if self._has_array_code:
            z = payoffs.normals(self.backend, draws, count, work.dimensions, work.dtype)
            arguments = x.astype(work.dtype)[:, None, :], z.transpose(1, 2, 0)
            if work.added:
                added = work.added(*arguments)
                values = added if values is None else values + added
            if work.appended:
                values = xp.concatenate([values, work.appended(*arguments)])
        if len(values) != self.columns:  # type: ignore[arg-type]
            raise InputError("payoff or controls changed its number of columns between calls")
        return xp.ascontiguousarray(values)

    def block_moments(
        self, x: Array, rows: Array, draws: Draws, sizes: Array, longest: int
    ) -> tuple[Array, Array]:
        """Blocks take equally many lanes; unless `in_one_kernel`, they have one size."""
        if self._kernels and self.in_one_kernel:
            return self._kernels.moments(
                x, rows, draws, sizes, longest, self._sums, self.memory.tile
            )
        return self.moments(self.values(x[rows], draws, longest))

    def moments(self, values: Array) -> tuple[Array, Array]:
        """Means and centred products of (columns, blocks, count) values."""
        return block_moments(self.backend, values, self.pairs)

    def on(self, x: Array, z: NDArray[np.floating[Any]]) -> Floats:
        """(columns, len(x), n) on the host, for host normals (dimensions, len(x), n)."""
        backend, (dimensions, k, n) = self.backend, z.shape
        draws = payoffs.given(backend, z.reshape(dimensions, k * n, 1))
        rows, sizes = backend.to_device(
            np.stack([np.repeat(np.arange(k), n), np.ones(k * n, np.int64)])
        )
        means = backend.to_host(self.block_moments(x, rows, draws, sizes, 1)[0])
        return means.T.reshape(-1, k, n)

    @property
    def pairs(self) -> Array:
        if self._device_pairs is None:
            self._device_pairs = self.backend.to_device(self._pairs, np.int64)
        return self._device_pairs

    @property
    def _sums(self) -> tuple[tuple[int, int], ...]:
        return tuple(map(tuple, self._pairs.tolist()))


def not_finite(scenario: Array, in_controls: bool) -> NotFiniteError:
    return NotFiniteError(
        f"{'controls' if in_controls else 'payoff'} returned NaN or infinity in the scenario "
        f"x = {np.array2string(scenario, threshold=12)}; look for overflow, division by zero, or "
        "a logarithm or root of a negative number"
    )
