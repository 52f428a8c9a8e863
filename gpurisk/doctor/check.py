"""How one kernel or solver is judged and timed."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.doctor.report import Finding
from gpurisk_backends import Array, Backend

# A job is repeated at growing sizes until it takes this long, or has grown this often.
TIMED_SECONDS = 0.03
_GROWTHS = 6

# Work to time, which gives a device array, and how much of it there is.
Job = tuple[Callable[[], Array], float]


@dataclass(frozen=True)
class Check:
    """`job(backend, scale)` is about `scale` times as much work as at a scale of one."""

    name: str
    tolerance: float
    error: Callable[[Backend], float]
    job: Callable[[Backend, int], Job] | None = None
    unit: str = ""

    def run(self, backend: Backend) -> Finding:
        finding = Finding(self.name, self.tolerance, unit=self.unit)
        try:
            finding = replace(finding, error=self.error(backend))
            return replace(finding, rate=self._rate(backend)) if finding.passed else finding
        except Exception:  # whatever it is, it belongs in the report, and the rest must still run
            return replace(finding, failure=traceback.format_exc().strip())

    def _rate(self, backend: Backend) -> float | None:
        rate = None
        for growth in range(_GROWTHS + 1 if self.job else 0):
            assert self.job is not None
            try:
                work, amount = self.job(backend, 4**growth)
                # The first run may compile or allocate.
                seconds = min(_seconds(backend, work) for _ in range(2))
            except MemoryError:
                break
            rate = amount / seconds
            if seconds > TIMED_SECONDS:
                break
        backend.release_memory()
        return rate


def _seconds(backend: Backend, work: Callable[[], Array]) -> float:
    began = time.perf_counter()
    result = work()
    backend.to_host(result[(slice(1),) * result.ndim])  # waits for the device
    return time.perf_counter() - began


def difference(
    found: ArrayLike, expected: ArrayLike, scale: ArrayLike | None = None, outliers: int = 0
) -> float:
    """The largest error but for `outliers`, over `scale`: by default the largest expected value."""
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape or not np.isfinite(found).all():
        return np.inf
    errors = np.abs(found - expected) / (np.abs(expected).max() if scale is None else scale)
    return float(np.sort(errors, axis=None)[-1 - outliers])
