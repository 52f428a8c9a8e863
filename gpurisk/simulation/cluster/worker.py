"""What runs on a Dask worker, and the parcels that pass between it and the client.

Parcels are pickles, like everything else on a Dask cluster, which must therefore be trusted.
"""

import io
import pickle
import threading
import time
from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np

from gpurisk._version import __version__
from gpurisk.errors import BackendError, InputError
from gpurisk.simulation.evaluator import Evaluator, Work
from gpurisk.simulation.memory import MemoryCap
from gpurisk_backends import Backend, BackendUnavailableError, select_backend

# Each thread keeps this many problems loaded on its device.
_KEPT = 4
_thread = threading.local()


class Setting(NamedTuple):
    """How to evaluate a problem, whose `name` is unique to one run."""

    name: str
    backend: str
    memory_limit: int | None
    float_errors: Any


class Description(NamedTuple):
    version: str
    least_launch: int
    warning: str | None


def describe(backend_name: str) -> Description:
    backend = _backend(backend_name)
    return Description(__version__, backend.least_launch, backend.warning)


def keep(parcel: bytes) -> bytes:
    return parcel


def execute(problem: bytes, setting: Setting, parcel: bytes) -> tuple[bytes, float]:
    """The outcomes of a bundle of tasks, and the seconds that they took."""
    evaluator = _evaluator(problem, setting)
    backend, began = evaluator.backend, time.perf_counter()
    with backend.activate(), np.errstate(**setting.float_errors):
        work, tasks = unpacked(parcel, backend)
        outcomes = packed([work(evaluator, task) for task in tasks], backend)
    return outcomes, time.perf_counter() - began


def packed_work(work: Work) -> bytes:
    """A traced function goes as its graph, and array code by value if it cannot be imported."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(work))
    except Exception as error:
        raise InputError(
            f"the payoff cannot be sent to workers ({error}); "
            "keep locks, open files and connections out of what it refers to"
        ) from error


def packed(value: Any, backend: Backend) -> bytes:
    """Every array in `value` must be the backend's. `unpacked` puts each on the other's device."""
    places: dict[int, int] = {}
    arrays: list[Any] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, backend.xp.ndarray):
                return None
            if id(item) not in places:
                places[id(item)] = len(arrays)
                arrays.append(item)
            return places[id(item)]

    frame = io.BytesIO()
    Pickler(frame, pickle.HIGHEST_PROTOCOL).dump(value)
    contents = frame.getvalue(), [backend.to_host(array) for array in arrays]
    return pickle.dumps(contents, pickle.HIGHEST_PROTOCOL)


def unpacked(parcel: bytes, backend: Backend) -> Any:
    frame, on_host = pickle.loads(parcel)
    arrays = [backend.to_device(array) for array in on_host]

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return arrays[place]

    return Unpickler(io.BytesIO(frame)).load()


def _backend(name: str) -> Backend:
    try:
        return select_backend(name)
    except BackendUnavailableError as error:
        raise BackendError(f"on a worker: {error}") from error


def _evaluator(problem: bytes, setting: Setting) -> Evaluator:
    from distributed import get_worker

    kept: OrderedDict[Any, Evaluator] = vars(_thread).setdefault("kept", OrderedDict())
    key = setting.name
    if key not in kept:
        backend = _backend(setting.backend)
        with backend.activate():
            limit = backend.memory_limit(setting.memory_limit)
            cap = MemoryCap(backend, limit, get_worker().state.nthreads)
            kept[key] = Evaluator(pickle.loads(problem), backend, cap)
        if len(kept) > _KEPT:
            kept.popitem(last=False)
    kept.move_to_end(key)
    return kept[key]
