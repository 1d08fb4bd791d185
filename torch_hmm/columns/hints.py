"""Hints on how a column is written in JSON and Python, beyond its Arrow type. They travel as field metadata."""

from enum import Enum
from typing import Any

import pyarrow as pa

_KEY = b"torch_hmm"


class Hint(Enum):
    NONE = b""
    WHOLE = b"whole"  # a float with no fraction is an integer: 2, and not 2.0
    TUPLE = b"tuple"  # a struct is the list of its values
    ENCODED = b"encoded"  # each value is the text of several fields, as `Format.pre_encoded` made it
    OPTIONAL = b"optional"  # a null is no key at all


_HINTS = {hint.value: hint for hint in Hint}


def hinted(name: str, kind: pa.DataType, hint: Hint) -> pa.Field:
    """An Arrow field that carries `hint`."""
    return pa.field(name, kind, metadata=None if hint is Hint.NONE else {_KEY: hint.value})


def hint_of(field: pa.Field, inherited: Hint = Hint.NONE) -> Hint:
    """A field's hint. A nested field without one has the hint `inherited` from its parent."""
    metadata = field.metadata
    return _HINTS.get(metadata.get(_KEY), inherited) if metadata else inherited


def is_whole(number: Any) -> Any:
    """Whether `Hint.WHOLE` makes an integer of a float, or of each in an array."""
    return (number % 1 == 0) & (abs(number) < 1e15)  # past that, a float's last digits mean nothing
