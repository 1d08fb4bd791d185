"""A bounded store of the records of lines, looked up a whole chunk at a time. A hash finds a candidate, and the line's
bytes then decide whether it is the same line.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_hmm.columns import arrays
from torch_hmm.text.hashing import BASE

MAX_BYTES = 96_000_000
_BYTES_PER_ENTRY = 16  # its hash and its row
_SEGMENT_BYTES = 6_000_000  # a smaller segment is copied to grow it, and a larger one never again
_PROBES = 6  # words of eight bytes that are hashed, spread evenly over a line
_KEY = "(line)"


def line_hashes(lines: pa.Array) -> np.ndarray:
    """[lines] int64. Lines of over 48 bytes that differ only between the probes share one, which costs only time."""
    data, offsets = arrays.bytes_of(lines)
    words = np.ndarray(len(data) + 1, "<i8", np.append(data, np.zeros(8, np.uint8)), strides=1)  # one at each byte
    hashes = np.diff(offsets)
    spare = np.maximum(hashes - 8, 0)
    own_bytes = np.where(hashes < 8, (1 << 8 * np.minimum(hashes, 7)) - 1, -1)  # a mask, for a line shorter than a word
    for probe in range(_PROBES):
        hashes = (hashes ^ words[offsets[:-1] + spare * probe // (_PROBES - 1)] & own_bytes) * BASE
        hashes ^= hashes >> 32
    return hashes


class RecordStore:
    """It never changes a stored record. Make a new one once it `is_full`."""

    def __init__(self) -> None:
        self._hashes = np.array([2**63 - 1])  # sorted. The last is no line's, and ends every search
        self._rows = np.array([-1])  # of each hash, counted through the segments
        self._segments: list[pa.Table] = []
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        return self._bytes > MAX_BYTES

    def add(self, lines: pa.Array, hashes: np.ndarray, records: pa.Table) -> None:
        order = hashes.argsort()
        indices = self._hashes.searchsorted(hashes[order])
        self._hashes = np.insert(self._hashes, indices, hashes[order])
        self._rows = np.insert(self._rows, indices, order + len(self._rows) - 1)
        records = records.append_column(_KEY, lines)
        self._bytes += records.nbytes + _BYTES_PER_ENTRY * len(lines)
        if self._segments and self._segments[-1].nbytes < _SEGMENT_BYTES:
            records = pa.concat_tables([self._segments.pop(), records])
        self._segments.append(records.combine_chunks())

    def find(self, lines: pa.Array, hashes: np.ndarray) -> tuple[list[pa.Table], np.ndarray]:
        """Some stored records, in several tables, and each line's row among them or else -1."""
        order = hashes.argsort()
        indices = self._hashes.searchsorted(hashes[order])
        is_candidate = (self._hashes[indices] == hashes[order]) & (self._rows[indices] >= 0)
        candidates, rows = order[is_candidate], self._rows[indices[is_candidate]]
        by_row = rows.argsort()
        candidates, rows = candidates[by_row], rows[by_row]
        found = np.full(len(lines), -1)
        if not len(rows):
            return [], found

        offsets = np.cumsum([0, *map(len, self._segments)])
        by_segment = zip(self._segments, offsets, np.split(rows, rows.searchsorted(offsets[1:-1])), strict=False)
        tables = [segment.take(arrays.number_column(some - first)) for segment, first, some in by_segment if len(some)]
        is_same = pc.equal(pa.concat_tables(tables)[_KEY], arrays.take(lines, candidates))
        (same,) = arrays.numbers_of(arrays.whole(is_same.cast(pa.int8())), np.int8).nonzero()
        found[candidates[same]] = same
        return [table.drop_columns(_KEY) for table in tables], found
