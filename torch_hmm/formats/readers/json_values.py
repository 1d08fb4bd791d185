"""Finds where each value of a JSON file starts and ends, without parsing it."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from torch_hmm.columns.arrays import ranges
from torch_hmm.formats.text_stream import LINE_FEED, MAX_ROW_LENGTH, is_past, line_ends, whole_lines

DECODER = json.JSONDecoder(strict=False)

_QUOTE, _BACKSLASH, _OPEN, _CLOSE = b'"\\{}'
_TO_BRACE = 0x20  # this bit makes a brace of a square bracket
_BYTES_AT_ONCE = 1 << 17  # so that the masks stay in the cache
_GAP = re.compile(rb"(?:[\s,]|\xef\xbb\xbf)*")
_IS_GAP = np.isin(np.arange(256), list(b" \t\n,"))
_STRUCTURE = re.compile(rb'\\.?|["\[\]{},\n]')


class Values(NamedTuple):
    """JSON values, each of which is one row. They may be broken."""

    data: bytes
    starts: np.ndarray  # [values]: indices into `data`
    ends: np.ndarray
    numbers: np.ndarray  # [values], from 1: a line of the file, or an index among its values
    is_cut_off: bool = False  # the file ends after these, inside its array
    key_offsets: np.ndarray | None = None  # [2, values]: the start and end of each one's key in an object

    def texts(self) -> Iterator[bytes]:
        return (self.data[start:end] for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True))


def line_values(blocks: Iterable[bytes]) -> Iterator[Values]:
    """JSON Lines: each line that is not empty."""
    number = 1
    for block in whole_lines(blocks, MAX_ROW_LENGTH):
        ends = line_ends(block)
        starts = np.append(0, ends[:-1] + 1)
        filled = (ends > starts).nonzero()[0]
        if len(filled):
            yield Values(block, starts[filled], ends[filled], filled + number)
        number += len(ends)


def _is_sign(data: np.ndarray, also: bytes) -> np.ndarray:
    is_bracket_or_backslash = (data | _TO_BRACE) - np.uint8(_OPEN) <= _CLOSE - _OPEN  # and a bar, which does no harm
    is_sign = is_bracket_or_backslash | (data == _QUOTE) | (data == LINE_FEED)
    for sign in also:
        is_sign |= data == sign
    return is_sign


def signs_in(data: np.ndarray, also: bytes = b"") -> np.ndarray:
    """The indices of the quotes, brackets, line feeds and bytes of `also`, less those that are escaped."""
    stretches = range(0, len(data), _BYTES_AT_ONCE)
    indices = np.concatenate([_is_sign(data[at : at + _BYTES_AT_ONCE], also).nonzero()[0] + at for at in stretches])
    backslashes = indices[data.take(indices) == _BACKSLASH]
    # In a row of backslashes, the first, third and so on are escapes.
    starts_row = np.diff(backslashes, prepend=-2) > 1
    row_start = np.maximum.accumulate(np.where(starts_row, backslashes, 0))
    escaped = backslashes[(backslashes - row_start) % 2 == 0] + 1
    following = data.take(escaped, mode="clip")
    escaped = escaped[_is_sign(following, also) & (following != LINE_FEED) & (escaped < len(data))]
    return np.delete(indices, indices.searchsorted(escaped)) if len(escaped) else indices


def before_first(flags: np.ndarray) -> int:
    return int(flags.argmax()) if flags.any() else len(flags)


def _regular_values(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the objects, arrays and strings that `data` starts with, up to anything else."""
    indices = signs_in(data)
    signs = data.take(indices)
    is_quote = signs == _QUOTE
    in_string = np.logical_xor.accumulate(is_quote)  # after each sign
    if data[0] != _QUOTE:  # then no value here is a string, and quotes have told all that they can
        left = (~is_quote & (~in_string | (signs == LINE_FEED))).nonzero()[0]
        indices, signs, is_quote, in_string = (each.take(left) for each in (indices, signs, is_quote, in_string))
    folded = signs | _TO_BRACE
    # A string counts as one more level, so that one outside all brackets is a value too.
    is_start = np.where(is_quote, in_string, (folded == _OPEN) & ~in_string)
    closes = (is_quote | (folded == _CLOSE)) & ~in_string
    depth = (is_start.view(np.int8) - closes.view(np.int8)).cumsum(dtype=np.int32)

    count = before_first((depth < 0) | (in_string & (signs == LINE_FEED)))
    ends = indices[(closes & (depth == 0))[:count].nonzero()] + 1
    starts = indices[(is_start & (depth == 1))[:count].nonzero()][: len(ends)]

    gap_starts = np.append(0, ends)[: len(ends)]
    gaps = ranges(gap_starts, starts - gap_starts)
    others = gaps[~_IS_GAP[data[gaps]]]
    count = int(starts.searchsorted(others[0])) if len(others) else len(starts)
    return starts[:count], ends[:count]


