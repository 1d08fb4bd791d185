"""A column for a user's Python values, which may be of several types."""

import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from torch_hmm.columns.arrays import string_column

_SIMPLE_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}


class Mixed(pa.ExtensionType):
    """Each value as its JSON. Arrow's own types would turn 1 beside 2.5 into 1.0, and fill in missing keys."""

    def __init__(self) -> None:
        super().__init__(pa.string(), "torch_hmm.mixed")

    def __hash__(self) -> int:
        return hash(self.extension_name)

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, _storage: pa.DataType, _serialized: bytes) -> "Mixed":
        return cls()


def column_of(values: Sequence[Any]) -> pa.Array:
    """A column from which `python_values` gives back these values. One that JSON lacks becomes its text."""
    kinds = set(map(type, values)) - {type(None)}
    if not kinds:
        return pa.nulls(len(values))
    if len(kinds) == 1 and kinds <= _SIMPLE_TYPES.keys():
        try:
            return pa.array(values, _SIMPLE_TYPES[kinds.pop()])
        except OverflowError:
            pass
    return pa.ExtensionArray.from_storage(Mixed(), string_column([json.dumps(value, default=str) for value in values]))
