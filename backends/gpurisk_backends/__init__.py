"""Arrays, linear algebra and kernels for gpurisk. Not a public interface."""

from gpurisk_backends.base import Array, Backend, BackendUnavailableError
from gpurisk_backends.kernels.draws import COMMON, Draws
from gpurisk_backends.selection import select_backend

__all__ = ["COMMON", "Array", "Backend", "BackendUnavailableError", "Draws", "select_backend"]
