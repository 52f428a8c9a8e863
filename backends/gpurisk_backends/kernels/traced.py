"""Traced functions as kernels: payoffs, their controls, and functions that give scenarios."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpurisk_backends.base import Array, Backend
from gpurisk_backends.compiler.operations import F64, DType
from gpurisk_backends.compiler.program import Kernel
from gpurisk_backends.compiler.statements import loop, parameter, scratch
from gpurisk_backends.compiler.tracing import Function
from gpurisk_backends.kernels.payoffs import Payoff, Reader, Site
from gpurisk_backends.kernels.rowwise import Writer, rowwise, rowwise_kernel


class TracedPayoff(NamedTuple):
    """A function of (x, z), whose columns follow those of any `before` it."""

    function: Function
    dimensions: int
    dtype: DType  # of its arguments
    before: Payoff | None = None

    @property
    def columns(self) -> int:
        return math.prod(self.function.shape) + (self.before.columns if self.before else 0)

    @property
    def dtypes(self) -> tuple[DType, DType]:
        own = self.dtype, self.function.dtype
        reads, gives = map(np.promote_types, own, self.before.dtypes if self.before else own)
        return reads, gives

    @property
    def in_parts(self) -> bool:
        return bool(self.before and self.before.in_parts)

    @property
    def scratch(self) -> dict[str, int]:
        return (self.before.scratch if self.before else {}) | {"draws": self.dimensions}

    @property
    def work(self) -> int:
        # A draw takes about as long as ten operations.
        own = self.dimensions + len(self.function.program.instructions) // 10
        return own + (self.before.work if self.before else 0)

    def emit(self, site: Site) -> None:
        if self.before:
            self.before.emit(site)
        normal = site.draws(0, self.dimensions)
        site.add(self.before.columns if self.before else 0, lambda x: self.function(x, normal))


class TracedScenarios:
    """A function from (k, dimensions) normals to float64 scenarios."""

    def __init__(self, backend: Backend, function: Function, dtype: DType) -> None:
        self._backend, self._shape, self._dtype = backend, function.shape, dtype
        self._launch = backend.load(_scenarios(function, dtype))

    def __call__(self, z: Array, memory: int) -> Array:
        width = math.prod(self._shape)
        more: dict[str, Any] = {"dimensions": z.shape[1], "inputs": z.shape[1], "outputs": width}
        z = z.astype(self._dtype, copy=False)
        table = rowwise(self._backend, self._launch, z, width, memory, more)
        return table.reshape(len(z), *self._shape)


@lru_cache(maxsize=16)
def _scenarios(function: Function, dtype: DType) -> Kernel:
    # Loops do the gathering and scattering, which take much code at each place that has one.
    def emit(read: Reader, write: Writer) -> None:
        inputs, outputs = scratch("inputs", dtype), scratch("outputs", F64)
        with loop(0, parameter("dimensions")) as column:
            inputs[column] = read(column)
        for place, value in enumerate(function(inputs.settled().__getitem__)):
            outputs[place] = value
        with loop(0, parameter("width")) as column:
            write(column, outputs[column])

    return rowwise_kernel("scenarios", dtype, emit)
