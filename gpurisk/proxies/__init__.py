"""Cheap stand-ins for a simulated value, fitted to a few scenarios."""

from typing import Protocol

from gpurisk.arrays import Floats
from gpurisk_backends import Array, Backend


class Proxy(Protocol):
    def predict(self, backend: Backend, x: Array) -> Floats:
        """The fitted value, on the host, in each of some scenarios on the device."""
