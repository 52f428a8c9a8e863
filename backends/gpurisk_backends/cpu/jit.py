"""How the CPU kernels are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

Kernel = Callable[..., Any]

# Kernels allocate nothing, so reference counting (_nrt) would only slow each call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
# No reassociation here: a replication must not depend on its place in a vector.
_ELEMENTWISE = {"contract", "nnan", "nsz"}


def inlined(function: Kernel) -> Kernel:
    """A scalar function, which LLVM must inline for the loop around it to vectorise."""
    compiled: Kernel = numba.njit(fastmath=_ELEMENTWISE, forceinline=True, **_internal())(function)
    return compiled


def pasted(function: Kernel) -> Kernel:
    """Written into its callers. Numba compiles all that a piece calls once more for that piece."""
    compiled: Kernel = numba.njit(inline="always", **_internal())(function)
    return compiled


def piece(function: Kernel) -> Kernel:
    """A part of a kernel. It may assume that no value is NaN."""
    compiled: Kernel = numba.njit(fastmath=_ELEMENTWISE, **_internal())(function)
    return compiled


def summation(function: Kernel) -> Kernel:
    """A part of a kernel whose sums may be split across vector lanes. NaN propagates."""
    compiled: Kernel = numba.njit(fastmath={"reassoc", "contract"}, **_internal())(function)
    return compiled


def kernel(function: Kernel) -> Kernel:
    """An entry point, cached on disk wherever Numba finds a folder that it can write."""
    # Numba watches only an entry point's own file, but it names the cache's files after this.
    function.__qualname__ += f"_{_source_digest()}"
    compiled: Kernel
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    return compiled


def when_compiling(notify: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this context, call `notify` as an entry point misses the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, happening: Any) -> None:
            options = happening.data["dispatcher"].targetoptions
            if options == {**options, **_OPTIONS} and "no_cpython_wrapper" not in options:
                notify()

        def on_end(self, happening: Any) -> None:
            pass

    installed: AbstractContextManager[Any] = event.install_listener("numba:compile", Listener())
    return installed


@cache
def _source_digest() -> str:
    """Of every file that a kernel can take code or constants from."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _internal() -> dict[str, Any]:
    return {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
