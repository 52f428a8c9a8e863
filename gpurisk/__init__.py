"""Portfolio risk by nested simulation, on fused CPU and GPU kernels."""

import lazy_loader

# The names in __init__.pyi load on first use, so that the command starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
