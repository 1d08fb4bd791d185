"""Arrow IPC as a file (Feather) or as a stream, which is how Hugging Face keeps a data set on disk."""

from collections.abc import Iterator
from itertools import chain

import pyarrow as pa
import pyarrow.feather

from torch_hmm.columns.arrays import without_views
from torch_hmm.formats.expansion import seekable
from torch_hmm.formats.readers import base, parquet, paths
from torch_hmm.formats.sources import File


def _batches(file: File) -> Iterator[pa.RecordBatch]:
    if file.stream.peek().startswith(b"FEA1"):
        return iter(pyarrow.feather.read_table(seekable(file.stream, file.name), use_threads=False).to_batches())
    options = pa.ipc.IpcReadOptions(use_threads=False)
    if not file.stream.peek().startswith(b"ARROW1"):
        return iter(pa.ipc.open_stream(file.stream, options=options))
    reader = pa.ipc.open_file(seekable(file.stream, file.name), options=options)
    return map(reader.get_batch, range(reader.num_record_batches))


def _slices(batch: pa.RecordBatch, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
    """Copies, since pickling a slice would send its whole batch to a worker."""
    batch.select(names).validate(full=True)
    for start in range(0, len(batch), rows):
        yield pa.record_batch({name: pa.concat_arrays([without_views(batch[name][start:][:rows])]) for name in names})


def cut(file: File, options: base.ReadOptions) -> Iterator[base.Piece]:
    with parquet.named_if_damaged(file.name, "Arrow"):
        batches = filter(len, _batches(file) if file.stream.peek(1) else ())
        if (first := next(batches, None)) is not None:
            first.validate(full=True)
            chosen = paths.choose_paths(first.schema.names, paths.first_rows(first), options, file.name)
            slices = (_slices(each, chosen.columns, parquet.batch_rows(options)) for each in chain([first], batches))
            yield from parquet.pieces(file.name, chain.from_iterable(slices), chosen, options)
