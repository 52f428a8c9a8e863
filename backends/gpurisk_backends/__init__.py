"""Arrays, linear algebra and kernels for gpurisk. Not a public interface."""

from gpurisk_backends.base import COMMON, Array, Backend, BackendUnavailableError, Draws
from gpurisk_backends.selection import select_backend

__all__ = ["COMMON", "Array", "Backend", "BackendUnavailableError", "Draws", "select_backend"]
