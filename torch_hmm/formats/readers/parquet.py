"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator

from torch_hmm.core.errors import InputError, require
from torch_hmm.formats.decoding import BLOCK_BYTES, Source, name_of
from torch_hmm.formats.readers.rows import Block, ReadOptions, choose_all

_ROWS_IN_A_BLOCK = 12_000


def read(source: Source, options: ReadOptions) -> Iterator[Block]:
    arrow, file = require("pyarrow", "parquet", "reading Parquet"), name_of(source)
    parquet = require("pyarrow.parquet", "parquet", "reading Parquet")
    with open(source, "rb") as stream:
        if not stream.peek(1):
            return
        try:
            # Buffered and not read ahead, so that memory does not grow with the size of a row group.
            reader = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            columns = reader.schema_arrow.names
            if len(columns) == 1 and not options.column:
                options = ReadOptions(columns[0], options.keep, block_bytes=options.block_bytes)
            text, *kept = (columns[place] for place in choose_all(columns, options, file))
            size, number = max(1, _ROWS_IN_A_BLOCK * options.block_bytes // BLOCK_BYTES), 1
            for batch in reader.iter_batches(size, columns=list(dict.fromkeys([text, *kept])), use_threads=False):
                cells, *carried = (batch.column(name).to_pylist() for name in (text, *kept))
                yield Block(range(number, number + len(cells)), cells, carried)
                number += len(cells)
        except InputError:
            raise
        except (arrow.ArrowException, OSError, ValueError) as error:
            raise InputError(f"{file} is damaged, or is not Parquet: {error}") from None
