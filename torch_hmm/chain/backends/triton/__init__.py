"""The back end for CUDA, as Triton kernels."""
