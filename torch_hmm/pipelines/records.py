"""From a chunk of a file to its whole records: the fields, the kept columns, and the errors."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.python import python_values
from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.chunk import Chunk
from torch_hmm.models.labels import Span, checked_spans
from torch_hmm.tagger.faults import with_faults_as_errors
from torch_hmm.tagger.inputs import chunk_lines
from torch_hmm.tagger.labelling import Lines
from torch_hmm.tagger.repeats import RecordCache
from torch_hmm.tagger.selection import TRAILING, Selection, batch_of, with_trailing
from torch_hmm.tagger.tagger import Tagger


def _free_names(wanted: Sequence[str], taken: Sequence[str]) -> tuple[str, ...]:
    """Renames kept columns that clash with a field: `name` becomes `input_name`."""
    names: list[str] = []
    for name in wanted:
        while name in taken or name in names:
            name = "input_" + name
        names.append(name)
    return tuple(names)


class RecordBuilder:
    """Tags a chunk, and adds the kept columns, errors and positions to its fields.

    The chunk's `row_cells` are the columns of `keep`, followed by those of `given`, which hold earlier layers' spans.
    """

    def __init__(
        self,
        tagger: Tagger,
        selection: Selection,
        keep: Sequence[str] = (),
        given: Sequence[str] = (),
        positions: bool = False,
        reserved: Sequence[str] = (),  # names that a kept column may not have, beside those of the fields
        to_store: Callable[[pa.RecordBatch], pa.RecordBatch] | None = None,  # as for `RecordCache`
    ) -> None:
        for name in given:
            tagger.stack.check_given(name)
        self.tagger = tagger
        self.selection = selection
        self.kept = _free_names(keep, [*selection.names, *reserved, *TRAILING.names])
        self.schema = pa.schema([*selection.schema, *((name, pa.null()) for name in self.kept), *TRAILING])
        columns = partial(tagger.columns, selection=selection)
        self._cache = RecordCache(columns, selection, 2 * chunk_lines(tagger.device), to_store)
        self._given = given
        self._positions = positions  # `file` and `row` in every record, and not only beside an error

    def lines(self, chunk: Chunk) -> Lines:
        """The tagger's input for a chunk. A line whose given spans are invalid gets an error."""
        errors = dict(chunk.errors)
        given: dict[str, list[list[Span]]] = {}
        for name, column in zip(self._given, chunk.row_cells[len(self.kept) :], strict=True):
            cells = python_values(arrays.take(column, chunk.origin))
            given[name] = [[] for _ in cells]
            for index, (cell, text) in enumerate(zip(cells, python_values(chunk.text), strict=True)):
                try:
                    given[name][index] = checked_spans(json.loads(cell) if isinstance(cell, str) else cell, text)
                except (InputError, ValueError, RecursionError) as error:
                    errors.setdefault(index, f"'{name}': {error}")
        return Lines(chunk.text, errors, given, chunk.items)

    def __call__(self, chunk: Chunk) -> Iterator[pa.RecordBatch]:
        """The chunk's records, in one or more batches."""
        for part in chunk.parts(self._cache.window):
            start = 0
            for lines, fields in with_faults_as_errors(self._cache, self.lines(part)):
                yield self._whole(fields, part.part(start, start + len(lines)), dict(lines.errors))
                start += len(lines)

    def _whole(self, fields: pa.RecordBatch, chunk: Chunk, errors: dict[int, str]) -> pa.RecordBatch:
        kept = [arrays.take(column, chunk.origin) for column in chunk.row_cells[: len(self.kept)]]
        records = batch_of([*fields.schema, *map(self.schema.field, self.kept)], [*fields.columns, *kept])
        if not (errors or self._positions):
            return with_trailing(records, {})
        has_position = np.full(len(chunk), self._positions)
        has_position[list(errors)] = True
        file_indices = np.where(has_position, chunk.row_files[chunk.origin], -1)
        files = arrays.choice_column(arrays.string_column(chunk.files), file_indices)
        return with_trailing(records, errors, files, arrays.number_column(chunk.numbers, has_position))
