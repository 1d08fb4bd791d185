"""A vector-matrix product, for the forward-backward kernels."""

from typing import Any

import numpy as np
from numba import njit

from torch_hmm.core.fast.simd import add, load, multiply, multiply_add, splat

SOURCES = 4  # independent accumulators, so that the additions can overlap in the CPU's pipeline


@njit(inline="always")
def product(vector: np.ndarray, at: int, tables: np.ndarray, cell: int, sources: int, padded: int) -> Any:
    """The probabilities from `vector[at]` on, times the 16 columns of a table from `tables[cell]` on.

    It reads `sources` rows of `padded` values, rounded up to a multiple of four.
    """
    first = multiply(splat(vector[np.uint64(at)]), load(tables, cell))
    second = multiply(splat(vector[np.uint64(at + 1)]), load(tables, cell + padded))
    third = multiply(splat(vector[np.uint64(at + 2)]), load(tables, cell + 2 * padded))
    fourth = multiply(splat(vector[np.uint64(at + 3)]), load(tables, cell + 3 * padded))
    for source in range(SOURCES, sources, SOURCES):
        index = at + source
        row = cell + source * padded
        first = multiply_add(splat(vector[np.uint64(index)]), load(tables, row), first)
        second = multiply_add(splat(vector[np.uint64(index + 1)]), load(tables, row + padded), second)
        third = multiply_add(splat(vector[np.uint64(index + 2)]), load(tables, row + 2 * padded), third)
        fourth = multiply_add(splat(vector[np.uint64(index + 3)]), load(tables, row + 3 * padded), fourth)
    return add(add(first, second), add(third, fourth))
