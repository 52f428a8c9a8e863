"""`cupy.RawModule` by way of g++, with the checks of arguments that CuPy leaves out."""

import ctypes
import math
import platform
import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from tests.emulation.array import ndarray, unwrap
from tests.emulation.device import Active, EmulationError
from tests.emulation.tools import cached_file

_HEADER = Path(__file__).with_name("cuda.h")
# Fortified longjmp refuses to change stacks.
_COMPILE = "g++ -std=c++17 -shared -fPIC -fvisibility=hidden -fno-math-errno -U_FORTIFY_SOURCE"
_COMPILE += " -ffp-contract=off"
_QUICK = "-O1"
_SANITIZED = "-O0 -fsanitize=address,bounds -fno-sanitize-recover=all"
# How CuPy passes Python's own scalars.
_PYTHON_TYPES = {bool: np.bool_, int: np.int64, float: np.float64}


class RawModule:
    def __init__(self, *, code, options=()):
        assert isinstance(options, tuple)
        self._code = code

    def get_function(self, name):
        return _Kernel(_library(self._code, Active.device.sanitize), name)


class _Kernel:
    def __init__(self, library, name):
        self._name, self._run = name, getattr(library, f"launch_{name}")
        describe = getattr(library, f"parameters_{name}")
        self._run.restype = describe.restype = ctypes.c_char_p
        self._parameters = describe().decode().split()

    def __call__(self, grid, block, args):
        grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        if min(grid) < 1 or grid[0] >= 2**31 or max(grid[1:]) > 65_535:
            raise EmulationError(f"{self._name}: CUDA refuses the grid {grid}")
        if block[1:] != (1, 1) or block[0] % 32 or not 0 < block[0] <= 1024:
            raise EmulationError(f"{self._name}: the block {block} is not a row of whole warps")
        if len(args) != len(self._parameters):
            raise EmulationError(f"{self._name} takes {len(self._parameters)} arguments")
        slots = b"".join(self._slot(place, value) for place, value in enumerate(args))
        Active.device.launches.append((self._name, math.prod(grid) * block[0]))
        if fault := self._run(slots, *grid, block[0], Active.device.reverse):
            raise EmulationError(f"{self._name}: {fault.decode()}")

    def _slot(self, place, value):
        """Eight bytes that hold an argument."""
        if isinstance(value, ndarray):
            host = unwrap(value)
            if not host.flags.c_contiguous:
                raise EmulationError(f"argument {place} of {self._name} is not contiguous")
            given, value = "*" + host.dtype.str[1:], np.uint64(host.ctypes.data)
        else:
            value = _PYTHON_TYPES.get(type(value), unwrap)(value)
            given = value.dtype.str[1:]
        if given != self._parameters[place]:
            raise EmulationError(
                f"argument {place} of {self._name} is {given}, not {self._parameters[place]}"
            )
        return value.tobytes().ljust(8, b"\0")


@cache
def _library(code, sanitize):
    names = re.findall(r"^KERNEL (\w+)\(", code, re.MULTILINE)
    text = "\n".join([_HEADER.read_text(), code, *(f"EXPORT({name})" for name in names)])
    command = f"{_COMPILE} {_SANITIZED if sanitize else _QUICK} -x c++ -".split()

    def build(path):
        done = subprocess.run([*command, "-o", path], input=text, text=True, capture_output=True)
        if done.returncode:
            raise EmulationError(f"g++ could not compile the kernels:\n{done.stderr}")

    # PyDLL keeps the interpreter's lock, and so one launch at a time on the library's fibers.
    return ctypes.PyDLL(cached_file((text, command, platform.platform()), ".so", build))
