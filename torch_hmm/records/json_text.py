"""A batch's text as the inside of JSON strings, with the byte at which each code point starts."""

import json
import re
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from torch_hmm.records.strings import Pool, Strings, Table
from torch_hmm.text.characters import IGNORED
from torch_hmm.text.lines import Joined
from torch_hmm.text.tokens import Tokenizer

# JSON itself only asks for the first range. The others upset terminals, or programs that split lines.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), allow_nan=False, default=str)
_ASTRAL = 0x10000
_ESCAPED = len(r"\u0000")
_DIRTY = 8  # a bit above any width


def _escape_controls(text: str) -> bytes:
    if not text.isprintable():
        text = _CONTROLS.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return text.encode()


def _escape_quotes(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


def escape(text: str) -> bytes:
    return _escape_controls(_escape_quotes(text))


def unescape(inside: bytes) -> str:
    return json.loads(b'"%b"' % inside) if b"\\" in inside else inside.decode()


def dumps(value: Any) -> bytes:
    return _escape_controls(_ENCODER.encode(value))


def dumps_any(value: Any) -> bytes:
    """For a user's own cells: a date or the like becomes its text, and a NaN becomes null."""
    try:
        return dumps(value)
    except ValueError:
        return dumps(json.loads(json.dumps(value, default=str), parse_constant=lambda _: None))


def parse_records(json_lines: bytes | memoryview) -> list[dict[str, Any]]:
    return json.loads("[" + str(json_lines[:-1], "utf-8").replace("\n", ",") + "]")


@cache
def _widths() -> np.ndarray:
    """The bytes that each code point takes, up to the first astral one, which stands for them all."""
    widths = np.repeat([1, 2, 3, 4], [0x80, 0x800 - 0x80, _ASTRAL - 0x800, 1])
    widths[[ord('"'), ord("\\")]] = 2
    widths[:0x20] = widths[0x7F:0xA0] = widths[0x2028:0x202A] = widths[0xD800:0xE000] = _ESCAPED
    return widths


def costs(tokenizer: Tokenizer) -> np.ndarray:
    """`_widths`, plus a mark on each character that `tokenizer.plain` may change."""
    kinds = tokenizer.characters.host_kinds[: _ASTRAL + 1]
    dirty = (kinds == 0) | (kinds == IGNORED) | (_widths() == _ESCAPED)
    dirty[[ord("<"), ord("&"), ord("]"), 0x3099, 0x309A, _ASTRAL]] = True
    dirty[0x1100:0x1200] = True  # Hangul in parts; the two above are kana's voicing marks
    dirty[ord(" ")] = False
    return (_widths() + dirty * _DIRTY).astype(np.uint8)


class HostSpans(NamedTuple):
    """The spans of a batch in order, as arrays [spans]."""

    line: np.ndarray
    start: np.ndarray
    end: np.ndarray
    label: np.ndarray

    def take(self, index: np.ndarray) -> "HostSpans":
        return HostSpans(*(column[index] for column in self))


class JsonText:
    def __init__(self, lines: Joined, tokenizer: Tokenizer, costs: np.ndarray) -> None:
        self.text, self.line_starts, self.tokenizer = lines.text, lines.starts, tokenizer
        self.rows, codes = len(lines), lines.codes
        cost = costs.take(codes, mode="clip")
        cost[lines.starts - 1] = 1  # a line feed between lines stays as it is, and is never copied
        space = codes == ord(" ")
        cost[1:] |= (space[1:] & space[:-1]).view(np.uint8) * _DIRTY
        self._dirty = (cost >= _DIRTY).nonzero()[0]
        controls = self._dirty[cost[self._dirty] == _DIRTY + _ESCAPED]
        self._bytes_before: np.ndarray = np.zeros(
            len(codes) + 1, np.int32 if len(codes) * _ESCAPED < 2**31 else np.int64
        )
        self._bytes_before[1:] = cost & (_DIRTY - 1)
        torch.from_numpy(self._bytes_before).cumsum_(0)

        self.pool = Pool(3 * len(codes) + 1000 * self.rows + 16384)
        for before, control in pairwise([-1, *controls.tolist(), len(codes)]):
            self.pool.add(_escape_quotes(self.text[before + 1 : control]).encode())
            self.pool.add(escape(self.text[control : control + 1]))

    def _between(self, first: np.ndarray, stop: np.ndarray) -> Strings:
        start = self._bytes_before.take(first).astype(np.int64)
        return Strings(start, self._bytes_before.take(stop) - start)

    def whole(self) -> Strings:
        return self._between(self.line_starts[:-1], self.line_starts[1:] - 1)

    def raw(self, spans: HostSpans) -> Strings:
        offset = self.line_starts[spans.line]
        return self._between(offset + spans.start, offset + spans.end)

    def plain(self, spans: HostSpans) -> Strings:
        """Each span's text, without markup or invisible characters."""
        offset = self.line_starts[spans.line]
        first, stop = offset + spans.start, offset + spans.end
        strings = self._between(first, stop)
        next_dirty = np.append(self._dirty, len(self.text))[self._dirty.searchsorted(first)]
        if len(dirty := (next_dirty < stop).nonzero()[0]):
            texts = [
                self.text[start:end] for start, end in zip(first[dirty].tolist(), stop[dirty].tolist(), strict=True)
            ]
            cleaned = {text: escape(self.tokenizer.plain(text)) for text in set(texts)}
            strings.put(dirty, self.pool.table(Table([cleaned[text] for text in texts])))
        return strings
