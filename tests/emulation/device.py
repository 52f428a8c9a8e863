"""The emulated machine: its settings, and counts of what crosses to and from the host."""

import threading
from dataclasses import dataclass, field


class EmulationError(AssertionError):
    """Something that a GPU would get wrong in silence, or that is undefined there."""


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Device:
    # Copies to the device; and copies back, with every other wait for a result on the host.
    uploads: int = 0
    downloads: int = 0
    downloaded_bytes: int = 0
    # Each launch's kernel name and number of threads.
    launches: list = field(default_factory=list)
    # Calls of CuPy that compute or fill something, each of which is at least one launch on a GPU.
    operations: int = 0
    refused_allocations: int = 0
    pool_releases: int = 0

    count: int = 2
    free_memory: int = 8 * 2**30
    pool_limit: int = 0
    largest_allocation: int = 2**62
    # Threads run in opposite orders in odd and even blocks. This swaps the two.
    reverse: bool = False
    sanitize: bool = False

    @property
    def transfers(self):
        return self.uploads + self.downloads

    def allocate(self, size):
        if size > self.largest_allocation:
            self.refused_allocations += 1
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")


class _PerThread(threading.local):
    number = 0  # of the current device
    linalg = "ignore"


class Active:
    """Replaced for each test, while the stand-in modules last for the whole process."""

    device = Device()
    thread = _PerThread()
