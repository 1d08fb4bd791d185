"""Finds one Arrow type for all the values of a kept column, without changing any of them.

Integers beside floats become floats if each is exactly one. Objects become a struct if all have the same keys. Where no
type holds every value, the column is text: a string stays as it is, and any other value is its JSON.
"""

import json
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import chain
from types import NoneType
from typing import Any

import pyarrow as pa

from torch_hmm.columns.arrays import whole
from torch_hmm.columns.mixed import Mixed
from torch_hmm.columns.python import python_values

TEXT = pa.string()
_SCALAR_TYPES = {str: TEXT, int: pa.int64(), float: pa.float64(), bool: pa.bool_(), NoneType: pa.null()}
_MAX_DEPTH = 20  # of lists and objects. Readers of Parquet refuse very deep schemas
# What is raised here or by Arrow for values that a type cannot hold.
_MISFITS = (pa.ArrowException, TypeError, ValueError, OverflowError)


def _unified(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    """The narrowest type that may hold the values of both. Unlike Arrow's own rule, it adds no key to an object."""
    if first == second or pa.null() in (first, second):
        return second if first == pa.null() else first
    if pa.types.is_list(first) and pa.types.is_list(second):
        return pa.list_(_unified(first.value_type, second.value_type))
    if pa.types.is_struct(first) and pa.types.is_struct(second):
        if {field.name for field in first} != {field.name for field in second}:
            raise TypeError("the objects have different keys")
        return pa.struct({field.name: _unified(field.type, second.field(field.name).type) for field in first})
    schemas = [pa.schema({"kept": kind}) for kind in (first, second)]
    return pa.unify_schemas(schemas, promote_options="permissive").types[0]


def _type_of(values: Sequence[Any], depth: int = 0) -> pa.DataType:
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if kinds <= _SCALAR_TYPES.keys():
        return reduce(_unified, map(_SCALAR_TYPES.__getitem__, kinds), pa.null())
    if depth < _MAX_DEPTH and kinds == {list}:
        return pa.list_(_type_of(list(chain.from_iterable(present)), depth + 1))
    # Parquet has no struct without fields.
    if (
        depth < _MAX_DEPTH
        and kinds == {dict}
        and present[0]
        and all(each.keys() == present[0].keys() for each in present)
    ):
        return pa.struct({key: _type_of([each[key] for each in present], depth + 1) for key in present[0]})
    raise TypeError("no type holds these values")


def _as_text(value: Any) -> bytes | None:
    if isinstance(value, int | float | list | dict):
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
    return None if value is None else str(value).encode("utf-8", "backslashreplace")


def converted(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """The column in the type `kind`. Raises one of `_MISFITS` if that would change a value."""
    if column.type == kind or column.null_count == len(column):
        return column if column.type == kind else pa.nulls(len(column), kind)
    values = python_values(column)
    if kind == TEXT:
        return pa.array(map(_as_text, values), TEXT)
    if isinstance(column.type, Mixed):
        return pa.array(values, kind)  # which refuses an integer that a float cannot hold
    result = column.cast(kind)
    if any(old != new and repr(old) != repr(new) for old, new in zip(values, python_values(result), strict=True)):
        raise ValueError("a value would change")  # the second test lets a NaN pass
    return result


def typed(column: pa.Array) -> pa.Array:
    """A `Mixed` column in the type that holds all its values. Any other column stays as it is."""
    if not isinstance(column.type, Mixed):
        return column
    try:
        return converted(column, _type_of(python_values(column)))
    except _MISFITS:
        return converted(column, TEXT)


def common_type(kinds: Sequence[pa.DataType], columns: Iterable[pa.Array]) -> pa.DataType:
    """The type for several chunks of one column, to which `typed` gave `kinds`.

    `columns` are the chunks as they were before that. They are read only if the types differ.
    """
    try:
        common = TEXT if TEXT in kinds else reduce(_unified, kinds, pa.null())
        if common != TEXT and not set(kinds) <= {common, pa.null()}:
            for kind, column in zip(kinds, columns, strict=True):
                if kind != common:
                    converted(column, common)
    except _MISFITS:
        return TEXT
    return common


def packed(columns: Sequence[pa.Array]) -> bytes:
    """Columns of one length, `Mixed` ones too, as bytes for `unpacked`."""
    names = ["mixed" if isinstance(column.type, Mixed) else "" for column in columns]
    table = pa.table([column.storage if name else column for name, column in zip(names, columns, strict=True)], names)
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def unpacked(data: bytes) -> list[pa.Array]:
    table = pa.ipc.open_stream(data).read_all()
    columns = zip(table.column_names, map(whole, table.columns), strict=True)
    return [pa.ExtensionArray.from_storage(Mixed(), column) if name else column for name, column in columns]
