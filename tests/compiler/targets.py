"""A function of a table's rows, traced and then run by the interpreter or by a renderer's code."""

import numpy as np

from gpurisk_backends.compiler.interpreter import interpret
from gpurisk_backends.compiler.tracing import trace
from gpurisk_backends.cpu.backend import NumpyBackend
from gpurisk_backends.kernels.traced import TracedScenarios


class Interpreter(NumpyBackend):
    def load(self, kernel):
        return lambda tasks, _, given: interpret(
            kernel.program, range(tasks), {**given, **kernel.tables}
        )


def on_rows(backend, function, table):
    traced = trace(function, [table.shape[1]], table.dtype, other=False)
    with backend.activate():
        found = TracedScenarios(backend, traced, table.dtype)(backend.to_device(table), 2**26)
        return backend.to_host(found)


def ulps(found, expected, dtype):
    """Zero where both are NaN or the same infinity; infinite where only one is."""
    with np.errstate(all="ignore"):
        spacing = np.spacing(np.minimum(abs(expected), np.finfo(dtype).max / 2).astype(dtype))
        errors = np.nan_to_num(abs(found - expected) / spacing, nan=np.inf, posinf=np.inf)
        same = (found == expected.astype(dtype)) & np.isinf(found)
    return np.where(same | (np.isnan(found) & np.isnan(expected)), 0, errors)
