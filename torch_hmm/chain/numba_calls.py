"""The arrays that numba's kernels take."""

import math
from typing import Any

import numpy as np
from torch import Tensor

from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import UnavailableError
from torch_hmm.core.fast.lanes import LANES

_NO_CONTEXT = np.zeros(0, np.int64)
_CACHE_LINE = 64  # bytes


def as_array(tensor: Tensor) -> np.ndarray:
    if not tensor.is_cpu:
        raise UnavailableError(f"the numba back end runs on the CPU, not on {tensor.device}")
    return np.ascontiguousarray(tensor.numpy(force=True))


def context_of(chain: Chain) -> np.ndarray:
    """[slots], or empty if all steps share one table."""
    return _NO_CONTEXT if chain.context is None else as_array(chain.context)


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array that starts a cache line, since a vector that straddles two takes twice as long to load."""
    size = math.prod(shape)
    array = np.empty(size + LANES, dtype)
    address, _read_only = array.__array_interface__["data"]
    start = (-address % _CACHE_LINE) // array.itemsize
    return array[start : start + size].reshape(shape)
