"""The few things that array code needs and NumPy's dispatch to CuPy does not give."""

import sys
from typing import Any

import numpy as np

from gpurisk_backends.base import Array


def on_device(x: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(x, cupy.ndarray)


def namespace(x: Array) -> Any:
    """The module, numpy or cupy, that creates arrays where `x` is."""
    return sys.modules["cupy"] if on_device(x) else np


def to_host(x: Array) -> Any:
    return x.get() if on_device(x) else x


def normal_cdf(x: Array) -> Array:
    if on_device(x):
        from cupyx.scipy.special import ndtr
    else:
        from scipy.special import ndtr
    return ndtr(x)
