"""Turn a backend's name into a backend."""

from gpurisk_backends.base import Backend, BackendUnavailableError


def select_backend(name: str) -> Backend:
    """A new backend for one run. Raises `BackendUnavailableError`."""
    if name not in ("auto", "numpy"):
        raise BackendUnavailableError(f"unknown backend {name!r}; use 'auto' or 'numpy'")
    from gpurisk_backends.cpu.backend import NumpyBackend

    return NumpyBackend()
