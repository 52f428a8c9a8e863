"""Starting and ending a run: the options that every procedure takes."""

import re
import secrets
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gpurisk import checks
from gpurisk.errors import BackendError, GpuriskWarning, InputError, NotFiniteError
from gpurisk.problem import Problem, fixed_size
from gpurisk.simulation.memory import SMALLEST_MEMORY
from gpurisk.simulation.progress import Progress
from gpurisk.simulation.simulator import Simulator
from gpurisk_backends import Backend, BackendUnavailableError, select_backend
from gpurisk_backends.kernels.draws import MAX_REPLICATIONS


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"the first argument must be a Problem, not {type(problem).__name__}; "
            "make one with Problem(...) or portfolio_problem(...)"
        )
    return problem


def checked_budget(budget: object) -> int:
    return checks.whole("budget", budget, 1, MAX_REPLICATIONS)


def scenario_count(problem: Problem, asked: int | None) -> int | None:
    size = fixed_size(problem)
    count = size if asked is None else checks.whole("n_scenarios", asked)
    if size is not None and count != size:
        raise InputError(
            f"n_scenarios is {count:,}, but the scenarios are a fixed table of {size:,}; "
            "leave n_scenarios out"
        )
    return count


def chosen_seed(seed: int | None) -> int:
    """The seed given, or a new one short enough to copy and to survive JSON."""
    return secrets.randbits(32) if seed is None else checks.whole("seed", seed, 0, 2**64 - 1)


def chosen_backend(name: str) -> Backend:
    if not isinstance(name, str) or not re.fullmatch(r"auto|numpy|cupy(:\d+)?", name):
        raise InputError(f"backend must be 'auto', 'numpy', 'cupy' or 'cupy:N', not {name!r}")
    try:
        return select_backend(name)
    except BackendUnavailableError as error:
        raise BackendError(str(error)) from error


@contextmanager
def simulating(
    problem: Problem,
    *,
    budget: float,
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    budget_is_cap: bool = False,
    quiet: bool = False,
) -> Iterator[Simulator]:
    """A simulator for one run. Its doubts are issued as warnings when the run ends, unless `quiet`.

    With `budget_is_cap`, the progress bar does not take the budget for the length of the run.
    """
    problem, ceiling, seed = checked_problem(problem), checked_budget(budget), chosen_seed(seed)
    if memory_limit is not None:
        memory_limit = checks.whole("memory_limit (in bytes)", memory_limit, SMALLEST_MEMORY)
    device = chosen_backend(backend)
    cluster, doubts = None, [device.warning] if device.warning else []
    if client is not None:
        from gpurisk.simulation.cluster.client import Cluster

        # A device's number means nothing on another machine, and dask-cuda shows each worker one.
        cluster = Cluster(client, backend.partition(":")[0], memory_limit)
        doubts = cluster.meet_workers(device)
    with Progress(None if budget_is_cap else ceiling, progress) as bar:
        device.announce = bar.announce
        with device.activate():
            cap = device.memory_limit(memory_limit)
            simulator = Simulator(problem, device, seed, ceiling, cap, bar, cluster)
            simulator.warnings += doubts
            try:
                yield simulator
            except NotFiniteError as error:
                raise InputError(f"{error}{simulator.vetting.suspects}") from None
            except MemoryError as error:
                raise BackendError(
                    f"out of memory ({error}); use fewer scenarios, or a lower memory_limit"
                ) from error
    if not quiet:
        issue(simulator.warnings, depth=3)  # past this generator and contextlib too


def issue(doubts: Iterable[str], depth: int = 1) -> None:
    """Warn at the user's call, which is `depth` frames above this function's caller."""
    for doubt in doubts:
        warnings.warn(doubt, GpuriskWarning, stacklevel=2 + depth)
