"""An emulated GPU for the tests: a strict stand-in for CuPy, and CUDA text run on the CPU.

Within `emulated_device()`, `backend="cupy"` runs the real backend class and the unchanged kernels.
"""

from tests.emulation.device import Device, EmulationError
from tests.emulation.modules import emulated_device
from tests.emulation.tools import require

__all__ = ["Device", "EmulationError", "emulated_device", "require"]
