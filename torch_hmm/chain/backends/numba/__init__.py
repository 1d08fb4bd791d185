"""The back end for CPUs, as numba kernels."""
