"""How many cores and how much memory this process may use, in a container too."""

import math
import os
from pathlib import Path

import numba

_CONTROL_GROUP = Path("/sys/fs/cgroup")


def usable_threads() -> int:
    """Numba's thread count, which NUMBA_NUM_THREADS and `numba.set_num_threads` both set."""
    from numba.np.ufunc import parallel

    # Asking Numba would start its own pool, after which a fork is no longer safe.
    started = getattr(parallel, "_is_initialized", False)
    threads = int(numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS)
    quota = _limits("cpu.max")
    if len(quota) == 2 and "NUMBA_NUM_THREADS" not in os.environ:
        threads = min(threads, math.ceil(quota[0] / quota[1]))
    return threads


def container_memory() -> int | None:
    return next(iter(_limits("memory.max")), None)


def _limits(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CONTROL_GROUP / name).read_text().split()]
    except (OSError, ValueError):  # no control groups, or the word "max"
        return []
