"""The CPU backend: NumPy arrays and kernels compiled by LLVM."""
