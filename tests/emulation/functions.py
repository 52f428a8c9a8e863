"""CuPy's functions, each checked against its real signature and then run by NumPy or SciPy."""

import numpy as np

from tests.emulation.array import checked_call, holds_device_array, ndarray, operand, unwrap, wrap
from tests.emulation.device import Active
from tests.emulation.interface import signature_of

# These need no device array to work on.
_CREATORS = {
    *("arange", "can_cast", "diag_indices", "empty", "eye", "full", "identity", "indices"),
    *("isscalar", "linspace", "logspace", "ndim", "ones", "result_type", "shape", "size", "tri"),
    *("tril_indices", "triu_indices", "zeros"),
}
# These report a singular or indefinite matrix only under cupyx.errstate(linalg="raise").
_SILENT = {"cholesky", "inv", "solve"}


class Ufunc:
    def __init__(self, function, methods):
        self._function, self._methods, self.__name__ = function, methods, function.__name__

    def __call__(self, *inputs, **options):
        if unknown := set(options) - {"out", "dtype", "casting"}:
            raise TypeError(f"Wrong arguments {unknown} for CuPy's {self.__name__}")
        for value in inputs:
            operand(value)
        return checked_call(self.__name__, None, self._function, inputs, options)

    def __getattr__(self, method):
        if method.startswith("_"):
            raise AttributeError(method)

        def call(*inputs, **options):
            if method not in self._methods or set(options) - {"axis", "dtype", "out", "keepdims"}:
                raise NotImplementedError(f"CuPy has no such {self.__name__}.{method}")
            return checked_call(method, None, getattr(self._function, method), inputs, options)

        return call


def strict_function(name, entry, function):
    signature, short = signature_of(entry), name.rpartition(".")[2]
    if short in ("empty", "empty_like"):
        function = _poisoned(function)
    if short in _SILENT:
        function = _silent(function)
    if short == "solve_triangular":
        function = _batched(function)

    def call(*arguments, **options):
        leading = arguments[short == "einsum" :][:1] or list(options.values())
        if short not in _CREATORS and not holds_device_array(leading):
            raise TypeError(f"{name} needs a device array, not {[type(a) for a in leading]}")
        if short in ("concatenate", "stack") and not all(
            isinstance(a, ndarray) for a in leading[0]
        ):
            raise TypeError(f"{name} takes only device arrays")
        return checked_call(name, signature, function, arguments, options)

    call.__name__ = short
    return call


def uploading(name, entry):
    """`array`, `asarray` and `asanyarray`: the only ways onto the device."""
    signature = signature_of(entry)

    def call(source, *arguments, **options):
        signature.bind(source, *arguments, **options)
        if isinstance(source, ndarray) and source._number != Active.thread.number:
            source = ndarray(source._host.copy())
        if holds_device_array(source):
            return checked_call(name, None, getattr(np, name), (source, *arguments), options)
        Active.device.uploads += 1
        return wrap(getattr(np, name)(source, *arguments, **options).copy("K"))

    return call


def asnumpy(a, stream=None, order="C"):
    return a.get(order=order) if isinstance(a, ndarray) else np.asarray(a, order=order)


def scatter_add(a, slices, value):
    np.add.at(unwrap(a), unwrap(slices), operand(value))


def _poisoned(empty):
    """New memory holds rubbish, so that reading it before writing it shows."""

    def function(*arguments, **options):
        array = empty(*arguments, **options)
        array.ravel("K").view(np.uint8).fill(0xFF if array.dtype.kind in "fc" else 0x7B)
        return array

    return function


def _silent(solver):
    def function(*arrays):
        try:
            return solver(*arrays)
        except np.linalg.LinAlgError:
            if Active.thread.linalg == "raise":
                raise
            return np.full(arrays[-1].shape, np.nan)

    return function


def _batched(solve):
    """CuPy's takes batches but does not broadcast them, and gives Fortran order."""

    def function(a, b, *arguments, **options):
        if a.shape[:-2] != b.shape[: a.ndim - 2] or 0 in a.shape[:-2]:
            raise ValueError("incompatible batch count")
        solution = np.empty(b.shape, a.dtype, order="F")
        for index in np.ndindex(a.shape[:-2]):
            solution[index] = solve(
                a[index], b[index], *arguments, **{"check_finite": False, **options}
            )
        return solution

    return function
