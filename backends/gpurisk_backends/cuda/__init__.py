"""The GPU backend: CuPy arrays and CUDA kernels."""
