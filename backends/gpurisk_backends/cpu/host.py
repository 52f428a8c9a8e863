"""How many cores and how much memory this process may use, in a container too."""

import math
import os
import sys
from pathlib import Path

_CONTROL_GROUP = Path("/sys/fs/cgroup")


def usable_threads() -> int:
    """GPURISK_THREADS; or Numba's setting, which release 0.1.0 followed; or the cores to be had."""
    if (asked := os.environ.get("GPURISK_THREADS", "")).isdecimal():
        return max(1, int(asked))
    # Asking Numba before it has started its pool would start that, and make a fork unsafe.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        return int(sys.modules["numba"].get_num_threads())
    if (asked := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(asked))
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quota = _limits("cpu.max")
    return min(cores, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cores


def container_memory() -> int | None:
    return next(iter(_limits("memory.max")), None)


def _limits(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CONTROL_GROUP / name).read_text().split()]
    except (OSError, ValueError):  # no control groups, or the word "max"
        return []
