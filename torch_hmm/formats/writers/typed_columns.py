"""Gives a column of mixed Python values a plain Arrow type, which Parquet can store."""

from typing import Any

import pyarrow as pa

from torch_hmm.columns.mixed import Mixed
from torch_hmm.columns.python import python_values
from torch_hmm.formats.writers.json_text import dumps


def as_text(values: list[Any]) -> pa.Array:
    """A string column in which every value but a string or a null is written as JSON."""
    texts = [value if value is None or isinstance(value, str) else dumps(value).decode() for value in values]
    return pa.array(texts, pa.string())


def typed(column: pa.Array) -> pa.Array:
    """Casts a `Mixed` column to a type that fits all its values, or else to text. Other columns stay as they are."""
    if not isinstance(column.type, Mixed):
        return column
    values = python_values(column)
    try:
        found = pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return as_text(values)
    return as_text(values) if "struct<>" in str(found.type) else found  # Parquet has no empty struct