class _Stream:
    """An index into blocks of bytes, with no more than one block and one value in memory."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = iter(blocks)
        self._refill_with(b"")

    def _refill_with(self, block: bytes) -> bool:
        self._data = block
        self._position = 0
        self._is_scanned = False
        self._text: str | None = None  # the block from `_text_start` on
        self._text_start = 0
        return bool(block)

    def _refill(self) -> bool:
        return self._refill_with(next(self._blocks, b""))

    def next_sign(self) -> bytes:
        """The first byte of what comes next, past spaces and commas. It is empty at the end."""
        while True:
            self._position = _GAP.match(self._data, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._data) or not self._refill():
                return self._data[self._position : self._position + 1]

    def skip_sign(self) -> None:
        self._position += 1

    def values(self, in_array: bool) -> tuple[bytes, np.ndarray, np.ndarray]:
        """One or more values from here: their bytes, and their starts and ends in those."""
        if not self._is_scanned:
            self._is_scanned = True
            first = self._position
            data = np.frombuffer(self._data, np.uint8)[first:]
            starts, ends = _regular_values(data)
            if not in_array:  # an array out here is no row, but holds rows
                count = before_first(data[starts] == ord("["))
                starts, ends = starts[:count], ends[:count]
            if len(ends):
                self._position += int(ends[-1])
                return self._data[first : self._position], starts, ends
        value = self._valid_value() or self._to_end_of_value()
        return value, np.array([0]), np.array([len(value)])

    def _valid_value(self) -> bytes | None:
        """Python's parser finds the end of a valid value, also of one with a line feed in a string."""
        if self._text is None:
            self._text_start = self._position
            self._text = self._data[self._position :].decode("latin-1")  # one character a byte, so that indices agree
        try:
            _, end = DECODER.raw_decode(self._text, self._position - self._text_start)
        except (ValueError, RecursionError):
            return None
        if end == len(self._text) or self._text[end - 1] not in '"]}':
            return None
        start = self._position
        self._position = self._text_start + end
        return self._data[start : self._position]

    def _to_end_of_value(self) -> bytes:
        """For a value that is broken, or that runs past this block: follow its quotes and brackets."""
        taken = b""
        depth = 0
        in_string = False
        is_escaped = False  # the last block ended with a backslash
        while True:
            start = self._position
            end = None
            matches = _STRUCTURE.finditer(self._data, start + is_escaped)
            is_escaped = False
            for match in matches:
                sign = match[0]
                if sign == b'"' or (sign == b"\n" and in_string):  # no string holds a line end, so its quote is lost
                    in_string = not in_string
                elif sign == b"\\":
                    is_escaped = match.end() == len(self._data)
                elif not in_string and len(sign) == 1:
                    depth += (sign in b"[{") - (sign in b"]}")
                    if depth <= 0:
                        closes_own = depth == 0 and sign in b"]}"
                        is_all_of_it = not taken and match.start() == start
                        end = match.end() if closes_own or is_all_of_it else match.start()
                        break
            if not is_past(MAX_ROW_LENGTH, taken):
                taken += self._data[start:end]
            if end is not None:
                self._position = end
                return taken
            if not self._refill():
                return taken


def array_values(blocks: Iterable[bytes]) -> Iterator[Values]:
    """The items of an array, or values one after another."""
    stream = _Stream(blocks)
    count = 0
    in_array = False
    while sign := stream.next_sign():
        if sign == (b"]" if in_array else b"["):
            in_array = not in_array
            stream.skip_sign()
            continue
        data, starts, ends = stream.values(in_array)
        yield Values(data, starts, ends, np.arange(len(starts)) + count + 1)
        count += len(starts)
    if in_array:
        yield Values(b"", np.array([0]), np.array([0]), np.array([count + 1]), is_cut_off=True)


def _joined(runs: list[Values]) -> Values:
    if len(runs) == 1:
        return runs[0]
    offsets = np.cumsum([0, *(len(run.data) + 1 for run in runs[:-1])])
    return Values(
        b"\n".join(run.data for run in runs),
        np.concatenate([run.starts + offset for run, offset in zip(runs, offsets, strict=True)]),
        np.concatenate([run.ends + offset for run, offset in zip(runs, offsets, strict=True)]),
        np.concatenate([run.numbers for run in runs]),
        runs[-1].is_cut_off,
    )


def gathered(runs: Iterable[Values], min_bytes: int) -> Iterator[Values]:
    """Short runs of values joined to those after them."""
    waiting = []
    size = 0
    for run in runs:
        waiting.append(run)
        size += len(run.data)
        if size >= min_bytes:
            yield _joined(waiting)
            waiting = []
            size = 0
    if waiting:
        yield _joined(waiting)
