"""Running a simulator's tasks on a Dask cluster. Outcomes come back in their order."""

import asyncio
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from gpurisk._version import __version__
from gpurisk.errors import BackendError, InputError
from gpurisk.simulation.cluster import worker
from gpurisk.simulation.evaluator import Evaluator
from gpurisk_backends import Backend

# A bundle of tasks should take a worker this long: enough to hide a few milliseconds of scheduling,
# yet little enough for the load to even out and for Ctrl-C to be prompt.
_LONGEST, _SHORTEST = 0.4, 0.05
_LARGEST_BUNDLE = 2**25  # bytes of outcomes
# Bundles under way for each worker thread.
_DEPTH = 3
_PATIENCE = 60.0  # seconds with no worker at all


class Cluster:
    """One run's use of a `distributed.Client`. `traffic` counts what has been sent and received."""

    def __init__(self, client: Any, backend_name: str, memory_limit: int | None) -> None:
        if not all(hasattr(client, name) for name in ("submit", "nthreads", "scheduler_info")):
            raise InputError(f"client must be a dask.distributed Client, not {client!r}")
        self._client, self._backend_name, self._memory_limit = client, backend_name, memory_limit
        self._sent: dict[Any, tuple[str, Any]] = {}
        self._costs: dict[Any, tuple[float, float]] = {}  # a task's seconds and bytes, by kind
        self._threads = 1
        self.traffic = {"tasks": 0, "bytes_sent": 0, "bytes_received": 0}

    def meet_workers(self, own: Backend) -> list[str]:
        """Check that the workers can run, and give any doubts about them."""
        with self._explaining_failures():
            self._count_threads()
            try:
                found = self._result(self._submit(worker.describe, self._backend_name))
            except ImportError as error:
                raise BackendError(f"{error} on the workers; install it there too") from error
        if found.version != __version__:
            raise BackendError(
                f"the workers have gpurisk {found.version} and this is {__version__}; "
                "install one version everywhere"
            )
        # Tasks are cut here, and a client on a CPU must still cut them large enough for a GPU.
        own.least_launch = max(own.least_launch, found.least_launch)
        return [f"the workers are {found.warning}"] if found.warning else []

    def run(
        self, evaluator: Evaluator, work: Callable[[Evaluator, Any], Any], tasks: Iterable[Any]
    ) -> Iterator[Any]:
        waiting, kind = deque(tasks), (work, evaluator)
        pending: deque[tuple[Any, int]] = deque()
        with self._explaining_failures():
            name, problem = self._problem(evaluator)
            setting = worker.Setting(
                name,
                self._backend_name,
                self._memory_limit,
                np.geterr(),
            )
        try:
            while waiting or pending:
                with self._explaining_failures():
                    while waiting and len(pending) < _DEPTH * self._threads:
                        size = self._bundle_size(kind, len(waiting))
                        bundle = [waiting.popleft() for _ in range(size)]
                        parcel = worker.packed((work, bundle), evaluator.backend)
                        future = self._submit(worker.execute, problem, setting, parcel)
                        pending.append((future, size))
                        self.traffic["bytes_sent"] += len(parcel)
                    future, size = pending.popleft()
                    parcel, seconds = self._result(future)
                self.traffic["bytes_received"] += len(parcel)
                self._costs[kind] = (max(seconds, 1e-6) / size, len(parcel) / size)
                yield from worker.unpacked(parcel, evaluator.backend)
        finally:
            if pending:
                with suppress(Exception):  # the error that brought us here says more
                    self._client.cancel([future for future, _ in pending])

    def _bundle_size(self, kind: Any, waiting: int) -> int:
        """Large while much is left, and smaller towards the end, so that all finish together."""
        if kind not in self._costs:
            return 1
        seconds, size = self._costs[kind]
        fair = max(waiting / (_DEPTH * self._threads), _SHORTEST / seconds)
        return max(1, int(min(fair, _LONGEST / seconds, _LARGEST_BUNDLE / size, waiting)))

    def _problem(self, evaluator: Evaluator) -> tuple[str, Any]:
        """Sent once, as a task, which the scheduler can run again if a worker dies with it."""
        if evaluator not in self._sent:
            parcel = worker.packed_work(evaluator.work)
            self._sent[evaluator] = secrets.token_hex(16), self._submit(worker.keep, parcel)
            self.traffic["bytes_sent"] += len(parcel)
        return self._sent[evaluator]

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self.traffic["tasks"] += 1
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    def _result(self, future: Any) -> Any:
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=2)
            if future.done():  # it finished just now, or the TimeoutError was the user's own
                return future.result()
            self._count_threads()

    def _count_threads(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise BackendError(
                    f"the Dask cluster has had no worker for {_PATIENCE:g} s; start one"
                )
            time.sleep(0.2)
        self._threads = threads

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        if self._client.status != "running":
            raise BackendError(f"the Dask client is {self._client.status}; connect a new one")
        try:
            yield
        except KilledWorker as error:
            raise BackendError(
                "workers keep dying on one task; look in their logs, or lower memory_limit"
            ) from error
        except (CommClosedError, asyncio.CancelledError, futures.CancelledError) as error:
            raise BackendError(f"the Dask scheduler was lost ({error})") from error
