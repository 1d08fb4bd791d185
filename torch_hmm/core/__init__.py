"""What every other subpackage may use: errors, settings, model files, rows of tensors, threads and numba kernels."""
