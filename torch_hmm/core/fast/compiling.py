"""Compiles numba kernels, with a cache on disk that may be missing or damaged."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that releases the GIL, and cache it on disk if possible."""
    uncached = njit(nogil=True, error_model="numpy")
    try:
        kernel = njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # nowhere to write the cache
        return uncached(function)

    def run(*arguments: Any) -> Any:
        nonlocal kernel
        try:
            return kernel(*arguments)
        except (EOFError, pickle.UnpicklingError, OSError):  # a kernel raises none of these, but its cache can
            with suppress(OSError):
                kernel.recompile()  # this empties the cache, so that the next process fills it anew
            kernel = uncached(function)
            return kernel(*arguments)

    return run
