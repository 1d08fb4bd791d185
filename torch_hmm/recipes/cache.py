"""Runs a plain Python rule on a whole batch, by calling it once for each input that it has not seen before.

A million lines have few distinct inputs to a rule: `2 cups` recurs, and so does the pattern of `red or green peppers`.
Inputs are compared as bytes, never by a hash alone.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import count, filterfalse
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.slices import Slices
from torch_hmm.recipes.span_text import SpanText, TextRanges

T = TypeVar("T")

MAX_BYTES = 64_000_000
_BYTES_PER_ENTRY = 170  # beside those that grow with its input
_BYTES_PER_INPUT_BYTE = 2


def packed(rows: Iterable[Iterable[int]]) -> bytes:
    """Rows of integers as bytes, from which `unpacked` makes one array for a whole batch."""
    return array("i", [number for row in rows for number in row]).tobytes()


def unpacked(results: Sequence[bytes], index: np.ndarray, width: int, typecode: str = "i") -> tuple[np.ndarray, ...]:
    """The rows of `results[i]` for each i in `index`, end to end.

    Returns, each [rows]: the position in `index` that a row belongs to, and then the rows' `width` columns.
    """
    table = np.frombuffer(b"".join(results), typecode).reshape(-1, width)
    counts = np.fromiter(map(len, results), np.int64, len(results)) // (width * table.itemsize)
    (owners,) = (counts > 0)[index].nonzero()
    chosen = index[owners]
    rows = arrays.ranges(arrays.offsets_of(counts)[chosen], counts[chosen])
    return owners.repeat(counts[chosen]), *table.take(rows, 0).T


class Results(NamedTuple, Generic[T]):
    """A rule's result for input i is `distinct[index[i]]`."""

    distinct: list[T]
    index: np.ndarray  # type: ignore[assignment]


class Cache:
    """The results of all rules, each under its rule's name.

    It only grows, so threads can share it. Once it `is_full`, the next batch gets a new one.
    """

    def __init__(self) -> None:
        self._results: dict[str, dict[Any, Any]] = defaultdict(dict)
        self._bytes = 0
        self._new_ids = count()
        self._ids: dict[Hashable, int] = {}
        self.values: dict[int, Any] = {}  # by `id_of`

    @property
    def is_full(self) -> bool:
        return self._bytes > MAX_BYTES

    def id_of(self, value: Hashable) -> int:
        """A number that stands for `value`, so that an array can hold it."""
        number = self._ids.get(value)
        if number is None:
            self.values[new := next(self._new_ids)] = value  # first, since another thread may read the id at once
            number = self._ids.setdefault(value, new)
        return number

    def get(self, name: str, rule: Callable[..., T], text: str | bytes, *more: Hashable) -> T:
        """`rule(text, *more)`, for one input."""
        known = self._results[name]
        key = (text, *more)
        if key not in known:
            known[key] = rule(*key)
            self._bytes += _BYTES_PER_ENTRY + _BYTES_PER_INPUT_BYTE * len(text)
        return known[key]

    def of_bytes(self, name: str, rule: Callable[[bytes], T], inputs: pa.Array) -> Results[T]:
        """`rule(value)` for each value of a column of bytes."""
        encoded = inputs.dictionary_encode()
        distinct = encoded.dictionary.to_pylist()
        known = self._results[name]
        for value in filterfalse(known.__contains__, distinct):
            known[value] = rule(value)
            self._bytes += _BYTES_PER_ENTRY + _BYTES_PER_INPUT_BYTE * len(value)
        return Results(list(map(known.__getitem__, distinct)), arrays.numbers_of(encoded.indices, np.int32).astype(int))

    def of_sequences(
        self, name: str, rule: Callable[[Sequence[int]], T], values: np.ndarray, lengths: np.ndarray
    ) -> Results[T]:
        """`rule(sequence)` for sequences of integers, which lie end to end in `values` and have these `lengths`."""
        inputs = arrays.bytes_column(values.tobytes(), arrays.offsets_of(lengths) * values.itemsize, kind=pa.binary())
        typecode = values.dtype.char
        return self.of_bytes(name, lambda value: rule(array(typecode, value)), inputs)

    def of_texts(
        self, name: str, rule: Callable[..., T], text: SpanText, ranges: TextRanges, *numbers: np.ndarray
    ) -> Results[T]:
        """`rule(string, *numbers)` for the string in each of `ranges`. The numbers are [ranges], and below 2¹⁵."""
        size = len(ranges.line)
        width = 2 * len(numbers)
        first = text.pool.add(np.stack(numbers, 1, dtype=np.int16, casting="unsafe").tobytes())
        headers = Slices(np.arange(first, first + size * width, width), np.full(size, width))
        inputs = text.pool.column(text.pool.join([headers, text.raw(ranges)], size), kind=pa.binary())

        def unpack_and_apply(value: bytes) -> T:
            return rule(value[width:].decode("utf-8", "surrogatepass"), *array("h", value[:width]))

        return self.of_bytes(name, unpack_and_apply, inputs)
