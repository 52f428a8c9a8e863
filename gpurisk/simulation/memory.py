"""The cap on working arrays, which comes down when memory runs out all the same."""

from collections.abc import Callable
from typing import TypeVar

from gpurisk.errors import BackendError
from gpurisk_backends import Backend

Outcome = TypeVar("Outcome")

SMALLEST_MEMORY = 2**16


class MemoryCap:
    """`limit` bytes, shared by `tasks` that run at once."""

    def __init__(self, backend: Backend, limit: int, tasks: int) -> None:
        self._backend, self.limit, self._tasks = backend, limit, tasks

    @property
    def tile(self) -> int:
        """Bytes for one task. Half of the cap is left for what outlives a task."""
        return self.limit // (4 * self._tasks)

    def retrying(self, work: Callable[[], Outcome]) -> Outcome:
        """Run `work`, which sizes its tiles by the cap and has no side effects, until it fits."""
        while True:
            try:
                return work()
            except MemoryError as error:
                if self.limit <= SMALLEST_MEMORY:
                    raise BackendError(
                        f"out of memory even on the smallest tiles ({error}); "
                        "free some memory, or use fewer scenarios"
                    ) from error
            # Outside the handler, whose traceback holds the arrays that were in the way.
            self.limit = max(SMALLEST_MEMORY, self.limit // 4)
            self._backend.release_memory()
