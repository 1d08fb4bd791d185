"""Tags each distinct line once. Real corpora repeat: of 697,000 lines from real recipes, 28% are distinct.

A line's fields depend on its text alone, so a repeat can copy them. Lines are compared as bytes, never by a hash alone.
"""

import threading
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.core.lazy import cached_property
from torch_hmm.formats.limits import CHUNK_LINES, chunk_ranges
from torch_hmm.tagger.fields import ITEM
from torch_hmm.tagger.labelling import Lines
from torch_hmm.tagger.record_store import RecordStore, line_hashes
from torch_hmm.tagger.selection import Selection

MIN_LINES = 256  # in a smaller chunk, looking for repeats costs more than it saves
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
        self._store = RecordStore()

    @cached_property
    def _seen(self) -> np.ndarray:
        """A few bits of the hash of each recent line. They only decide what is worth storing."""
        return np.zeros(_SEEN_SLOTS, np.uint16)

    def _were_seen(self, hashes: np.ndarray) -> np.ndarray:
        """[lines] bool: which of these lines probably came in an earlier chunk. All count as seen from now on."""
        slots, marks = hashes % _SEEN_SLOTS, (hashes >> 40).astype(np.uint16)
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
        new = int(np.count_nonzero(~self._were_seen(line_hashes(sample.dictionary_encode().dictionary))))
        return len(sample) >= _MIN_SAMPLE and new > (1 - _MIN_REPEATS) * len(sample)

    def _remember(self, lines: pa.Array, hashes: np.ndarray, counts: np.ndarray, records: pa.Table) -> None:
        """Store the `records` of new `lines`, each of which its chunk has `counts` times, if they are worth it."""
        with self._lock:
            if self._store.is_full:
                self._store = RecordStore()
                self._has_been_full = True
            (chosen,) = (self._were_seen(hashes) | (counts > 1) | (not self._has_been_full)).nonzero()
            self._store.add(arrays.take(lines, chosen), hashes[chosen], _taken(records, chosen))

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
        distinct = arrays.numbers_of(encoded.indices, np.int32)  # [lines]: an index into `encoded.dictionary`
        hashes = line_hashes(encoded.dictionary)
        with self._lock:
            tables, rows = self._store.find(encoded.dictionary, hashes)
        (misses,) = (rows < 0).nonzero()
        if len(misses):
            new = arrays.take(encoded.dictionary, misses)
            rows[misses] = sum(map(len, tables)) + np.arange(len(misses))
            tables.append(self._computed(Lines(new.view(pa.string()))))
            self._remember(new, hashes[misses], np.bincount(distinct)[misses], tables[-1])
        return tables, rows[distinct]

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
