"""What a column's type does not say about its form in JSON and in Python. A field carries it as metadata."""

from enum import Enum

import pyarrow as pa

_KEY = b"torch_hmm"


class Hint(Enum):
    NONE = b""
    WHOLE = b"whole"  # a float with no fraction is an integer: 2, and not 2.0
    TUPLE = b"tuple"  # a struct is the list of its values
    OPTIONAL = b"optional"  # a null is no key at all


def hinted(name: str, kind: pa.DataType, hint: Hint) -> pa.Field:
    return pa.field(name, kind, metadata=None if hint is Hint.NONE else {_KEY: hint.value})


def hint_of(field: pa.Field, inherited: Hint = Hint.NONE) -> Hint:
    """A hint holds for all that is nested in its field too, unless that has a hint of its own."""
    metadata = field.metadata
    return Hint(metadata[_KEY]) if metadata and _KEY in metadata else inherited


def is_whole(number: float) -> bool:
    """Whether `Hint.WHOLE` makes it an integer. Past this size, a float's last digits mean nothing."""
    return number % 1 == 0 and abs(number) < 1e15
