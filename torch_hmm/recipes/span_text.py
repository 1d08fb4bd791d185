"""The text of spans, as slices of their lines' bytes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import bytes_of
from torch_hmm.columns.slices import Pool, Slices
from torch_hmm.core.lazy import cached_property
from torch_hmm.text.characters import IGNORED
from torch_hmm.text.lines import Joined, code_points
from torch_hmm.text.tokens import Tokenizer

_SPACE = ord(" ")
_MARKUP_SIGNS = b"<&]"
_DELETE = b"\x7f"
_COMPOSING = [(0x1100, 0x11FF), (0x3099, 0x309A)]  # Hangul in parts, and the voicing marks of kana
_FIRST_ASTRAL = 0x10000


class HostSpans(NamedTuple):
    """Stretches of a chunk's lines, in order. Each member is [spans]."""

    line: np.ndarray
    start: np.ndarray  # code points into the line
    end: np.ndarray

    def take(self, index: np.ndarray) -> "HostSpans":
        return HostSpans(self.line[index], self.start[index], self.end[index])


class SpanText:
    """A chunk's lines, joined for the tokenizer, and the way back from its offsets to their bytes."""

    def __init__(self, lines: pa.Array, tokenizer: Tokenizer) -> None:
        self._tokenizer = tokenizer
        data, bounds = bytes_of(lines)
        self._byte_starts = bounds + np.arange(1, len(bounds) + 1)  # [lines + 1], with a line feed before each line
        self.pool = Pool(4 * len(data) + 1024)  # with room for what the fields make of the lines
        joined = self.pool.join([b"\n", self.pool.add_column(lines)], len(lines))
        self.pool.add(b"\n")
        self._first_byte = int(joined.bounds[0])
        self._bytes = self.pool.data[self._first_byte : joined.bounds[-1] + 1]

        # Most characters are one byte, so offsets are converted by counting the other bytes before them.
        self._trailing = (self._bytes.view(np.int8) < -64).nonzero()[0]  # UTF-8's 10xxxxxx
        self._characters_before_trailing = self._trailing - np.arange(len(self._trailing))
        starts = self._byte_starts - self._trailing.searchsorted(self._byte_starts)
        self.joined = Joined(str(self._bytes.data, "utf-8", "surrogatepass"), starts)

    def _bytes_before(self, characters: np.ndarray) -> np.ndarray:
        """Where characters of the joined text start in its bytes."""
        if not len(self._trailing):
            return characters
        return characters + self._characters_before_trailing.searchsorted(characters, "right")

    @cached_property
    def _dirt(self) -> np.ndarray:
        """The bytes at which `Tokenizer.plain` may change something, in order, and then one past the end."""
        data = self._bytes
        is_dirt = data < _SPACE
        is_dirt[self._byte_starts - 1] = False
        for sign in _MARKUP_SIGNS + _DELETE:
            is_dirt |= data == sign
        is_space = data == _SPACE
        is_dirt[1:] |= is_space[1:] & is_space[:-1]
        if len(self._trailing):
            beyond_ascii = (data > 0x7F).nonzero()[0]
            codes = code_points(str(data[beyond_ascii].data, "utf-8", "surrogatepass"))
            is_dirt[beyond_ascii[data[beyond_ascii] >= 0xC0]] = self._may_change(codes)
        return np.append(is_dirt.nonzero()[0], len(data))

    def _may_change(self, codes: np.ndarray) -> np.ndarray:
        """For characters beyond ASCII: all but the letters and signs that stay as they are."""
        kinds = self._tokenizer.characters.host_kinds[codes]
        may_change = (codes >= _FIRST_ASTRAL) | (kinds == 0) | (kinds == IGNORED)
        for first, last in _COMPOSING:
            may_change |= (codes >= first) & (codes <= last)
        return may_change

    def plain(self, spans: HostSpans) -> Slices:
        """Each span's text in the pool, without markup or invisible characters."""
        line_start = self.joined.starts[spans.line]
        start = self._bytes_before(line_start + spans.start)
        end = self._bytes_before(line_start + spans.end)
        slices = Slices(start + self._first_byte, end - start)
        if len(self._dirt) == 1:
            return slices
        dirty = (self._dirt[self._dirt.searchsorted(start)] < end).nonzero()[0]
        places = zip(start[dirty].tolist(), end[dirty].tolist(), strict=True)
        texts = [str(self._bytes.data[first:stop], "utf-8", "surrogatepass") for first, stop in places]
        cleaned = {text: self._tokenizer.plain(text).encode("utf-8", "surrogatepass") for text in set(texts)}
        slices.put(dirty, self.pool.add_strings([cleaned[text] for text in texts]))
        return slices
