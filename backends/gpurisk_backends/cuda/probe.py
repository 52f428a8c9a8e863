"""Find out whether a GPU can do our work, by having it do some."""

import math
from typing import Any

import numpy as np

from gpurisk_backends.base import Backend, BackendUnavailableError
from gpurisk_backends.cuda.backend import CupyBackend
from gpurisk_backends.kernels.draws import Draws
from gpurisk_backends.kernels.payoffs import normals

INSTALL = (
    "install gpurisk with the extra cuda13, or cuda12 if nvidia-smi shows a CUDA version below 13 "
    'or the GPU is older than Turing: pip install ".[cuda13]" in its folder'
)
DRIVER = (
    "check that nvidia-smi lists a GPU (in Docker, run with --gpus all) and shows a CUDA version "
    "no older than CuPy's; if it shows 12, use the extra cuda12 in place of cuda13"
)
# The first two words of Philox4x32-10 for a counter and key of zero (Salmon et al. 2011).
_RADIAL, _ANGULAR = 0x6627E8D5, 0xE169C58D

_passed: set[tuple[Any, int]] = set()


def working_backend(device: int | None) -> CupyBackend:
    """A backend on `device`, or on CuPy's current one. Raises `BackendUnavailableError`."""
    # Any exception may come out of a broken installation, and each means the same to us.
    try:
        import cupy
    except Exception as error:
        raise _unavailable("CuPy cannot be imported", error, _import_cure(error)) from error
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        backend = CupyBackend(device)
    except Exception as error:
        raise _unavailable("CuPy finds no usable GPU", error, DRIVER) from error
    if backend.device >= count:
        raise BackendUnavailableError(
            f"there is no GPU {backend.device}: CuPy sees {count}, numbered from 0"
        )
    if (cupy, backend.device) not in _passed:
        try:
            with backend.activate():
                _try_kernel(backend)
                _try_libraries(backend)
        except Exception as error:
            cure = "free some of its memory" if _is_full(error) else INSTALL
            raise _unavailable(f"GPU {backend.device} failed a trial run", error, cure) from error
        _passed.add((cupy, backend.device))
    return backend


def _try_kernel(backend: Backend) -> None:
    zero = backend.xp.zeros(1, np.int64)
    found = backend.to_host(normals(backend, Draws(0, 0, zero, zero), 1, 1, np.float64)).item()
    radius = math.sqrt(-2 * math.log(_RADIAL / 2**32))
    expected = -radius * math.cos(math.pi * (_ANGULAR / 2**32 - 1))
    if not abs(found - expected) < 1e-4:
        raise ArithmeticError(f"a kernel gave {found} in place of {expected}")


def _try_libraries(backend: Backend) -> None:
    """CuPy loads cuBLAS and cuSOLVER on first use, which would otherwise be deep in a run."""
    lower = backend.to_device([[2.0, 0.0], [1.0, 3.0]])
    matrix = lower @ lower.T
    # A batch goes through another of CuPy's modules, which links to cuSOLVER by itself.
    for square, right in ((matrix, lower), (matrix[None], lower[None])):
        identity = backend.solve_triangular(backend.cholesky(square), right)
        if not float(abs(identity - backend.xp.eye(2)).max()) < 1e-12:
            raise ArithmeticError("cuBLAS or cuSOLVER gave a wrong result")


def _import_cure(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return "set CUPY_CACHE_DIR to a folder that can be written"
    return INSTALL


def _is_full(error: Exception) -> bool:
    signs = ("out of memory", "alloc_failed")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)


def _unavailable(what: str, error: Exception, cure: str) -> BackendUnavailableError:
    detail = str(error).strip().partition("\n")[0]
    return BackendUnavailableError(f"{what} ({type(error).__name__}: {detail}); {cure}")
