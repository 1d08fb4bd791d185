"""Builds a whole column of strings at once, by joining slices of one buffer.

For example, `pool.join([b"(", pool.add_column(names), b")"], len(names))` puts every name in brackets.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import bytes_column, bytes_of, offsets_of
from torch_hmm.core import fast

_BLOCK = 32  # bytes copied at a time
_SLACK = 128  # a copy may read and write past the end of its slice, but never this far
_SLICES_AT_ONCE = 16384  # so that their blocks stay in the cache
_MAX_OPTIONS = 512  # of two choices that are merged into one


class Slices(NamedTuple):
    """One slice of a `Pool` for each row."""

    start: np.ndarray  # [rows]
    length: np.ndarray  # [rows]

    def take(self, index: np.ndarray) -> "Slices":
        return Slices(self.start[index], self.length[index])

    def put(self, index: np.ndarray, values: "Slices") -> None:
        self.start[index] = values.start
        self.length[index] = values.length

    def without(self, hidden: np.ndarray) -> "Slices":
        """The same slices, but empty in the rows where `hidden` is true."""
        return Slices(self.start, np.where(hidden, 0, self.length))


class Choice(NamedTuple):
    """One of a few strings for each row."""

    options: Sequence[bytes]
    chosen: np.ndarray  # [rows]: indices into `options`, as integers or bools


Part = Slices | Choice | bytes  # bytes stand for the same string in every row


class Run(NamedTuple):
    """Strings that lie end to end in a `Pool`: string i is `offsets[i]` to `offsets[i + 1]`."""

    offsets: np.ndarray  # [rows + 1]

    def grouped(self, groups: np.ndarray) -> "Run":
        """The strings from `groups[i]` to `groups[i + 1]` as one."""
        return Run(self.offsets[groups])

    def slices(self, skip: int = 0) -> Slices:
        """Each string, less its first `skip` bytes."""
        length = self.offsets[1:] - self.offsets[:-1]
        if skip:
            return Slices(self.offsets[:-1] + skip, np.maximum(length - skip, 0))
        return Slices(self.offsets[:-1].copy(), length)


def _as_one(left: Part, right: Part) -> Part | None:
    """Merges two adjacent parts if that is cheap, or returns None. Each part costs one copy for every row."""
    match left, right:
        case bytes(), bytes():
            return left + right
        case bytes(), Choice():
            return Choice([left + option for option in right.options], right.chosen)
        case Choice(), bytes():
            return Choice([option + right for option in left.options], left.chosen)
        case Choice(), Choice() if len(left.options) * len(right.options) <= _MAX_OPTIONS:
            pairs = [first + second for first in left.options for second in right.options]
            return Choice(pairs, left.chosen.astype(np.intp) * len(right.options) + right.chosen)
    return None


def _merged(parts: Sequence[Part]) -> list[Part]:
    merged = list(parts[:1])
    for part in parts[1:]:
        both = _as_one(merged[-1], part)
        if both is None:
            merged.append(part)
        else:
            merged[-1] = both
    return merged


class Pool:
    """One growing buffer of bytes. What it holds never changes, so columns may be views of it."""

    def __init__(self, capacity: int) -> None:
        self.data = np.empty(capacity + _SLACK, np.uint8)
        self._used = 0

    def _reserve(self, size: int) -> int:
        start = self._used
        self._used += size
        if self._used + _SLACK > len(self.data):
            larger = np.empty(2 * self._used + _SLACK, np.uint8)
            larger[:start] = self.data[:start]
            self.data = larger
        return start

    def add(self, data: bytes | np.ndarray) -> int:
        """Copy `data` in, and return where it starts."""
        start = self._reserve(len(data))
        self.data.data[start : self._used] = data  # type: ignore[assignment]
        return start

    def add_strings(self, strings: Sequence[bytes]) -> Slices:
        """Copies the strings in, and returns their slices."""
        length = np.fromiter(map(len, strings), np.int64, len(strings))
        return Slices(length.cumsum() - length + self.add(b"".join(strings)), length)

    def add_column(self, column: pa.Array) -> Slices:
        """Copy in a column of strings."""
        data, offsets = bytes_of(column)
        return Run(offsets + self.add(data)).slices()

    def bytes_of(self, run: Run) -> memoryview:
        return self.data.data[run.offsets[0] : run.offsets[-1]]

    def column(self, run: Run, present: np.ndarray | None = None, kind: pa.DataType | None = None) -> pa.Array:
        """The strings as an Arrow column, which is a view of this pool."""
        return bytes_column(self.bytes_of(run), run.offsets - run.offsets[0], present, kind)

    def join(self, parts: Sequence[Part], rows: int) -> Run:
        """Concatenates the parts for each row, and appends the resulting strings to the pool."""
        parts = _merged(parts)
        starts, lengths = np.empty((2, len(parts), rows), np.int64)
        for number, part in enumerate(parts):
            if isinstance(part, bytes):
                starts[number] = self.add(part)
                lengths[number] = len(part)
            elif isinstance(part, Choice):
                options = self.add_strings(part.options)
                index = part.chosen.astype(np.intp, copy=False)
                options.start.take(index, out=starts[number], mode="clip")  # "clip" spares a copy
                options.length.take(index, out=lengths[number], mode="clip")
            else:
                starts[number] = part.start
                lengths[number] = part.length

        offsets = offsets_of(lengths.sum(0))
        offsets += self._reserve(int(offsets[-1]))
        if kernels := fast.kernels():
            kernels.concat(self.data, starts, lengths, offsets[0])
        else:
            step = max(1, _SLICES_AT_ONCE // len(parts))
            for row in range(0, rows, step):
                some = slice(row, row + step)
                self._copy(starts[:, some].T.ravel(), lengths[:, some].T.ravel(), offsets[row])
        return Run(offsets)

    def _copy(self, source: np.ndarray, length: np.ndarray, first_target: int) -> None:
        """Copy slices so that they lie end to end from `first_target`."""
        # Item i of this view is the block that starts at byte i. Every slice is copied as a whole block. numpy
        # assigns along one axis in order, so what a block writes past its slice is overwritten by those after it.
        blocks = np.ndarray((len(self.data) - _BLOCK + 1,), f"V{_BLOCK}", self.data, strides=(1,))
        target = length.cumsum() - length + first_target
        blocks[target] = blocks[source]

        long = (length > _BLOCK).nonzero()[0]
        if len(long):
            # The rest of a long slice, in blocks counted back from its end so that none overhangs.
            more = (length[long] - 1) // _BLOCK
            owner = long.repeat(more)
            blocks_to_end = more.cumsum().repeat(more) - np.arange(len(owner))
            offset = length[owner] - _BLOCK * blocks_to_end
            blocks[target[owner] + offset] = blocks[source[owner] + offset]
