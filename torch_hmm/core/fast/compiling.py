"""Compiles numba kernels, with a cache on disk that may be missing or damaged."""

import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba import njit
from numba.extending import register_jitable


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


@cache
def compiled_rule(rule: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that was written without numba, along with the functions of its module that it calls."""
    for function in rule.__globals__.values():
        if inspect.isfunction(function) and function.__module__ == rule.__module__:
            register_jitable(function)
    return compiled(rule)
