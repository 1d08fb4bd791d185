"""Tags each distinct line once. Real corpora repeat: of 697,000 lines from real recipes, 28% are distinct.

A line's fields depend on its text alone, so a repeat can copy them. Lines are compared as bytes, never by a hash alone.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from itertools import compress, count, repeat

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.core.lazy import cached_property
from torch_hmm.formats.limits import CHUNK_LINES, chunk_ranges
from torch_hmm.tagger.fields import ITEM
from torch_hmm.tagger.labelling import Lines
from torch_hmm.tagger.selection import Selection

MIN_LINES = 256  # in a smaller chunk, looking for repeats costs more than it saves
MAX_BYTES = 96_000_000
_BYTES_PER_KEY = 150  # beside those of its text
_SEGMENT_BYTES = 6_000_000  # a smaller segment is copied to grow it, and a larger one never again
_WINDOW_CHUNKS = 6
_SEEN_SLOTS = 1 << 22
_SAMPLED = 16  # one distinct line in so many is used to estimate how many lines are repeats
_MIN_SAMPLE = 100
_MIN_REPEATS = 0.2  # the share from which the cache saves more than it costs


def _taken(table: pa.Table, rows: np.ndarray) -> pa.Table:
    return table.take(arrays.number_column(rows))


class RecordCache:
    """The records of recent lines. When it is full it starts again, and the common lines are back after one chunk.

    From then on it stores only the lines that come more than once, since most never come again.
    """

    def __init__(
        self,
        columns: Callable[[Lines], Iterable[pa.RecordBatch]],
        selection: Selection,
        max_lines: int,
        to_store: Callable[[pa.RecordBatch], pa.RecordBatch] | None = None,
    ) -> None:
        """`columns` makes the fields of `selection`, for up to `max_lines` lines at a time.

        `to_store` turns those into the columns that are copied, which must not be dictionaries.
        """
        self._columns = columns
        self._max_lines = max_lines
        # How many lines to give at once. Those that are new should still fill a batch, which has a fixed cost.
        self.window = max(max_lines, _WINDOW_CHUNKS * CHUNK_LINES)
        self._has_been_full = False
        self._to_store = to_store or (lambda records: records.cast(selection.schema))
        self._has_large_records = selection.paths > 0
        self._lock = threading.Lock()  # over the stored records, and never over the tagging
        self._clear()

    @cached_property
    def _seen(self) -> np.ndarray:
        """A few bits of the hash of each recent line. They only decide what is worth storing."""
        return np.zeros(_SEEN_SLOTS, np.uint16)

    def _clear(self) -> None:
        self._row_of_line: dict[bytes, int] = {}  # counted through the segments
        self._segments: list[pa.Table] = []
        self._bytes = 0

    def _stored(self, rows: np.ndarray) -> list[pa.Table]:
        """The records in these sorted `rows`."""
        offsets = np.cumsum([0, *map(len, self._segments)])
        by_segment = zip(self._segments, offsets, np.split(rows, rows.searchsorted(offsets[1:-1])), strict=False)
        return [_taken(segment, some - first) for segment, first, some in by_segment if len(some)]

    def _were_seen(self, lines: list[bytes]) -> np.ndarray:
        """[lines] bool: which of them probably came in an earlier chunk. All count as seen from now on."""
        hashes = np.fromiter(map(hash, lines), np.int64, len(lines))
        slots, marks = hashes % _SEEN_SLOTS, (hashes >> 32).astype(np.uint16)
        were_seen = self._seen[slots] == marks
        self._seen[slots] = marks
        return were_seen

    def _has_few_repeats(self, text: pa.Array) -> bool:
        """Judged by a sample that is chosen by content, so that all the repeats of a line are in it or none is."""
        data, offsets = arrays.bytes_of(text)
        if not len(data):
            return False
        lengths = np.diff(offsets)
        middle_bytes = data.take(offsets[:-1] + lengths // 2, mode="clip") * (lengths > 0)
        sample = arrays.take(text.view(pa.binary()), ((lengths + middle_bytes) % _SAMPLED == 0).nonzero()[0])
        new = int(np.count_nonzero(~self._were_seen(list(set(sample.to_pylist())))))
        return len(sample) >= _MIN_SAMPLE and new > (1 - _MIN_REPEATS) * len(sample)

    def _store(self, lines: list[bytes], records: pa.Table) -> None:
        if self._bytes > MAX_BYTES:
            self._has_been_full = True
            self._clear()
        self._row_of_line.update(zip(lines, count(sum(map(len, self._segments)))))
        self._bytes += records.nbytes + sum(map(len, lines)) + _BYTES_PER_KEY * len(lines)
        if self._segments and self._segments[-1].nbytes < _SEGMENT_BYTES:
            records = pa.concat_tables([self._segments.pop(), records]).combine_chunks()
        self._segments.append(records)

    def _in_batches(self, lines: Lines) -> Iterator[pa.RecordBatch]:
        """`columns` of batches of about equal size."""
        count = -(-len(lines) // self._max_lines)
        sizes = np.diff(arrays.bytes_of(lines.text)[1])
        for start, stop in chunk_ranges(sizes, -(-len(lines) // count)):
            yield from self._columns(lines.part(start, stop))

    def _computed(self, lines: Lines) -> pa.Table:
        return pa.Table.from_batches(list(map(self._to_store, self._in_batches(lines))))

    def _distinct_records(self, text: pa.Array) -> tuple[list[pa.Table], np.ndarray]:
        """The record of each distinct line, in several tables, and each line's row among those [lines]."""
        encoded = text.view(pa.binary()).dictionary_encode()
        distinct = arrays.numbers_of(encoded.indices, np.int32)  # [lines]: an index into `keys`
        keys = encoded.dictionary.to_pylist()
        with self._lock:
            rows = np.fromiter(map(self._row_of_line.get, keys, repeat(-1)), np.int64, len(keys))
            (hits,) = (rows >= 0).nonzero()
            hits = hits[rows[hits].argsort()]
            tables = self._stored(rows[hits])
        (misses,) = (rows < 0).nonzero()
        if len(misses):
            tables.append(self._computed(Lines(arrays.take(encoded.dictionary, misses).view(pa.string()))))
            new = list(compress(keys, (rows < 0).tolist()))
            are_stored = self._were_seen(new) | (np.bincount(distinct)[misses] > 1) | (not self._has_been_full)
            with self._lock:
                self._store(list(compress(new, are_stored.tolist())), _taken(tables[-1], are_stored.nonzero()[0]))
        position = np.empty(len(keys), np.int64)
        position[np.concatenate([hits, misses])] = np.arange(len(keys))
        return tables, position[distinct]

    def __call__(self, lines: Lines) -> Iterable[pa.RecordBatch]:
        """The fields of a chunk's lines, in order. They are as `columns` or as `to_store` gives them."""
        if len(lines) < MIN_LINES or lines.given or self._has_large_records or self._has_few_repeats(lines.text):
            return self._in_batches(lines)
        tables, rows = self._distinct_records(lines.readable())
        if lines.errors:  # such a line has the record of a blank one, but for its text
            refused = np.array(list(lines.errors))
            rows[refused] = sum(map(len, tables)) + np.arange(len(refused))
            tables.append(
                self._computed(Lines(arrays.take(lines.text, refused), dict(enumerate(lines.errors.values()))))
            )
        records = _taken(pa.concat_tables(tables), rows)
        if lines.items is not None and ITEM.name in records.column_names:
            index = records.column_names.index(ITEM.name)
            records = records.set_column(index, records.field(index), arrays.number_column(lines.items))
        return records.combine_chunks().to_batches()
