"""Fixtures for the whole suite."""

import ctypes
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.emulation import emulated_device

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# With the GPUs hidden, "auto" means the CPU, with no warning, on any machine and in subprocesses.
_VISIBLE_GPUS = os.environ.get("CUDA_VISIBLE_DEVICES")
os.environ["CUDA_VISIBLE_DEVICES"] = ""
_GPU = pytest.param("gpu", marks=pytest.mark.gpu)


# g++ must build each kernel, so only the tests that are about CUDA emulate it by default.
@pytest.fixture(params=["numpy", pytest.param("emulated", marks=pytest.mark.slow), _GPU])
def backend(request):
    """The name to pass as `backend=`: on the CPU, the emulated device, and a real GPU."""
    if request.param == "numpy":
        return "numpy"
    request.getfixturevalue(request.param)
    return "cupy"


@pytest.fixture(params=["emulated", _GPU])
def cuda(request):
    """As `backend`, without the CPU."""
    request.getfixturevalue(request.param)
    return "cupy"


@pytest.fixture
def emulated():
    """Makes "cupy" the emulated device, and gives its settings and its counts of transfers."""
    with emulated_device() as device:
        yield device


@pytest.fixture
def visible_gpus(monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@pytest.fixture
def gpu(visible_gpus, monkeypatch):
    """Skips without a GPU. With one that does not work, the test goes on and fails."""
    if _VISIBLE_GPUS is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", _VISIBLE_GPUS)
    try:
        ctypes.CDLL("libcuda.so.1")
        import cupy

        cupy.cuda.runtime.getDeviceCount()
    except (ImportError, OSError, RuntimeError) as error:
        pytest.skip(f"no GPU: {error}")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference answers and real price histories, which are not ours to ship."""
    if not os.environ.get("GPURISK_REFERENCE_DATA"):
        pytest.skip("GPURISK_REFERENCE_DATA is not set")
    return Path(os.environ["GPURISK_REFERENCE_DATA"]).resolve()
