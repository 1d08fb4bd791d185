"""The text of spans, as slices of their lines' bytes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import bytes_of, owners
from torch_hmm.columns.slices import Pool, Slices
from torch_hmm.core.lazy import cached_property
from torch_hmm.text.characters import IGNORED
from torch_hmm.text.lines import Joined, code_points
from torch_hmm.text.tokens import Tokenizer

_SPACE = ord(" ")
_MARKUP_BYTES = b"<&]"
_COMPOSING = [(0x1100, 0x11FF), (0x3099, 0x309A)]  # Hangul in parts, and the voicing marks of kana
_FIRST_ASTRAL = 0x10000


class TextRanges(NamedTuple):
    """Ranges of characters in a batch's lines. Each member is [ranges]."""

    line: np.ndarray
    start: np.ndarray  # code points into the line
    end: np.ndarray

    def take(self, index: np.ndarray) -> "TextRanges":
        return TextRanges(self.line[index], self.start[index], self.end[index])

    def merged(self, *others: "TextRanges") -> "TextRanges":
        """These ranges, which are in order, and the `others`, sorted by line and start."""
        if not any(len(other.line) for other in others):
            return self
        every = TextRanges(*map(np.concatenate, zip(self, *others, strict=True)))
        return every.take((every.line << 32 | every.start).argsort(kind="stable"))


class SpanText:
    """A chunk's lines, joined for the tokenizer, and the way back from its offsets to their bytes."""

    def __init__(self, lines: pa.Array, tokenizer: Tokenizer) -> None:
        self._tokenizer = tokenizer
        data, offsets = bytes_of(lines)
        self._byte_starts = offsets + np.arange(1, len(offsets) + 1)  # [lines + 1], with a line feed before each line
        self.pool = Pool(4 * len(data) + 1024)  # with room for what the fields make of the lines
        joined = self.pool.join([b"\n", self.pool.add_column(lines)], len(lines))
        self.pool.add(b"\n")
        self._first_byte = int(joined.offsets[0])
        self._raw = self.pool.data[self._first_byte : joined.offsets[-1] + 1].tobytes()
        self._bytes = np.frombuffer(self._raw, np.uint8)

        # Most characters are one byte, so offsets are converted by counting the other bytes before them.
        self._trailing = (self._bytes.view(np.int8) < -64).nonzero()[0]  # UTF-8's 10xxxxxx
        self._characters_before_trailing = self._trailing - np.arange(len(self._trailing))
        starts = self._byte_starts - self._trailing.searchsorted(self._byte_starts)
        self.joined = Joined(self._raw.decode("utf-8", "surrogatepass"), starts)

    def _in_bytes(self, spans: TextRanges) -> tuple[np.ndarray, np.ndarray]:
        """Where the spans start and end in the joined text's bytes."""
        line_start = self._byte_starts[spans.line]
        start = line_start + spans.start
        end = line_start + spans.end
        if len(self._trailing):
            before_line = self._byte_starts - self.joined.starts  # [lines + 1]: trailing bytes
            beyond_ascii = (before_line[1:] > before_line[:-1])[spans.line].nonzero()[0]
            counted = before_line[spans.line[beyond_ascii]]
            for indices in (start, end):
                characters = indices[beyond_ascii] - counted
                indices[beyond_ascii] = characters + self._characters_before_trailing.searchsorted(characters, "right")
        return start, end

    @cached_property
    def _to_clean(self) -> np.ndarray:
        """The bytes at which `Tokenizer.plain` may change something, in order."""
        data = self._bytes
        may_change = data < _SPACE
        may_change[self._byte_starts - 1] = False
        read_as_spaces = (self._tokenizer.characters.host_kinds[_SPACE + 1 : 0x80] == 0).nonzero()[0] + _SPACE + 1
        for byte in (*_MARKUP_BYTES, *read_as_spaces.tolist()):
            if byte in self._raw:  # which is far quicker to ask than where
                may_change |= data == byte
        is_space = data == _SPACE
        may_change[1:] |= is_space[1:] & is_space[:-1]
        if len(self._trailing):
            beyond_ascii = (data > 0x7F).nonzero()[0]
            codes = code_points(str(data[beyond_ascii].data, "utf-8", "surrogatepass"))
            may_change[beyond_ascii[data[beyond_ascii] >= 0xC0]] = self._may_change(codes)
        return may_change.nonzero()[0]

    def _may_change(self, codes: np.ndarray) -> np.ndarray:
        """For characters beyond ASCII: all but the letters and punctuation that stay as they are."""
        kinds = self._tokenizer.characters.host_kinds[codes]
        may_change = (codes >= _FIRST_ASTRAL) | (kinds == 0) | (kinds == IGNORED)
        for first, last in _COMPOSING:
            may_change |= (codes >= first) & (codes <= last)
        return may_change

    def raw(self, spans: TextRanges) -> Slices:
        """Each span's text in the pool, as it is written."""
        start, end = self._in_bytes(spans)
        return Slices(start + self._first_byte, end - start)

    def strings(self, spans: TextRanges) -> list[str]:
        """Each span's text as it is written, in Python. This is for a few spans."""
        line_start = self.joined.starts[spans.line]
        return [
            self.joined.text[start:end]
            for start, end in zip(line_start + spans.start, line_start + spans.end, strict=True)
        ]

    def character_at(self, line: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The code point at each `offset` into its `line`. Past a line's end it is a line feed."""
        return self.joined.codes[self.joined.starts[line] + offset]

    def plain(self, spans: TextRanges) -> Slices:
        """Each span's text in the pool, without markup or invisible characters."""
        start, end = self._in_bytes(spans)
        slices = Slices(start + self._first_byte, end - start)
        if not len(self._to_clean):
            return slices
        needs_cleaning = np.zeros(len(self._byte_starts), bool)
        needs_cleaning[owners(self._to_clean, self._byte_starts)] = True
        maybe = needs_cleaning[spans.line].nonzero()[0]
        dirty = maybe[self._to_clean.searchsorted(start[maybe]) < self._to_clean.searchsorted(end[maybe])]
        indices = zip(start[dirty].tolist(), end[dirty].tolist(), strict=True)
        texts = [self._raw[first:stop].decode("utf-8", "surrogatepass") for first, stop in indices]
        cleaned = {text: self._tokenizer.plain(text).encode("utf-8", "surrogatepass") for text in set(texts)}
        slices.put(dirty, self.pool.add_strings([cleaned[text] for text in texts]))
        return slices
