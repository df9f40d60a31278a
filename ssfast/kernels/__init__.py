"""The compiled kernels: the only code that imports Numba."""
