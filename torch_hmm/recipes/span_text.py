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

_LINE_FEED, _SPACE = b"\n "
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
        is_text = np.ones(self._byte_starts[-1], bool)
        is_text[self._byte_starts - 1] = False
        self._bytes = np.full(len(is_text), _LINE_FEED, np.uint8)
        self._bytes[is_text] = data

        # Most characters are one byte, so offsets are converted by counting the other bytes before them.
        self._trailing = (self._bytes.view(np.int8) < -64).nonzero()[0]  # UTF-8's 10xxxxxx
        starts = self._byte_starts - self._trailing.searchsorted(self._byte_starts)
        self.joined = Joined(str(self._bytes.data, "utf-8", "surrogatepass"), starts)

    @cached_property
    def pool(self) -> Pool:
        """It starts with the joined lines, and has room for what the fields make of them."""
        pool = Pool(4 * len(self._bytes) + 1024)
        pool.add(self._bytes)
        return pool

    @cached_property
    def _byte_of(self) -> np.ndarray:
        """[characters]: where each character of the joined text starts in its bytes."""
        return (self._bytes.view(np.int8) >= -64).nonzero()[0]

    def raw(self, spans: HostSpans) -> Slices:
        """Each span's text, as it is in the line."""
        line_start = self.joined.starts[spans.line]
        start = line_start + spans.start
        end = line_start + spans.end
        if len(self._trailing):
            start = self._byte_of[start]
            end = self._byte_of[end]
        return Slices(start, end - start)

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
        """Each span's text, without markup or invisible characters."""
        slices = self.raw(spans)
        if len(self._dirt) == 1:
            return slices
        next_dirt = self._dirt[self._dirt.searchsorted(slices.start)]
        dirty = (next_dirt < slices.start + slices.length).nonzero()[0]
        places = zip(slices.start[dirty].tolist(), slices.length[dirty].tolist(), strict=True)
        texts = [self._bytes[start : start + length].tobytes() for start, length in places]
        cleaned = {text: plain_bytes(text, self._tokenizer).encode("utf-8", "surrogatepass") for text in set(texts)}
        slices.put(dirty, self.pool.add_strings([cleaned[text] for text in texts]))
        return slices


def plain_bytes(text: bytes, tokenizer: Tokenizer) -> str:
    """`Tokenizer.plain` for a slice of a column."""
    return tokenizer.plain(text.decode("utf-8", "surrogatepass"))
