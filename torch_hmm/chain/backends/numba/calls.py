"""Turns tensors into the arrays that the numba kernels take."""

import math

import numpy as np
from torch import Tensor

from torch_hmm.core.errors import UnavailableError
from torch_hmm.core.fast.products import SOURCES
from torch_hmm.core.fast.simd import LANES

_NO_IDS = np.zeros(0, np.int64)
_CACHE_LINE = 64  # bytes


def as_array(tensor: Tensor) -> np.ndarray:
    if not tensor.is_cpu:
        raise UnavailableError(f"the numba back end runs on the CPU, not on {tensor.device}")
    return np.ascontiguousarray(tensor.numpy(force=True))


def ids_of(ids: Tensor | None) -> np.ndarray:
    """Optional ids [slots] as an array. A kernel takes an empty array for None."""
    return _NO_IDS if ids is None else as_array(ids)


def padded_sizes(states: int) -> tuple[int, int]:
    """The kernels' `sources` and `padded`: K rounded up to a multiple of `SOURCES`, and to whole SIMD vectors."""
    return math.ceil(states / SOURCES) * SOURCES, math.ceil(states / LANES) * LANES


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that starts a cache line, since a vector that straddles two takes twice as long to load."""
    size = math.prod(shape)
    array = np.empty(size + LANES, dtype)
    address, _read_only = array.__array_interface__["data"]
    start = (-address % _CACHE_LINE) // array.itemsize
    return array[start : start + size].reshape(shape)
