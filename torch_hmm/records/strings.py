"""Columns of byte strings, put together by numpy with no loop over rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from torch_hmm.core import fast
from torch_hmm.text.hashing import nearly_distinct, slice_keys

_BLOCK = 32  # bytes copied at a time
_SLACK = 128  # a copy may read and write past the end of its piece, but never this far
_PIECES_AT_ONCE = 16384  # so that their blocks stay in the cache


class Strings(NamedTuple):
    """Slices of a `Pool`."""

    start: np.ndarray  # [n]
    length: np.ndarray  # [n]

    def take(self, index: np.ndarray | slice) -> "Strings":
        return Strings(self.start[index], self.length[index])

    def put(self, index: np.ndarray, values: "Strings") -> None:
        self.start[index], self.length[index] = values

    def grouped(self, group: np.ndarray, groups: int, skip: int = 0) -> "Strings":
        """Strings that lie end to end, joined by their sorted `group`, less each group's first `skip` bytes."""
        length = np.bincount(group, self.length, groups).astype(np.int64)
        start = length.cumsum() - length + (self.start[0] + skip if len(group) else 0)
        return Strings(start, np.maximum(length - skip, 0))


def opens_group(group: np.ndarray) -> np.ndarray:
    """[n + 1] bool. With the one at the end, `[1:]` marks the last of each group."""
    opens = np.empty(len(group) + 1, bool)
    opens[0] = opens[-1] = True
    np.not_equal(group[1:], group[:-1], out=opens[1:-1])
    return opens


Column = Strings | bytes  # bytes stand for the same string in every row


class Table:
    """Strings that many pools will hold."""

    def __init__(self, strings: Sequence[bytes]) -> None:
        self.data = b"".join(strings)
        self.length = np.fromiter(map(len, strings), np.int64, len(strings))
        self.start = self.length.cumsum() - self.length


def _blocks(data: np.ndarray) -> np.ndarray:
    """A view whose item i is the block of bytes that starts at byte i."""
    return np.ndarray((len(data) - _BLOCK + 1,), f"V{_BLOCK}", data, strides=(1,))


class Pool:
    """One growing buffer of bytes."""

    def __init__(self, capacity: int) -> None:
        self.data, self.used = np.empty(capacity + _SLACK, np.uint8), 0

    def _reserve(self, size: int) -> int:
        if self.used + size + _SLACK > len(self.data):
            larger = np.empty(2 * (self.used + size + _SLACK), np.uint8)
            larger[: self.used] = self.data[: self.used]
            self.data = larger
        self.used += size
        return self.used - size

    def add(self, data: bytes) -> int:
        start = self._reserve(len(data))
        self.data.data[start : self.used] = data
        return start

    def table(self, table: Table) -> Strings:
        return Strings(table.start + self.add(table.data), table.length)

    def repeat(self, value: bytes, rows: int) -> Strings:
        return Strings(*np.array([[self.add(value)], [len(value)]]).repeat(rows, 1))

    def bytes_of(self, strings: Strings) -> memoryview:
        """Of strings that lie end to end."""
        if not len(strings.start):
            return memoryview(b"")
        return self.data.data[strings.start[0] : strings.start[-1] + strings.length[-1]]

    def concat(self, *columns: Column) -> Strings:
        """Each row's columns, joined. The results lie end to end."""
        rows = next(len(column.start) for column in columns if isinstance(column, Strings))
        starts, lengths = pieces = np.empty((2, len(columns), rows), np.int64)
        for place, column in enumerate(columns):
            starts[place], lengths[place] = (self.add(column), len(column)) if isinstance(column, bytes) else column
        length = lengths.sum(0)
        start = length.cumsum() - length + self._reserve(int(length.sum()))
        if fast.kernels and rows:
            fast.kernels.concat(self.data, starts, lengths, start[0])
        else:
            step = max(1, _PIECES_AT_ONCE // len(columns))
            for row in range(0, rows, step):
                sources, sizes = pieces[:, :, row : row + step].transpose(0, 2, 1).reshape(2, -1)
                self._copy(sources, sizes, start[row])
        return Strings(start, length)

    def _copy(self, source: np.ndarray, length: np.ndarray, first_target: int) -> None:
        # Every piece is copied as a whole block. numpy assigns along one axis in order, so whatever a block
        # writes past the end of its piece is overwritten by the pieces that follow.
        blocks, target = _blocks(self.data), length.cumsum()
        target -= length - first_target
        blocks[target] = blocks[source]
        long = (length > _BLOCK).nonzero()[0]
        if len(long):
            # The rest of a long piece, in blocks counted back from its end so that none overhangs.
            more = (length[long] - 1) // _BLOCK
            piece = long.repeat(more)
            offset = length[piece] - _BLOCK * (more.cumsum().repeat(more) - np.arange(len(piece)))
            blocks[target[piece] + offset] = blocks[source[piece] + offset]


class Memo(dict[bytes, bytes]):
    """Runs a Python function once for each distinct string, and forgets when it has grown large."""

    _MOST_BYTES = 14_000_000
    _FEW_KEYS = 500  # a dict is quicker at these than finding the distinct ones first

    def __init__(self, function: Callable[[bytes], bytes]) -> None:
        self.function, self.size = function, 0

    def __missing__(self, key: bytes) -> bytes:
        if self.size > self._MOST_BYTES:
            self.clear()
            self.size = 0
        self[key] = value = self.function(key)
        self.size += len(key) + len(value) + 100
        return value

    def columns(self, pool: Pool, keys: Strings, count: int) -> list[Strings]:
        """The `count` parts of each key's value, which the function ends with a line feed each.

        The keys lie end to end, and each is its only line feed and at least one more byte.
        """
        ids = np.arange(len(keys.start))
        if len(ids) > self._FEW_KEYS:
            data, ends = (
                torch.frombuffer(pool.bytes_of(keys), dtype=torch.uint8),
                torch.from_numpy(keys.length.cumsum()),
            )
            chosen, found = nearly_distinct(slice_keys(data, ends - torch.from_numpy(keys.length) + 1, ends))
            keys, ids = pool.concat(keys.take(chosen.numpy())), found.numpy()
        listed = bytes(pool.bytes_of(keys)).split(b"\n")[1:]
        values = b"".join(map(self.__getitem__, listed))
        end = (np.frombuffer(values, np.uint8) == ord("\n")).nonzero()[0]
        length = end.copy()
        length[1:] -= end[:-1] + 1
        parts = Strings(end - length + pool.add(values), length)
        return [parts.take(ids * count + place) for place in range(count)]
