"""A function of each row of a table, with a row in each lane."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpurisk_backends.base import Array, Backend, Launch
from gpurisk_backends.compiler.operations import F64, DType
from gpurisk_backends.compiler.program import LANES, Kernel
from gpurisk_backends.compiler.statements import Buffer, lane, parameter, task
from gpurisk_backends.compiler.tables import kernel
from gpurisk_backends.kernels.payoffs import Reader

# Sets a column of the result.
Writer = Callable[[Any, Any], None]


def rowwise_kernel(name: str, dtype: DType, emit: Callable[[Reader, Writer], None]) -> Kernel:
    """`emit` gets a reader of the row's columns, which are of `dtype`, and a writer."""

    def body() -> None:
        # Lanes past the end repeat the last row, and so store what it stores.
        row = np.minimum(task() * LANES + lane(), parameter("rows") - 1)
        table, out = Buffer("source", dtype), Buffer("out", F64, written=True)
        emit(
            lambda column: table[row * parameter("row_step") + column * parameter("column_step")],
            lambda column, x: out.store(row * parameter("width") + column, x),
        )

    return kernel(name, body)


def rowwise(
    backend: Backend,
    launch: Launch,
    table: Array,
    width: int,
    memory: int = 2**28,
    more: Mapping[str, Any] | None = None,
) -> Array:
    """(len(table), width) in float64. `table` may be stored by rows or by columns."""
    rows, by_columns = len(table), not table.flags.c_contiguous
    out = backend.xp.empty((rows, width))
    arguments = {"source": backend.to_device(table.T if by_columns else table), "out": out}
    arguments |= {"row_step": 1 if by_columns else table.shape[1], "rows": rows}
    arguments |= {"column_step": rows if by_columns else 1, "width": width}
    launch(-(-rows // LANES), memory, {**arguments, **(more or {})})
    return out
