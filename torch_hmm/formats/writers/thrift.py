"""Thrift's compact protocol, as far as a Parquet footer uses it."""

import io
from typing import Any, NamedTuple

_STOP, _TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, STRUCT = range(13)
_FIXED_SIZES = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}
_INTEGERS = (_I16, _I32, _I64)
_LONG_LIST = 15  # a size that no longer fits in four bits


class Value(NamedTuple):
    kind: int
    content: Any  # an int, bytes, a `Struct`, or for a list the kind of its items and their contents


Struct = dict[int, Value]  # by the field's id


class Encoded(bytes):
    """A struct that is already written, which takes far less memory."""


def _read_varint(stream: io.BytesIO) -> int:
    number = shift = 0
    while True:
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
        shift += 7


def _varint(number: int) -> bytes:
    data = bytearray()
    while number >= 0x80:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    data.append(number)
    return bytes(data)


def _read(stream: io.BytesIO, kind: int) -> Any:
    if kind in _FIXED_SIZES:
        return stream.read(_FIXED_SIZES[kind])
    if kind in _INTEGERS:
        zigzag = _read_varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _BINARY:
        return stream.read(_read_varint(stream))
    if kind == _LIST:
        size, item_kind = divmod(stream.read(1)[0], 16)
        if size == _LONG_LIST:
            size = _read_varint(stream)
        return item_kind, [_read(stream, item_kind) for _ in range(size)]
    if kind == STRUCT:
        return read_struct(stream)
    raise ValueError(f"a Parquet footer has no Thrift value of kind {kind}")


def read_struct(stream: io.BytesIO) -> Struct:
    """Reads one struct from the stream's position."""
    fields = {}
    field_id = 0
    while (head := stream.read(1)[0]) != _STOP:
        step, kind = divmod(head, 16)
        field_id = field_id + step if step else _read(stream, _I16)
        fields[field_id] = Value(kind, None if kind in (_TRUE, _FALSE) else _read(stream, kind))
    return fields


def _written(kind: int, content: Any) -> bytes:
    if kind in _FIXED_SIZES:
        return content or b""  # a field that is a bool is all in its kind
    if kind in _INTEGERS:
        return _varint((content << 1) ^ (content >> 63))
    if kind == _BINARY:
        return _varint(len(content)) + content
    if kind == _LIST:
        item_kind, items = content
        head = bytes([min(len(items), _LONG_LIST) << 4 | item_kind])
        size = _varint(len(items)) if len(items) >= _LONG_LIST else b""
        return head + size + b"".join(_written(item_kind, item) for item in items)
    return content if isinstance(content, Encoded) else write_struct(content)


def write_struct(fields: Struct) -> Encoded:
    """Encodes a struct. It is the inverse of `read_struct`."""
    parts = []
    last_id = 0
    for field_id, (kind, content) in fields.items():
        step = field_id - last_id
        parts.append(bytes([step << 4 | kind]) if 0 < step < 16 else bytes([kind]) + _written(_I16, field_id))
        parts.append(_written(kind, content))
        last_id = field_id
    return Encoded(b"".join(parts) + bytes([_STOP]))
