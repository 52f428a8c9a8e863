"""The versions, hardware and settings that a bug report needs."""

import os
import platform
import shutil
import subprocess
from importlib.metadata import distributions

from gpurisk._version import __version__

_LIBRARIES = ("llvmlite", "numpy", "pandas", "scipy")
_GPU_PREFIXES = ("cuda-", "cupy", "nvidia-")
# Named one by one, so that nothing private can reach a report.
_SETTINGS = (
    "CUDA_PATH",
    "CUDA_VISIBLE_DEVICES",
    "CUPY_ACCELERATORS",
    "CUPY_CACHE_DIR",
    "CUPY_GPU_MEMORY_LIMIT",
    "CUPY_TF32",
    "GPURISK_CACHE_DIR",
    "GPURISK_THREADS",
    "NUMBA_CACHE_DIR",
    "NUMBA_NUM_THREADS",
    "NVIDIA_TF32_OVERRIDE",
)


def environment() -> dict[str, str]:
    versions = {(found.name or "").lower(): found.version for found in distributions()}
    for_gpu = sorted(name for name in versions if name.startswith(_GPU_PREFIXES))
    settings = [f"{name}={os.environ[name]!r}" for name in _SETTINGS if name in os.environ]
    return {
        "gpurisk": __version__,
        "Python": f"{platform.python_version()} on {platform.platform()}",
        "libraries": ", ".join(f"{name} {versions.get(name)}" for name in _LIBRARIES),
        "GPU libraries": ", ".join(f"{name} {versions[name]}" for name in for_gpu) or "none",
        "nvidia-smi": _listed_gpus(),
        "settings": ", ".join(settings) or "none",
    }


def _listed_gpus() -> str:
    """The driver's own view, which does not depend on CuPy working."""
    if not (program := shutil.which("nvidia-smi")):
        return "not found"
    command = [program, "--query-gpu=name,memory.total,driver_version", "--format=csv,noheader"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=20, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return "; ".join((done.stdout + done.stderr).strip().splitlines())
