"""Reads Parquet. A row group may be the whole file and has no random access, so cutting already decodes it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from torch_hmm.columns import arrays
from torch_hmm.core.errors import InputError
from torch_hmm.formats.expansion import seekable
from torch_hmm.formats.limits import batched_by_size
from torch_hmm.formats.readers.base import MAX_BLOCKS_IN_A_PIECE, MIN_BYTES_PER_LINE, Block, Piece, ReadOptions
from torch_hmm.formats.readers.column_names import matching
from torch_hmm.formats.readers.paths import SAMPLE_ROWS, ChosenPaths, choose_paths, first_rows
from torch_hmm.formats.sources import File

_BYTES_PER_ROW = 800  # decides how many rows are decoded at a time; a piece is several such batches
_READ_BYTES = 1 << 20


@contextmanager
def named_if_damaged(file: str, kind: str = "Parquet") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{file} is damaged, or is not {kind}: {error}") from None


def batch_rows(options: ReadOptions) -> int:
    return max(1, options.piece_bytes // _BYTES_PER_ROW)


def _parse(file: str, batches: list[pa.RecordBatch], chosen: ChosenPaths, first_number: int) -> Block:
    table = pa.Table.from_batches(batches)
    with named_if_damaged(file):
        table.validate(full=True)
    cells, *kept = (arrays.without_views(table[name]) for name in chosen.columns)
    return Block(np.arange(first_number, first_number + len(table)), cells, kept, paths=chosen.inside)


def pieces(file: str, batches: Iterable[pa.RecordBatch], chosen: ChosenPaths, options: ReadOptions) -> Iterator[Piece]:
    """Groups small record batches of the chosen columns into pieces."""

    def text_size(batch: pa.RecordBatch) -> int:
        return max(batch[chosen.text[0]].nbytes, len(batch) * MIN_BYTES_PER_LINE, batch.nbytes // MAX_BLOCKS_IN_A_PIECE)

    number = 1
    for some, _ in batched_by_size(batches, text_size, options.piece_bytes):
        yield Piece(file, sum(batch.nbytes for batch in some), partial(_parse, file, some, chosen, number))
        number += sum(map(len, some))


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
    with named_if_damaged(file.name):
        # Buffered and not read ahead, so that memory does not grow with the size of a row group.
        reader = pq.ParquetFile(stream, buffer_size=_READ_BYTES, pre_buffer=False)
        chosen = choose_paths(reader.schema_arrow.names, _sample(reader, options), options, file.name)
        batches = reader.iter_batches(batch_rows(options), columns=[*dict.fromkeys(chosen.columns)], use_threads=False)
        yield from pieces(file.name, batches, chosen, options)
