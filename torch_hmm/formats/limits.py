"""How long a line may be, and how many lines are tagged at once."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.text.lines import MAX_LINE_LENGTH, TOO_LONG

T = TypeVar("T")

CHUNK_LINES = 24_576  # on a CPU: enough to spread the work that is done once for each distinct word
_BYTES_PER_LINE = 100  # a chunk of longer lines holds fewer of them


def long_lines(column: pa.Array) -> dict[int, str]:
    """Returns an error message for each line that is longer than `MAX_LINE_LENGTH`, by its index."""
    data, offsets = arrays.bytes_of(column)
    if len(data) <= MAX_LINE_LENGTH:
        return {}
    errors = {}
    for index in (np.diff(offsets) > MAX_LINE_LENGTH).nonzero()[0].tolist():
        line = data[offsets[index] : offsets[index + 1]]
        if np.count_nonzero(line & 0xC0 != 0x80) > MAX_LINE_LENGTH:  # the bytes that start a character
            errors[index] = TOO_LONG
    return errors


def chunk_ranges(sizes: np.ndarray, max_lines: int) -> Iterator[tuple[int, int]]:
    """Yields the start and stop index of each chunk of lines, given the `sizes` of the lines in bytes."""
    max_bytes = max(max_lines, CHUNK_LINES) * _BYTES_PER_LINE
    offsets = arrays.offsets_of(sizes)
    start = 0
    while start < len(sizes):
        fitting = int(offsets.searchsorted(offsets[start] + max_bytes, "right")) - 1
        stop = max(start + 1, min(start + max_lines, fitting))
        yield start, stop
        start = stop


def batched_by_size(items: Iterable[T], size_of: Callable[[T], int], min_size: int) -> Iterator[tuple[list[T], int]]:
    """Yields lists of consecutive items, each with its total size. All but the last have at least `min_size`."""
    batch: list[T] = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= min_size:
            yield batch, size
            batch, size = [], 0
    if batch:
        yield batch, size
