"""Writes Parquet. It cannot be appended to, so each chunk is spooled as a separate file, and `finish` joins them."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from torch_hmm.columns.python import python_values
from torch_hmm.formats.writers import parquet_joining
from torch_hmm.formats.writers.base import Bytes, Format
from torch_hmm.formats.writers.typed_columns import as_text, typed

_SIZE_BYTES = 8


def _converted(column: pa.ChunkedArray, kind: pa.DataType) -> Any:
    if kind == pa.string() and column.type != kind:
        return as_text(python_values(column))
    return column.cast(kind, safe=False)


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    """The type that holds a kept column whose type differs between chunks: the widest one, or else text."""
    try:
        schemas = [pa.schema({"kept": kind}) for kind in kinds | {pa.null()}]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()


def _file_of(table: pa.Table, ordered: Sequence[str] = ()) -> bytes:
    """Encodes a table. Only the `ordered` columns get statistics, which are slow and only help to skip row groups."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_statistics=list(ordered), write_page_index=False)
    return sink.getvalue().to_pybytes()


def _framed(*parts: bytes) -> bytes:
    return b"".join(data for part in parts for data in (len(part).to_bytes(_SIZE_BYTES, "little"), part))


def _chunks(spool: BinaryIO, with_files: bool) -> Iterator[tuple[pa.Schema, bytes]]:
    """Yields each spooled chunk: the schema of its kept columns, and its Parquet file if `with_files`."""

    def size() -> int:
        return int.from_bytes(spool.read(_SIZE_BYTES), "little")

    spool.seek(0)
    while schema_size := size():
        schema = pa.ipc.read_schema(pa.py_buffer(spool.read(schema_size)))
        if with_files:
            yield schema, spool.read(size())
        else:
            spool.seek(size(), os.SEEK_CUR)
            yield schema, b""


class Parquet(Format):
    needs_finishing = True

    def encode(self, records: pa.RecordBatch) -> Bytes:
        table = pa.table(list(map(typed, records.columns)), records.schema.names)
        kept = table.select(self.layout.kept).schema
        return _framed(kept.serialize().to_pybytes(), _file_of(table, [*self.layout.kept, "error", "file", "row"]))

    def finish(self, spool: BinaryIO, out: BinaryIO) -> None:
        found: dict[str, set[pa.DataType]] = {name: set() for name in self.layout.kept}
        for kept, _ in _chunks(spool, with_files=False):
            for field in kept:
                found[field.name].add(field.type)
        common = pa.schema({name: _common_type(kinds) for name, kinds in found.items()})
        schema = pa.schema([common.field(each.name) if each.name in found else each for each in self.layout.schema])

        def files() -> Iterator[bytes]:
            for kept, file in _chunks(spool, with_files=True):
                yield file if kept == common else self._with_types(file, common)

        parquet_joining.join(files(), _file_of(schema.empty_table()), out)

    @staticmethod
    def _with_types(file: bytes, kept: pa.Schema) -> bytes:
        table = pq.ParquetFile(pa.BufferReader(file)).read(use_threads=False)
        columns = [
            _converted(column, kept.field(name).type) if name in kept.names else column
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
        return _file_of(pa.table(columns, table.column_names), kept.names)
