"""Reads Parquet. A row group may be the whole file and has no random access, so cutting already decodes it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from torch_hmm.columns import arrays
from torch_hmm.core.errors import InputError
from torch_hmm.formats.expansion import seekable
from torch_hmm.formats.readers.base import MIN_BYTES_PER_LINE, Block, Piece, ReadOptions
from torch_hmm.formats.readers.column_names import matching
from torch_hmm.formats.readers.paths import SAMPLE_ROWS, ChosenPaths, choose_paths, first_rows
from torch_hmm.formats.sources import File

_BYTES_PER_ROW = 800  # decides how many rows are decoded at a time; a piece is several such batches
_READ_BYTES = 1 << 20


def _damaged(file: str, error: Exception) -> InputError:
    return InputError(f"{file} is damaged, or is not Parquet: {error}")


def _parse(file: str, batches: list[pa.RecordBatch], chosen: ChosenPaths, first_number: int) -> Block:
    table = pa.Table.from_batches(batches)
    try:
        table.validate(full=True)
    except pa.ArrowInvalid as error:
        raise _damaged(file, error) from None
    cells, *kept = (arrays.without_views(table[name]) for name in chosen.columns)
    return Block(np.arange(first_number, first_number + len(table)), cells, kept, paths=chosen.inside)


def _batches(reader: pq.ParquetFile, names: list[str], options: ReadOptions) -> Iterator[list[pa.RecordBatch]]:
    """Yields a list of record batches for each piece. The first of `names` is the text column."""
    waiting = []
    text_size = 0
    size = 0
    rows = max(1, options.piece_bytes // _BYTES_PER_ROW)
    for batch in reader.iter_batches(rows, columns=list(dict.fromkeys(names)), use_threads=False):
        waiting.append(batch)
        text_size += max(batch[names[0]].nbytes, len(batch) * MIN_BYTES_PER_LINE)
        size += batch.nbytes
        if max(size, text_size) >= options.bytes_with_other_columns(text_size, size):
            yield waiting
            waiting = []
            text_size = size = 0
    if waiting:
        yield waiting


def _sample(reader: pq.ParquetFile, options: ReadOptions) -> list[dict[str, Any]]:
    """The first rows, unless the columns' names and types are enough to go by."""
    schema = reader.schema_arrow
    are_columns = all(matching(schema.names, wanted) for wanted in (options.column, *options.keep))
    if are_columns and not any("struct" in str(kind) for kind in schema.types):
        return []
    batch = next(reader.iter_batches(SAMPLE_ROWS, use_threads=False), None)
    return first_rows(batch) if batch else []


def cut(file: File, options: ReadOptions) -> Iterator[Piece]:
    """Cuts a Parquet file into pieces, decoding only the chosen columns."""
    if not file.stream.peek(1):
        return
    stream = seekable(file.stream, file.name)
    try:
        # Buffered and not read ahead, so that memory does not grow with the size of a row group.
        reader = pq.ParquetFile(stream, buffer_size=_READ_BYTES, pre_buffer=False)
        chosen = choose_paths(reader.schema_arrow.names, _sample(reader, options), options, file.name)
        number = 1
        for batches in _batches(reader, chosen.columns, options):
            size = sum(batch.nbytes for batch in batches)
            yield Piece(file.name, size, partial(_parse, file.name, batches, chosen, number))
            number += sum(map(len, batches))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(file.name, error) from None
