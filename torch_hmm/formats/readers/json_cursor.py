"""An index into a JSON document of any size, from which to look ahead, step in, or take the members as rows."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import decoded
from torch_hmm.formats.readers.json_values import DECODER, Values, before_first, signs_in
from torch_hmm.formats.text_stream import MAX_ROW_LENGTH, ROW_TOO_LONG, is_past

_QUOTE, _COMMA, _COLON, _OPEN, _CLOSE = b'",:{}'
_TO_BRACE = 0x20  # this bit makes a brace of a square bracket
_SPACES = re.compile(rb"[\s,]*")
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n"))
_KEY = re.compile(rb'("(?:[^"\\]|\\.)*")\s*:', re.DOTALL)
_SCALAR = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"|[^\s,\]}"][^\s,\]}]*(?=[\s,\]}])', re.DOTALL)
_FIRST_LOOK_BYTES = 4096


class _Structure(NamedTuple):
    """The brackets, commas and colons of some bytes that are outside strings. Each member is [signs]."""

    indices: np.ndarray
    signs: np.ndarray
    depth: np.ndarray  # after each sign


def _structure(data: bytes, depth_before: int = 0) -> _Structure:
    array = np.frombuffer(data, np.uint8)
    indices = signs_in(array, b",:") if data else np.zeros(0, np.int64)
    signs = array.take(indices)
    is_quote = signs == _QUOTE
    outside = (~(np.logical_xor.accumulate(is_quote) | is_quote) & ~_IS_SPACE.take(signs)).nonzero()[0]
    signs = signs.take(outside)
    folded = signs | _TO_BRACE
    steps = (folded == _OPEN).view(np.int8) - (folded == _CLOSE).view(np.int8)
    return _Structure(indices.take(outside), signs, steps.cumsum(dtype=np.int32) + depth_before)


def _completed(data: bytes, found: _Structure) -> bytes:
    """The start of a value, cut after its last whole member and with its brackets closed."""
    may_cut = (found.signs != _COLON).nonzero()[0]
    last = may_cut[-1]
    closers = bytearray()
    for sign in found.signs[: last + 1][(found.signs[: last + 1] | _TO_BRACE) >= _OPEN].tolist():
        if sign | _TO_BRACE == _OPEN:
            closers.append(sign + _CLOSE - _OPEN)
        elif sign | _TO_BRACE == _CLOSE:
            closers.pop()
    return data[: found.indices[last] + (found.signs[last] != _COMMA)] + closers[::-1]


def _trimmed(data: np.ndarray, indices: np.ndarray, step: int) -> np.ndarray:
    """The indices moved past spaces, forwards or backwards."""
    indices = indices.copy()
    moving = np.arange(len(indices))
    while len(moving := moving[_IS_SPACE[data[indices[moving]]]]):
        indices[moving] += step
    return indices


class Sample(NamedTuple):
    value: Any  # None if it is not valid JSON
    size: int | None  # in bytes; None if the value goes on, and this is only its start


class Cursor:
    def __init__(self, blocks: Iterable[bytes], name: str) -> None:
        self._blocks = iter(blocks)
        self._name = name
        self._data = b""
        self._position = 0
        self.rows = 0  # that `members` has given

    def _fill(self) -> bool:
        """Add a block to what is left. False at the end of the file."""
        block = next(self._blocks, b"")
        self._data = self._data[self._position :] + block
        self._position = 0
        return bool(block)

    def rest(self) -> Iterator[bytes]:
        """All that is left, for another reader."""
        if self._data[self._position :]:
            yield self._data[self._position :]
        yield from self._blocks

    def broken(self, problem: str) -> InputError:
        return InputError(f"{self._name} is not valid JSON after row {self.rows}: {problem}")

    def next_sign(self) -> bytes:
        """The first byte of what comes next, past spaces and commas. It is empty at the end."""
        while True:
            self._position = _SPACES.match(self._data, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._data) or not self._fill():
                return self._data[self._position : self._position + 1]

    def step(self, size: int = 1) -> None:
        self._position += size

    def _match(self, pattern: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        while not (match := pattern.match(self._data, self._position)):
            if is_past(MAX_ROW_LENGTH, self._data[self._position :]) or not self._fill():
                raise self.broken(f"expected {what}")
        self._position = match.end()
        return match

    def enter(self) -> Iterator[str]:
        """Steps into an object. After each key, the caller must take or skip its value."""
        self.step()
        while self.next_sign() != b"}":
            try:
                key = DECODER.decode(decoded(self._match(_KEY, "a key")[1]))
            except json.JSONDecodeError:
                raise self.broken("expected a key") from None
            self.next_sign()
            yield key
        self.step()

    def sample(self, max_bytes: int) -> Sample:
        """The object or array that starts here, or about `max_bytes` of it. The cursor stays."""
        size = _FIRST_LOOK_BYTES
        while True:
            data = self._data[self._position : self._position + size]
            found = _structure(data)
            end = before_first(found.depth <= 0)
            if end < len(found.depth):
                whole = int(found.indices[end]) + 1
                return Sample(_loaded(data[:whole]), whole)
            if len(data) == size < max_bytes:
                size = min(8 * size, max_bytes)
            elif len(data) == size or not self._fill():
                return Sample(_loaded(_completed(data, found)), None)

    def ahead(self, size: int) -> bytes:
        """The next bytes, which a sample has shown to be there."""
        return self._data[self._position : self._position + size]

    def has_more_after(self, size: int) -> bool:
        """Whether anything but spaces follows the next `size` bytes."""
        while _SPACES.match(self._data, self._position + size).end() == len(self._data):  # type: ignore[union-attr]
            if not self._fill():
                return False
        return True

    def skip(self) -> None:
        """Steps over the value that starts here."""
        if self.next_sign() not in (b"{", b"["):
            self._match(_SCALAR, "a value")
        elif size := self.sample(_FIRST_LOOK_BYTES).size:
            self.step(size)
        else:
            self._skip_large()

    def _skip_large(self) -> None:
        depth = 0
        while True:
            found = _structure(self._data[self._position :], depth)
            end = before_first(found.depth <= 0)
            if end < len(found.depth):
                self.step(int(found.indices[end]) + 1)
                return
            if len(found.depth):
                depth = int(found.depth[-1])
                self.step(int(found.indices[-1]) + 1)
            if is_past(MAX_ROW_LENGTH, self._data[self._position :]) or not self._fill():
                raise self.broken("a value has no end")

    def members(self, block_bytes: Callable[[], int]) -> Iterator[Values]:
        """Steps through the object or array that starts here, and gives its members a block at a time."""
        is_object = self.next_sign() == b"{"
        self.step()
        size = block_bytes()
        while True:
            if len(self._data) - self._position < size:
                self._fill()
            data = self._data[self._position : self._position + size]
            found = _structure(data)
            last = before_first(found.depth < 0)
            has_ended = last < len(found.depth)
            is_outermost = found.depth[:last] == 0
            ends = found.indices[:last][is_outermost & (found.signs[:last] == _COMMA)]
            if has_ended:
                ends = np.append(ends, found.indices[last])
            if len(ends):
                colons = found.indices[:last][is_outermost & (found.signs[:last] == _COLON)]
                self.step(int(ends[-1]) + 1)
                yield from self._values(data[: ends[-1] + 1], ends, colons[colons < ends[-1]] if is_object else None)
            if has_ended:
                return
            size = block_bytes() if len(ends) else 2 * size
            if len(ends):
                continue
            if is_past(MAX_ROW_LENGTH, data):
                raise self.broken(ROW_TOO_LONG)
            if len(data) == len(self._data) - self._position and not self._fill():
                cut_off = self._data[self._position :].strip()
                self._position = len(self._data)
                yield Values(cut_off, np.array([0]), np.array([len(cut_off)]), np.array([self.rows + 1]), True)
                return

    def _values(self, data: bytes, ends: np.ndarray, colons: np.ndarray | None) -> Iterator[Values]:
        """The members that end at `ends`, which are commas or the closing bracket."""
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


def _loaded(data: bytes) -> Any:
    try:
        return DECODER.decode(decoded(bytes(data)))
    except (ValueError, RecursionError):
        return None
