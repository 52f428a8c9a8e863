"""Stand-ins for the parts of cupy.cuda that the backend uses."""

from contextlib import contextmanager

from tests.emulation.device import Active


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class Device:
    compute_capability = "80"

    def __init__(self, device=None):
        self.id = Active.thread.number if device is None else device
        self._outer = []

    def __enter__(self):
        if not 0 <= self.id < device_count():
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        self._outer.append(Active.thread.number)
        Active.thread.number = self.id
        return self

    def __exit__(self, *error):
        Active.thread.number = self._outer.pop()

    @property
    def mem_info(self):
        return Active.device.free_memory, 2 * Active.device.free_memory

    def synchronize(self):
        """Emulated launches have finished by the time that they return."""


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.done = False

    def record(self):
        self.done = True

    def synchronize(self):
        assert self.done, "waited for an event that was never recorded"


class MemoryPool:
    """It keeps no blocks, since NumPy's allocator does the work."""

    def free_bytes(self):
        return 0

    def used_bytes(self):
        return 0

    def get_limit(self):
        return Active.device.pool_limit

    def free_all_blocks(self):
        Active.device.pool_releases += 1


def device_count():
    if not Active.device.count:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return Active.device.count


def device_properties(device):
    return {"name": b"CPU emulation", "multiProcessorCount": 1}


@contextmanager
def errstate(*, linalg):
    before, Active.thread.linalg = Active.thread.linalg, linalg
    try:
        yield
    finally:
        Active.thread.linalg = before
