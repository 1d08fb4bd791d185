"""Parquet. A row group may be the whole file and cannot be entered in the middle, so it is decoded as it is cut."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from torch_hmm.columns import arrays
from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.base import FEWEST_BYTES_PER_LINE, Block, Piece, ReadOptions
from torch_hmm.formats.readers.column_names import choose, choose_text
from torch_hmm.formats.sources import STDIN, Source, name_of

_BYTES_PER_ROW = 800  # decides how many rows are decoded at a time; a piece is several such batches
_READ_BYTES = 1 << 20


def _damaged(file: str, error: Exception) -> InputError:
    return InputError(f"{file} is damaged, or is not Parquet: {error}")


def _parse(file: str, batches: list[pa.RecordBatch], names: list[str], first_number: int) -> Block:
    table = pa.Table.from_batches(batches)
    try:
        table.validate(full=True)
    except pa.ArrowInvalid as error:
        raise _damaged(file, error) from None
    cells, *kept = (arrays.without_views(arrays.whole(table[name])) for name in names)
    return Block(np.arange(first_number, first_number + len(table)), cells, kept)


def _batches(
    reader: pyarrow.parquet.ParquetFile, names: list[str], options: ReadOptions
) -> Iterator[list[pa.RecordBatch]]:
    """The batches of each piece."""
    waiting = []
    text_size = 0
    size = 0
    rows = max(1, options.piece_bytes // _BYTES_PER_ROW)
    for batch in reader.iter_batches(rows, columns=list(dict.fromkeys(names)), use_threads=False):
        waiting.append(batch)
        text_size += max(batch[names[0]].nbytes, len(batch) * FEWEST_BYTES_PER_LINE)
        size += batch.nbytes
        if max(size, text_size) >= options.bytes_with_other_columns(text_size, size):
            yield waiting
            waiting = []
            text_size = size = 0
    if waiting:
        yield waiting


def cut(source: Source, options: ReadOptions) -> Iterator[Piece]:
    file = name_of(source)
    if source == STDIN:
        raise InputError("Parquet cannot be read from a pipe: give its file name")
    with open(source, "rb") as stream:
        if not stream.peek(1):
            return
        try:
            # Buffered and not read ahead, so that memory does not grow with the size of a row group.
            reader = pyarrow.parquet.ParquetFile(stream, buffer_size=_READ_BYTES, pre_buffer=False)
            columns = reader.schema_arrow.names
            names = [columns[choose_text(columns, options.column, file)]]
            names += [columns[choose(columns, wanted, file)] for wanted in options.keep]
            number = 1
            for batches in _batches(reader, names, options):
                size = sum(batch.nbytes for batch in batches)
                yield Piece(file, size, partial(_parse, file, batches, names, number))
                number += sum(map(len, batches))
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _damaged(file, error) from None
