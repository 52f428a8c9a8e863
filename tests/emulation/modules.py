"""The stand-ins for the modules cupy and cupyx, and their installation."""

import importlib
import shutil
import sys
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec
from types import ModuleType

import numpy as np

from tests.emulation import functions, runtime
from tests.emulation.array import holds_device_array, ndarray
from tests.emulation.device import Active, Device, OutOfMemoryError
from tests.emulation.interface import real_cupy
from tests.emulation.launch import RawModule
from tests.emulation.tools import require

# The module that does each one's arithmetic.
_WORKERS = {
    "cupy": "numpy",
    "cupy.fft": "numpy.fft",
    "cupy.lib.stride_tricks": "numpy.lib.stride_tricks",
    "cupy.linalg": "numpy.linalg",
    "cupyx.scipy.linalg": "scipy.linalg",
    "cupyx.scipy.special": "scipy.special",
}
_OWN = {
    "cupy": {
        "ndarray": ndarray,
        "asnumpy": functions.asnumpy,
        "RawModule": RawModule,
        "get_default_memory_pool": runtime.MemoryPool,
        "get_array_module": lambda *a: sys.modules["cupy"] if holds_device_array(a) else np,
    },
    "cupy.cuda": {"Device": runtime.Device, "Event": runtime.Event},
    "cupy.cuda.driver": {"CUDADriverError": runtime.CUDADriverError},
    "cupy.cuda.memory": {"OutOfMemoryError": OutOfMemoryError},
    "cupy.cuda.nvrtc": {"getVersion": lambda: (0, 0)},
    "cupy.cuda.runtime": {
        "CUDARuntimeError": runtime.CUDARuntimeError,
        "driverGetVersion": lambda: 0,
        "runtimeGetVersion": lambda: 0,
        "getDeviceCount": runtime.device_count,
        "getDeviceProperties": runtime.device_properties,
    },
    "cupy.lib": {},
    "cupyx": {"errstate": runtime.errstate, "scatter_add": functions.scatter_add},
    "cupyx.scipy": {},
}


class _StandIn(ModuleType):
    """Makes each name on first use, if the real module has it."""

    def __getattr__(self, name):
        home, full = self.__name__, f"{self.__name__}.{name}"
        entry = real_cupy().get(home, {}).get(name)
        if entry is None:
            raise AttributeError(f"module {home!r} has no attribute {name!r}")
        worker = importlib.import_module(_WORKERS[home]) if home in _WORKERS else None
        if name in _OWN.get(home, {}):
            made = _OWN[home][name]
        elif not hasattr(worker, name) or entry["kind"] in ("class", "value"):
            raise AttributeError(f"CuPy has {full}, but tests/emulation does not emulate it")
        elif entry["kind"] == "numpy":
            made = getattr(worker, name)
        elif entry["kind"] == "ufunc":
            made = functions.Ufunc(getattr(worker, name), entry["methods"])
        elif name in ("array", "asarray", "asanyarray"):
            made = functions.uploading(name, entry)
        else:
            made = functions.strict_function(full, entry, getattr(worker, name))
        setattr(self, name, made)
        return made


@cache
def _stand_ins():
    modules = {name: _StandIn(name) for name in sorted({*_WORKERS, *_OWN})}
    for name, module in modules.items():
        module.__path__, module.__spec__ = [], ModuleSpec(name, None, is_package=True)
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(modules[parent], child, module)
    modules["cupy"].__version__ = real_cupy()["version"]
    return modules


def _take_out_cupy():
    names = [name for name in sys.modules if name.partition(".")[0] in ("cupy", "cupyx")]
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def emulated_device(**settings):
    """Make `import cupy` give the stand-in. Yields the `Device`, which takes the settings."""
    require(shutil.which("g++"), "g++")
    stand_ins, before = _stand_ins(), Active.device
    displaced = _take_out_cupy()
    sys.modules.update(stand_ins)
    Active.device = Device(**settings)
    try:
        yield Active.device
    finally:
        _take_out_cupy()
        sys.modules.update(displaced)
        Active.device = before
