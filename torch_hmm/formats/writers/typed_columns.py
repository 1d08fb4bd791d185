"""Kept Python values in a type that Arrow's own formats can hold."""

from typing import Any

import pyarrow as pa

from torch_hmm.columns.mixed import Mixed
from torch_hmm.columns.python import python_values
from torch_hmm.formats.writers.json_text import dumps


def as_text(values: list[Any]) -> pa.Array:
    texts = [value if value is None or isinstance(value, str) else dumps(value).decode() for value in values]
    return pa.array(texts, pa.string())


def typed(column: pa.Array) -> pa.Array:
    """A kept column of Python values gets a type that fits them all, and failing that becomes text."""
    if not isinstance(column.type, Mixed):
        return column
    values = python_values(column)
    try:
        found = pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return as_text(values)
    return as_text(values) if "struct<>" in str(found.type) else found  # Parquet has no empty struct
