"""The Dask client behind --scheduler and --workers."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gpurisk.errors import BackendError, InputError

_CONNECT_SECONDS = 5
_MOST_WORKERS = 1024


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client, or None if neither option is given."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise InputError("give --scheduler for a cluster or --workers for this machine, not both")
    if (workers or 0) > _MOST_WORKERS:
        raise InputError(f"--workers is at most {_MOST_WORKERS:,}; one for each core is best")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise BackendError("Dask is not installed; install gpurisk with its extra, dask") from None
    with ExitStack() as stack:
        address: Any = scheduler
        if workers is not None:
            # A failed task's error is raised here, so the workers need not print it as well.
            address = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BackendError(
                f"no Dask scheduler answers at {scheduler} ({error}); "
                "check the address, such as tcp://127.0.0.1:8786, and that it is running"
            ) from None
        yield stack.enter_context(client)
