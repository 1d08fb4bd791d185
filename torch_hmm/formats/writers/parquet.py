"""Parquet. It cannot be appended to, so chunks are spooled as Arrow streams and joined at the end."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from torch_hmm.core.errors import require
from torch_hmm.formats.writers.base import Bytes, Columns, Format
from torch_hmm.records.json_text import dumps_any
from torch_hmm.text.tokens import Tokenizer

_SIZE_BYTES = 8
_ROWS_IN_A_GROUP = 100_000


def _arrow(module: str = "") -> Any:
    return require("pyarrow" + module, "parquet", "writing Parquet")


def _schema(columns: Columns) -> Any:
    arrow = _arrow()
    text, real, whole, listed = arrow.string(), arrow.float64(), arrow.int64(), arrow.list_
    amount = {"quantity": real, "quantity_max": real, "unit": text}
    types = amount | {"names": listed(text), "amounts": listed(arrow.struct(amount)), "row": whole}
    types |= {"spans": listed(arrow.struct({"start": whole, "end": whole, "label": text}))}
    types |= {"confidence": real, "span_confidences": listed(real)}
    types["nbest"] = listed(
        arrow.struct({key: types.get(key, text) for key in (*columns.fields, "spans", "confidence")})
    )
    return arrow.schema({key: types.get(key, text) for key in columns if key not in columns.kept})


def _as_text(values: list[Any]) -> Any:
    texts = [value if value is None or isinstance(value, str) else dumps_any(value).decode() for value in values]
    return _arrow().array(texts, "string")


def _kept_column(values: list[Any]) -> Any:
    try:
        column = _arrow().array(values)
    except (_arrow().ArrowException, OverflowError, UnicodeError):
        return _as_text(values)
    return _as_text(values) if "struct<>" in str(column.type) else column  # Parquet has no empty struct


def arrow_table(json_lines: Bytes, columns: Columns) -> Any:
    """The records, less their kept columns."""
    json, schema = _arrow(".json"), _schema(columns)
    if not len(json_lines):
        return schema.empty_table()
    options = json.ReadOptions(use_threads=False, block_size=len(json_lines)), json.ParseOptions(schema)
    return json.read_json(_arrow().BufferReader(json_lines), *options)


class Parquet(Format):
    takes_arrow = needs_finishing = True

    def __init__(self, columns: Columns, tokenizer: Tokenizer, to_file: bool) -> None:
        super().__init__(columns, tokenizer, to_file)
        _arrow(".parquet")

    def header(self) -> bytes:
        return bytes(self.encode(b"", [[] for _ in self.columns.kept]))

    def encode(self, json_lines: Bytes, kept: Sequence[list[Any]]) -> Bytes:
        arrow, table = _arrow(), arrow_table(json_lines, self.columns)
        for name, values in zip(self.columns.kept, kept, strict=True):
            table = table.append_column(name, _kept_column(values))
        table, sink = table.select(list(self.columns)), arrow.BufferOutputStream()
        options = arrow.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with arrow.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        data = sink.getvalue()
        return len(data).to_bytes(_SIZE_BYTES, "little") + data.to_pybytes()

    @staticmethod
    def _streams(spool: BinaryIO) -> Iterator[Any]:
        spool.seek(0, os.SEEK_SET)
        while size := spool.read(_SIZE_BYTES):
            yield _arrow().ipc.open_stream(spool.read(int.from_bytes(size, "little")))

    def _common_schema(self, spool: BinaryIO) -> Any:
        """A kept column's type may differ between chunks. It widens, and failing that becomes text."""
        arrow, schemas = _arrow(), {stream.schema for stream in self._streams(spool)}
        fields = []
        for name in self.columns:
            try:
                own = [arrow.schema([schema.field(name)]) for schema in schemas]
                fields.append(arrow.unify_schemas(own, promote_options="permissive").field(name))
            except arrow.ArrowException:
                fields.append(arrow.field(name, arrow.string()))
        return arrow.schema(fields)

    def finish(self, spool: BinaryIO, out: BinaryIO) -> None:
        arrow, schema, group = _arrow(), self._common_schema(spool), []

        def converted(column: Any, kind: Any) -> Any:
            return (
                _as_text(column.to_pylist()) if kind == arrow.string() != column.type else column.cast(kind, safe=False)
            )

        with _arrow(".parquet").ParquetWriter(out, schema) as writer:
            for stream in self._streams(spool):
                group.append(arrow.table(list(map(converted, stream.read_all().columns, schema.types)), schema=schema))
                if sum(map(len, group)) >= _ROWS_IN_A_GROUP:
                    writer.write_table(arrow.concat_tables(group))
                    group = []
            if group:
                writer.write_table(arrow.concat_tables(group))
