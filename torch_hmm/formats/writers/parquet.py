"""Writes Parquet. It cannot be appended to, so each chunk is spooled as a small file, and they are joined last.

A kept column's type is known only at the end, so a chunk also keeps that column's values as they were read. A chunk or
a shard that guessed another type is then written again from those.
"""

import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from torch_hmm.columns.common_types import TEXT, common_type, converted, packed, typed, unpacked
from torch_hmm.formats.writers import parquet_joining
from torch_hmm.formats.writers.base import Bytes, Format

_SIZE_BYTES = 8


class _Chunk(NamedTuple):
    kept: pa.Schema  # the types that its file has
    originals: bytes  # the kept columns, packed. One that is text in the file never changes, and is null here
    file: bytes


def _file_of(table: pa.Table, ordered: Sequence[str] = ()) -> bytes:
    """Encodes a table. Only the `ordered` columns get statistics, which are slow and only help to skip row groups."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_statistics=list(ordered), write_page_index=False)
    return sink.getvalue().to_pybytes()


def _framed(chunk: _Chunk) -> bytes:
    parts = chunk.kept.serialize().to_pybytes(), chunk.originals, chunk.file
    return b"".join(data for part in parts for data in (len(part).to_bytes(_SIZE_BYTES, "little"), part))


def _chunks(spool: BinaryIO, with_files: bool = False) -> Iterator[_Chunk]:
    def size() -> int:
        return int.from_bytes(spool.read(_SIZE_BYTES), "little")

    spool.seek(0)
    while schema_size := size():
        kept = pa.ipc.read_schema(pa.py_buffer(spool.read(schema_size)))
        originals = spool.read(size())
        file_size = size()
        yield _Chunk(kept, originals, spool.read(file_size) if with_files else b"")
        spool.seek(0 if with_files else file_size, os.SEEK_CUR)


def _common_schema(names: Sequence[str], chunks: Callable[[], Iterable[_Chunk]]) -> pa.Schema:
    """The types that hold the kept values of all the `chunks`, which may be read several times."""

    def originals(index: int) -> Iterator[pa.Array]:
        yield from (unpacked(chunk.originals)[index] for chunk in chunks())

    types = [chunk.kept.types for chunk in chunks()]
    return pa.schema({name: common_type([each[at] for each in types], originals(at)) for at, name in enumerate(names)})


def _retyped(file: bytes, chunks: Sequence[_Chunk], old: pa.Schema, new: pa.Schema) -> bytes:
    """The `file`, which has the rows of `chunks`, with the `new` types of its kept columns in place of the `old`."""
    table = pq.ParquetFile(pa.BufferReader(file)).read(use_threads=False)
    originals = [unpacked(chunk.originals) for chunk in chunks]
    for index, field in enumerate(new):
        if field != old[index]:
            column = pa.chunked_array([converted(columns[index], field.type) for columns in originals], field.type)
            table = table.set_column(table.column_names.index(field.name), field, column)
    return _file_of(table, [*new.names, "error", "file", "row"])


class Parquet(Format):
    needs_finishing = True

    def encode(self, records: pa.RecordBatch) -> Bytes:
        names = self.layout.kept
        table = pa.table(list(map(typed, records.columns)), records.schema.names)
        originals = [pa.nulls(len(table)) if table[name].type == TEXT else records[name] for name in names]
        file = _file_of(table, [*names, "error", "file", "row"])
        return _framed(_Chunk(table.select(names).schema, packed(originals), file))

    def finish(self, spool: BinaryIO, out: BinaryIO) -> None:
        kept = _common_schema(self.layout.kept, lambda: _chunks(spool))
        schema = pa.schema([kept.field(each.name) if each.name in kept.names else each for each in self.layout.schema])
        chunks = _chunks(spool, with_files=True)
        files = (each.file if each.kept == kept else _retyped(each.file, [each], each.kept, kept) for each in chunks)
        parquet_joining.join(files, _file_of(schema.empty_table()), out)

    def shard_summary(self, spool: BinaryIO) -> bytes:
        return b"".join(map(_framed, _chunks(spool))) if self.layout.kept else b""

    def aligned_shards(self, summaries: Mapping[Path, Path]) -> Iterator[tuple[Path, bytes]]:
        def chunks_of(*files: Path) -> Iterator[_Chunk]:
            return (chunk for file in files for chunk in _chunks(io.BytesIO(file.read_bytes())))

        common = _common_schema(self.layout.kept, lambda: chunks_of(*summaries.values()))
        for shard, summary in summaries.items():
            chunks = list(chunks_of(summary))
            if (kept := _common_schema(self.layout.kept, chunks.__iter__)) != common:
                yield shard, _retyped(shard.read_bytes(), chunks, kept, common)
