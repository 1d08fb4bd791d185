"""Walks through a JSON document of any size, holding only a block of it in memory."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from torch_hmm.columns.arrays import ranges
from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import decoded
from torch_hmm.formats.readers.json_scanner import COLON, COMMA, QUOTE, completed, first_true, scan
from torch_hmm.formats.readers.json_values import DECODER, Values, parsed_or_none
from torch_hmm.formats.text_stream import MAX_ROW_LENGTH, ROW_TOO_LONG, is_longer_than

_GAP = re.compile(rb"[\s,]*(?:\xef\xbb\xbf[\s,]*)*")  # joined files leave byte order marks between their values
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n"))
_KEY = re.compile(rb'("(?:[^"\\]|\\.)*")\s*:', re.DOTALL)
_SCALAR = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"|[^\s,\]}"][^\s,\]}]*(?=[\s,\]}])', re.DOTALL)
_END_OF_VALUE = re.compile(r'(?<=["\]}])(?=.)|[ \t]*(?=[,\n\]}])', re.DOTALL)
_FIRST_LOOK_BYTES = 4096


def _regular_values(data: np.ndarray, in_array: bool) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the objects, arrays or strings that `data` begins with, up to anything else."""
    found = scan(data, with_quotes=data[0] == QUOTE)
    count = first_true(found.depth[: found.offsets.searchsorted(found.regular_size)] < 0)
    ends = found.offsets[((found.steps < 0) & (found.depth == 0))[:count].nonzero()] + 1
    starts = found.offsets[((found.steps > 0) & (found.depth == 1))[:count].nonzero()][: len(ends)]

    gap_starts = np.append(0, ends)[: len(ends)]
    gaps = ranges(gap_starts, starts - gap_starts)
    others = gaps[~_IS_SPACE[data[gaps]] & (data[gaps] != COMMA)]
    count = int(starts.searchsorted(others[0])) if len(others) else len(starts)
    if not in_array:  # an outermost array is no row, but holds rows
        count = first_true(data[starts[:count]] == ord("["))
    return starts[:count], ends[:count]


def _trimmed(data: np.ndarray, indices: np.ndarray, step: int) -> np.ndarray:
    """Moves each index past spaces: forwards if `step` is 1, and backwards if it is -1."""
    indices = indices.copy()
    moving = np.arange(len(indices))
    while len(moving := moving[_IS_SPACE[data[indices[moving]]]]):
        indices[moving] += step
    return indices


class Sample(NamedTuple):
    """A parsed look at the value at the cursor."""

    value: Any  # None if it is not valid JSON
    size: int | None  # in bytes; None if the value goes on, and this is only its start


