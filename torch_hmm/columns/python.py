"""Columns as Python values. Arrow's own `to_pylist` takes several times as long, and knows no hint."""

import gc
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise, repeat
from typing import Any

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import bytes_of, is_null, items_of, numbers_of, whole
from torch_hmm.columns.hints import Hint, hint_of, is_whole
from torch_hmm.columns.mixed import Mixed

_FEW = 32  # for so few values, Arrow's own conversion is the quickest


def _strings(column: pa.Array) -> list[Any]:
    data, bounds = bytes_of(column)
    if len(column) > _FEW and data.all():  # no value holds a NUL, so that can part them
        return str(np.insert(data, bounds[1:-1], 0).data, "utf-8", "surrogatepass").split("\0")
    text = data.tobytes()
    return [text[start:end].decode("utf-8", "surrogatepass") for start, end in pairwise(bounds.tolist())]


def _chosen(column: pa.DictionaryArray, options: list[Any]) -> list[Any]:
    index = np.where(is_null(column), len(options), numbers_of(column.indices, np.int32))
    return np.array([*options, None], object)[index].tolist()


def _integers_where_whole(column: pa.Array) -> list[Any]:
    def converted(reals: pa.Array) -> list[Any]:
        return [int(value) if value is not None and is_whole(value) else value for value in reals.to_pylist()]

    if len(column) <= _FEW:
        return converted(column)
    distinct = column.dictionary_encode()
    return _chosen(distinct, converted(distinct.dictionary))


def _lists(column: pa.Array, hint: Hint) -> list[Any]:
    items, bounds = items_of(column)
    values = python_values(items, hint)
    return [values[start:end] for start, end in pairwise(bounds.tolist())]


def _dicts(names: Sequence[str], members: Sequence[list[Any]]) -> list[dict[str, Any]]:
    return list(map(dict, map(zip, repeat(names), zip(*members, strict=True))))


def _structs(column: pa.Array, hint: Hint) -> list[Any]:
    fields = list(column.type)
    members = [python_values(column.field(place), hint_of(field, hint)) for place, field in enumerate(fields)]
    if hint is Hint.TUPLE:
        return list(map(list, zip(*members, strict=True)))
    return _dicts([field.name for field in fields], members)


def _with_nulls(values: list[Any], column: pa.Array) -> list[Any]:
    if column.null_count:
        for place in is_null(column).nonzero()[0].tolist():
            values[place] = None
    return values


def python_values(column: pa.Array | pa.ChunkedArray, hint: Hint = Hint.NONE) -> list[Any]:
    """The values of a column of any type."""
    column = whole(column)
    kind = column.type
    if column.null_count == len(column):
        return [None] * len(column)
    if pa.types.is_string(kind):
        return _with_nulls(_strings(column), column)
    if pa.types.is_float64(kind) and hint is Hint.WHOLE:
        return _integers_where_whole(column)
    if pa.types.is_int64(kind) and len(column) > _FEW:
        return _with_nulls(numbers_of(column, np.int64).tolist(), column)
    if pa.types.is_dictionary(kind) and kind.index_type == pa.int32() and kind.value_type == pa.string():
        return _chosen(column, python_values(column.dictionary))
    if pa.types.is_list(kind):
        return _with_nulls(_lists(column, hint), column)
    if pa.types.is_struct(kind) and kind.num_fields:
        return _with_nulls(_structs(column, hint), column)
    if isinstance(kind, Mixed):
        return [None if text is None else json.loads(text) for text in python_values(column.storage)]
    try:
        return column.to_pylist()
    except ValueError:  # without pandas, Python has no type for a time in nanoseconds
        return column.cast(pa.string()).to_pylist()


@contextmanager
def _no_collections() -> Iterator[None]:
    """Records hold no cycle, and the collector would walk all of them again and again as they are made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _records(table: pa.RecordBatch) -> list[dict[str, Any]]:
    required: dict[str, list[Any]] = {}
    optional: dict[str, list[Any]] = {}
    for field, column in zip(table.schema, table.columns, strict=True):
        hint = hint_of(field)
        if hint is not Hint.OPTIONAL:
            required[field.name] = python_values(column, hint)
        elif column.null_count < len(column):
            optional[field.name] = python_values(column)
    records = _dicts(list(required), list(required.values()))
    for name, values in optional.items():
        for record, value in zip(records, values, strict=True):
            if value is not None:
                record[name] = value
    return records


def python_records(tables: Iterable[pa.RecordBatch]) -> list[dict[str, Any]]:
    """One dict for each row. Optional columns come last in it, as they do in every table of ours."""
    with _no_collections():
        return [record for table in tables for record in _records(table)]
