"""Converts columns to Python values. Arrow's `to_pylist` takes several times as long, and ignores hints."""

import gc
import json
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise, repeat
from operator import setitem
from typing import Any

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import bytes_of, is_null, items_of, numbers_of, whole
from torch_hmm.columns.hints import Hint, hint_of, is_whole
from torch_hmm.columns.mixed import Mixed

_FEW = 32  # for so few values, Arrow's own conversion is the quickest


def _with_nulls(values: list[Any], column: pa.Array) -> list[Any]:
    if column.null_count:
        for index in is_null(column).nonzero()[0].tolist():
            values[index] = None
    return values


def _objects(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values))


def _strings(column: pa.Array, _hint: Hint) -> list[Any]:
    if len(column) <= _FEW:
        with suppress(UnicodeDecodeError):  # Arrow takes no lone surrogate
            return column.to_pylist()
    if column.null_count > len(column) // 4:
        sparse = np.full(len(column), None)
        sparse[~is_null(column)] = _objects(python_values(column.drop_null()))
        return sparse.tolist()
    data, offsets = bytes_of(column)
    if not data.all():  # a value holds a NUL, so NUL cannot be the separator
        text = data.tobytes()
        values = [text[start:end].decode("utf-8", "surrogatepass") for start, end in pairwise(offsets.tolist())]
    else:
        values = str(np.insert(data, offsets[1:-1], 0).data, "utf-8", "surrogatepass").split("\0")
    return _with_nulls(values, column)


def _dictionaries(column: pa.DictionaryArray, hint: Hint) -> list[Any]:
    """Converts a dictionary column, making each distinct value only once."""
    options = python_values(column.dictionary, hint)
    if len(column) <= _FEW:
        return [None if index is None else options[index] for index in column.indices.to_pylist()]
    index = np.where(is_null(column), len(options), numbers_of(column.indices.cast(pa.int32()), np.int32))
    return _objects([*options, None])[index].tolist()


def _integers(column: pa.Array, _hint: Hint) -> list[Any]:
    if len(column) <= _FEW:
        return column.to_pylist()
    return _with_nulls(numbers_of(column, np.int64).tolist(), column)


def _reals(column: pa.Array, hint: Hint) -> list[Any]:
    if len(column) <= _FEW and hint is Hint.WHOLE:
        return [int(value) if value is not None and is_whole(value) else value for value in column.to_pylist()]
    numbers = numbers_of(column, np.float64)
    values = np.full(len(column), None)
    is_real = ~is_null(column)
    if hint is Hint.WHOLE:
        is_integer = is_real & is_whole(np.where(is_real, numbers, 0.0))
        values[is_integer] = numbers[is_integer].astype(np.int64)
        is_real &= ~is_integer
    values[is_real] = numbers[is_real]
    return values.tolist()


def _lists(column: pa.Array, hint: Hint) -> list[Any]:
    items, offsets = items_of(column)
    values = python_values(items, hint)
    return _with_nulls([values[start:end] for start, end in pairwise(offsets.tolist())], column)


def _dicts(members: dict[str, list[Any]], size: int) -> list[dict[str, Any]]:
    """One dict for each row. Copying a dict and setting its values is twice as fast as making each anew."""
    dicts = list(map(dict.copy, repeat(dict.fromkeys(members), size)))
    for name, values in members.items():
        deque(map(setitem, dicts, repeat(name), values), maxlen=0)
    return dicts


def _structs(column: pa.Array, hint: Hint) -> list[Any]:
    members = {}
    for index, field in enumerate(column.type):
        members[field.name] = python_values(column.field(index), hint_of(field, hint))
    if hint is Hint.TUPLE:
        return _with_nulls(list(map(list, zip(*members.values(), strict=True))), column)
    return _with_nulls(_dicts(members, len(column)), column)


def _others(column: pa.Array, _hint: Hint) -> list[Any]:
    if isinstance(column.type, Mixed):
        return [None if text is None else json.loads(text) for text in python_values(column.storage)]
    try:
        return column.to_pylist()
    except ValueError:  # without pandas, Python has no type for a time in nanoseconds
        return column.cast(pa.string()).to_pylist()


_CONVERTERS = {
    pa.string().id: _strings,
    pa.dictionary(pa.int32(), pa.string()).id: _dictionaries,
    pa.int64().id: _integers,
    pa.float64().id: _reals,
    pa.list_(pa.null()).id: _lists,
    pa.struct([]).id: _structs,
}


def python_values(column: pa.Array | pa.ChunkedArray, hint: Hint = Hint.NONE) -> list[Any]:
    """The values of a column of any type."""
    if column.null_count == len(column):
        return [None] * len(column)
    return _CONVERTERS.get(column.type.id, _others)(whole(column), hint)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pauses the collector. Records hold no cycles, and it would walk them again and again as they are made."""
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
    records = _dicts(required, len(table))
    for name, values in optional.items():
        for record, value in zip(records, values, strict=True):
            if value is not None:
                record[name] = value
    return records


def python_records(tables: Iterable[pa.RecordBatch]) -> list[dict[str, Any]]:
    """One dict for each row. An optional field comes last, and only where it is not null."""
    with _without_garbage_collection():
        return [record for table in tables for record in _records(table)]