class Cursor:
    """A position in a stream of JSON. It can look ahead, step into an object, skip a value, or yield rows."""

    def __init__(self, blocks: Iterable[bytes], name: str) -> None:
        self._blocks = iter(blocks)
        self._name = name
        self._data = b""
        self._position = 0
        self._text: str | None = None  # the end of `_data` as Latin-1, once Python's parser needs it
        self.rows = 0  # how many `members` has yielded

    def _fill(self) -> bool:
        """Drops the bytes before the position, and appends the next block. Returns False at the end of the file."""
        block = next(self._blocks, b"")
        self._data = self._data[self._position :] + block
        self._position = 0
        self._text = None
        return bool(block)

    def broken(self, problem: str) -> InputError:
        return InputError(f"{self._name} is not valid JSON after row {self.rows}: {problem}")

    def peek(self) -> bytes:
        """Steps over spaces and commas, and returns the next byte without taking it. It is empty at the end."""
        while True:
            self._position = _GAP.match(self._data, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._data) or not self._fill():
                return self.ahead(1)

    def step(self, size: int = 1) -> None:
        self._position += size

    def _match(self, pattern: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        while not (match := pattern.match(self._data, self._position)):
            if is_longer_than(MAX_ROW_LENGTH, self._data[self._position :]) or not self._fill():
                raise self.broken(f"expected {what}")
        self._position = match.end()
        return match

    def enter(self) -> Iterator[str]:
        """Steps into an object and yields its keys. After each key, the caller must take or skip its value."""
        self.step()
        while self.peek() != b"}":
            try:
                key = DECODER.decode(decoded(self._match(_KEY, "a key")[1]))
            except json.JSONDecodeError:
                raise self.broken("expected a key") from None
            self.peek()
            yield key
        self.step()

    def find(self, wanted: str) -> None:
        """Steps into the object at the cursor, up to the value of the key `wanted`."""
        for key in self.enter():
            if key == wanted:
                return
            self.skip()
        raise self.broken(f"expected the key {wanted!r}")

    def sample(self, max_bytes: int) -> Sample:
        """Parses the object or array at the cursor, or its first `max_bytes`. The cursor does not move."""
        size = _FIRST_LOOK_BYTES
        while True:
            data = self.ahead(size)
            found = scan(data, b",:")
            end = first_true(found.depth <= 0)
            if end < len(found.depth):
                whole = int(found.offsets[end]) + 1
                return Sample(parsed_or_none(decoded(data[:whole])), whole)
            if len(data) == size < max_bytes:
                size = min(8 * size, max_bytes)
            elif len(data) == size or not self._fill():
                return Sample(parsed_or_none(decoded(completed(data, found))), None)

    def ahead(self, size: int) -> bytes:
        """Up to `size` of the bytes at the cursor that have been read already."""
        return self._data[self._position : self._position + size]

    def has_more_after(self, size: int) -> bool:
        """Whether anything but spaces follows the next `size` bytes."""
        while _GAP.match(self._data, self._position + size).end() == len(self._data):  # type: ignore[union-attr]
            if not self._fill():
                return False
        return True

    def skip(self) -> None:
        """Steps over the value at the cursor."""
        if self.peek() not in (b"{", b"["):
            self._match(_SCALAR, "a value")
        elif not self._take_value()[1]:
            raise self.broken("a value has no end")

    def _take_value(self, repairs_quotes: bool = False) -> tuple[bytes, bool]:
        """Steps over one value, valid or not. Returns its bytes, and whether it ended before the file did.

        The value ends with its closing bracket, or before a comma, line feed or closing bracket that lies outside it.
        Of a value that is too long for a row, only the start is returned.
        """
        taken = bytearray()
        depth = 0
        carry = b""  # an open quote and an open escape from the last window, which the next scan starts with
        size = _FIRST_LOOK_BYTES
        while self._position < len(self._data) or self._fill():
            window = self.ahead(size)
            data = carry + window
            found = scan(data, b",", repairs_quotes=repairs_quotes)
            end = first_true(found.depth <= -depth)
            has_ended = end < len(found.depth)
            if has_ended:
                closes_value = found.steps[end] < 0 and found.depth[end] == -depth
                window = window[: max(found.offsets[end] + closes_value - len(carry), 0 if taken else 1)]
            self.step(len(window))
            if not is_longer_than(MAX_ROW_LENGTH, taken):
                taken += window
            if has_ended:
                return bytes(taken), True
            depth += int(found.steps.sum())
            carry = b'"' * found.ends_in_string + b"\\" * ((len(data) - len(data.rstrip(b"\\"))) % 2)
            size = 8 * len(window)
        return bytes(taken), False

    def _take_valid_value(self) -> bytes | None:
        """Steps over one value if Python's parser accepts it, as it does one with a line feed in a string."""
        self._text = self._text or self._data[self._position :].decode("latin-1")
        start = self._position - (len(self._data) - len(self._text))
        try:
            end = _END_OF_VALUE.match(self._text, DECODER.raw_decode(self._text, start)[1])
        except (ValueError, RecursionError):
            return None
        value = end and self.ahead(end.end() - start)
        self.step(len(value or b""))
        return value

    def remaining_rows(self) -> Iterator[Values]:
        """Yields the rest of the file as rows: the items of its arrays, and any other value as one row.

        One scan finds a block's rows up to the first irregular one, and the others are taken one by one. So unlike
        in `members`, a broken value costs only its own row.
        """
        count = 0
        in_array = False
        scanned = None
        while character := self.peek():
            if character == (b"]" if in_array else b"["):
                in_array = not in_array
                self.step()
                continue
            starts = ends = np.zeros(0, np.int64)
            if scanned is not self._data:
                scanned = self._data
                starts, ends = _regular_values(np.frombuffer(scanned, np.uint8)[self._position :], in_array)
            if len(ends):
                data = self.ahead(int(ends[-1]))
                self.step(len(data))
            else:
                data = self._take_valid_value() or self._take_value(repairs_quotes=True)[0]
                starts, ends = np.array([0]), np.array([len(data)])
            yield Values(data, starts, ends, np.arange(len(starts)) + count + 1)
            count += len(starts)
        if in_array:
            yield Values(b"", np.array([0]), np.array([0]), np.array([count + 1]), is_cut_off=True)

    def members(self, block_bytes: Callable[[], int]) -> Iterator[Values]:
        """Steps through the object or array at the cursor, and yields its members as rows, a block at a time."""
        is_object = self.peek() == b"{"
        self.step()
        size = block_bytes()
        while True:
            if len(self._data) - self._position < size:
                self._fill()
            data = self.ahead(size)
            found = scan(data, b",:")
            last = first_true(found.depth < 0)
            has_ended = last < len(found.depth)
            is_outermost = found.depth[:last] == 0
            ends = found.offsets[:last][is_outermost & (found.characters[:last] == COMMA)]
            if has_ended:
                ends = np.append(ends, found.offsets[last])
            if len(ends):
                colons = found.offsets[:last][is_outermost & (found.characters[:last] == COLON)]
                self.step(int(ends[-1]) + 1)
                yield from self._values(data[: ends[-1] + 1], ends, colons[colons < ends[-1]] if is_object else None)
                if has_ended:
                    return
                size = block_bytes()
                continue
            size *= 2
            if is_longer_than(MAX_ROW_LENGTH, data):
                raise self.broken(ROW_TOO_LONG)
            if len(data) == len(self._data) - self._position and not self._fill():
                cut_off = self._data[self._position :].strip()
                self._position = len(self._data)
                yield Values(cut_off, np.array([0]), np.array([len(cut_off)]), np.array([self.rows + 1]), True)
                return

    def _values(self, data: bytes, ends: np.ndarray, colons: np.ndarray | None) -> Iterator[Values]:
        """Yields the members that end at `ends`, which are the offsets of commas or of the closing bracket."""
        array = np.frombuffer(data, np.uint8)
        starts = _trimmed(array, np.append(0, ends[:-1] + 1), 1)
        is_filled = starts < ends
        starts = starts[is_filled]
        ends = _trimmed(array, ends[is_filled] - 1, -1) + 1
        key_offsets = None
        if colons is not None:
            if len(colons) != len(starts) or not ((starts < colons) & (colons < ends - 1)).all():
                raise self.broken("a member of an object is not a key, a colon and a value")
            key_offsets = np.stack([starts, colons])
            starts = _trimmed(array, colons + 1, 1)
        if len(starts):
            numbers = np.arange(len(starts)) + self.rows + 1
            self.rows += len(starts)
            yield Values(data, starts, ends, numbers, key_offsets=key_offsets)
