"""Turn a backend's name into a backend."""

import ctypes
import os
import re
import sys
from importlib.util import find_spec

from gpurisk_backends.arrays import on_device
from gpurisk_backends.base import Array, Backend, BackendUnavailableError


def select_backend(name: str) -> Backend:
    """A new backend for one run. Raises `BackendUnavailableError`."""
    if name == "auto":
        return _automatic()
    if name == "numpy":
        return _cpu(Backend.reason)
    if match := re.fullmatch(r"cupy(?::(\d+))?", name):
        return _gpu(int(match[1]) if match[1] else None)
    raise BackendUnavailableError(
        f"unknown backend {name!r}; use 'auto', 'numpy', 'cupy' or 'cupy:N'"
    )


def backend_of(array: Array) -> Backend:
    """For a kernel that stands in for an array function, outside any run."""
    return _gpu(array.device.id) if on_device(array) else _cpu(Backend.reason)


def _automatic() -> Backend:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return _cpu("CUDA_VISIBLE_DEVICES hides every GPU")
    imported = sys.modules.get("cupy") is not None
    if not imported and find_spec("cupy") is None:
        return _cpu("CuPy is not installed; the extras cuda12 and cuda13 bring it")
    try:
        if not imported:
            _require_driver()
        backend = _gpu(None)
    except BackendUnavailableError as error:
        backend = _cpu(str(error))
        backend.warning = (
            f"running on the CPU although CuPy is installed: {error}. "
            "Choose the backend 'numpy' to silence this"
        )
        return backend
    backend.reason = "a trial kernel and the solvers ran correctly on the GPU"
    return backend


def _require_driver() -> None:
    """Spares a machine with no GPU the time that importing CuPy takes."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError as error:
        raise BackendUnavailableError(
            "no NVIDIA driver was found; check that nvidia-smi lists a GPU "
            "(in Docker, run with --gpus all)"
        ) from error


def _cpu(reason: str) -> Backend:
    from gpurisk_backends.cpu.backend import NumpyBackend

    backend = NumpyBackend()
    backend.reason = reason
    return backend


def _gpu(device: int | None) -> Backend:
    from gpurisk_backends.cuda.probe import working_backend

    return working_backend(device)
