"""Writes columns as JSON, by joining slices of bytes. No library writes nested columns half as fast."""

import json
import math
import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.hints import Hint, hint_of, is_whole
from torch_hmm.columns.python import python_values
from torch_hmm.columns.slices import Choice, Part, Pool, Slices

# JSON itself only asks that the first 32 characters be escaped. These upset terminals, or programs that split lines.
_MORE_CONTROLS = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), allow_nan=False, default=str)
_PROBABILITY_STEPS = 10_000  # confidences have four decimals
_MAX_OPTIONS = 16384  # of a column that is written by looking up each value's text


def dumps(value: Any) -> bytes:
    """The JSON of any Python value. A date or the like becomes its text, and a NaN becomes null."""
    try:
        text = _ENCODER.encode(value)
    except ValueError:
        text = _ENCODER.encode(json.loads(json.dumps(value, default=str), parse_constant=lambda _: None))
    if not text.isprintable():
        text = _MORE_CONTROLS.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return text.encode()


@lru_cache(32768)
def _float_text(value: float, whole_is_integer: bool) -> bytes | None:
    if not math.isfinite(value):
        return None
    return b"%d" % value if whole_is_integer and is_whole(value) else b"%a" % value


@cache
def _numerals(bits: int) -> list[bytes]:
    return [b"%d" % number for number in range(1 << bits)]


@cache
def _probabilities() -> list[bytes]:
    return [b"%a" % (step / _PROBABILITY_STEPS) for step in range(_PROBABILITY_STEPS + 1)]


def _as_probabilities(column: pa.Array) -> np.ndarray | None:
    """Each value's index in `_probabilities`. None if a value is not there, or the column is too short to gain."""
    if column.type != pa.float64() or column.null_count or len(column) < _PROBABILITY_STEPS:
        return None
    values = arrays.numbers_of(column, np.float64)
    if np.signbit(values).any() or not values.max() <= 1:
        return None
    steps = np.rint(values * _PROBABILITY_STEPS)
    return steps.astype(np.int64) if np.array_equal(steps / _PROBABILITY_STEPS, values) else None


def dictionary_part(column: pa.DictionaryArray, options: Iterable[bytes], null: bytes) -> Choice:
    """The text of a dictionary column, given the text of each value in its dictionary as `options`."""
    texts = [*options, null]
    index = arrays.numbers_of(column.indices.cast(pa.int32()), np.int32)
    return Choice(texts, np.where(arrays.is_null(column), len(texts) - 1, index) if column.null_count else index)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_float32(kind) or pa.types.is_float64(kind)


def number_parts(pool: Pool, column: pa.Array, hint: Hint, null: bytes) -> list[Part]:
    """A column of numbers as text, with `null` for those that are missing or not finite."""
    if hint is not Hint.WHOLE and (steps := _as_probabilities(column)) is not None:
        return [Choice(_probabilities(), steps)]
    if pa.types.is_floating(column.type):
        distinct = column.dictionary_encode()
        texts = (_float_text(value, hint is Hint.WHOLE) or null for value in distinct.dictionary.to_pylist())
        return [dictionary_part(distinct, texts, null)]
    if column.type == pa.int64() and not column.null_count:
        values = arrays.numbers_of(column, np.int64)
        largest = int(values.view(np.uint64).max(initial=0))  # a negative number is a huge one here
        if largest < _MAX_OPTIONS:
            return [Choice(_numerals(largest.bit_length()), values)]
    digits = pool.add_column(column.cast(pa.string()))
    if not column.null_count:
        return [digits]
    is_null = arrays.is_null(column)
    return [Choice((b"", null), is_null), digits.without(is_null)]


def rewritten(pool: Pool, column: pa.Array, rows: np.ndarray, rewrite: Callable[[str], bytes]) -> Slices:
    """Copies a column of strings into the pool, with `rewrite` applied to the values at `rows`."""
    slices = pool.add_column(column)
    if len(rows):
        slices.put(rows, pool.add_strings(list(map(rewrite, python_values(arrays.take(column, rows))))))
    return slices.without(arrays.is_null(column)) if column.null_count else slices


def rows_holding(column: pa.Array, indices: np.ndarray) -> np.ndarray:
    """The rows of a string column in which any of these `indices` of its bytes lie, in order."""
    rows = arrays.owners(indices, arrays.bytes_of(column)[1])
    rows = rows[arrays.starts_group(rows)]
    return rows[~arrays.is_null(column)[rows]] if column.null_count else rows


def _indices_to_escape(data: np.ndarray) -> np.ndarray:
    """The indices of the bytes that start a character which `dumps` would escape."""
    is_plain = (data - np.uint8(0x20) < 0x7F - 0x20) & (data != ord('"')) & (data != ord("\\"))
    indices = (~is_plain).nonzero()[0]
    # Beyond ASCII, the first two bytes tell: C2 for the other controls, E2 80 for line and paragraph separators.
    first = data[indices]
    second = data.take(indices + 1, mode="clip")
    third = data.take(indices + 2, mode="clip")
    is_control = (first == 0xC2) & (second < 0xA0)
    is_separator = (first == 0xE2) & (second == 0x80) & (third | 1 == 0xA9)
    return indices[(first < 0x80) | is_control | is_separator]


class JsonParts:
    """Turns columns into the parts of their JSON, for `Pool.join`. Inside a CSV cell, `quote` is `""`."""

    def __init__(self, pool: Pool, quote: bytes = b'"') -> None:
        self._pool = pool
        self._quote = quote

    def _dumps(self, value: Any) -> bytes:
        return dumps(value).replace(b'"', self._quote)

    def values(self, column: pa.Array, hint: Hint = Hint.NONE) -> list[Part]:
        """The parts that give each value of a column as JSON. Rare types go through Python, one value at a time."""
        kind = column.type
        if column.null_count == len(column):
            return [b"null"]
        if pa.types.is_string(kind) or pa.types.is_large_string(kind):
            return self._strings(column.cast(pa.string()))
        if is_number(kind):
            return number_parts(self._pool, column, hint, b"null")
        if pa.types.is_dictionary(kind) and len(column.dictionary) <= _MAX_OPTIONS:
            return [dictionary_part(column, map(self._dumps, column.dictionary.to_pylist()), b"null")]
        if pa.types.is_list(kind) and not column.null_count:
            return self._lists(column, hint)
        if pa.types.is_struct(kind) and not column.null_count:
            members = [column.field(index) for index in range(kind.num_fields)]
            return self._tuples(members) if hint is Hint.TUPLE else self.objects(kind, members, hint)
        return [self._pool.add_strings(list(map(self._dumps, python_values(column))))]

    def objects(self, fields: Iterable[pa.Field], columns: Iterable[pa.Array], hint: Hint = Hint.NONE) -> list[Part]:
        """The parts that give one JSON object for each row. The first field must not be optional."""
        parts: list[Part] = []
        for field, column in zip(fields, columns, strict=True):
            field_hint = hint_of(field, hint)
            if field_hint is Hint.OPTIONAL and column.null_count == len(column):
                continue
            if field_hint is Hint.ENCODED:
                start, length = self._pool.add_column(column)
                parts += [b"," if parts else b"", Slices(start + len(b"{"), length - len(b"{}\n"))]
                continue
            member = [b"," if parts else b"", self._dumps(field.name), b":", *self.values(column, field_hint)]
            if field_hint is Hint.OPTIONAL and column.null_count:
                member = [self._pool.join(member, len(column)).slices().without(arrays.is_null(column))]
            parts += member
        return [b"{", *parts, b"}"]

    def _tuples(self, members: list[pa.Array]) -> list[Part]:
        parts = [part for member in members for part in (b",", *self.values(member))]
        return [b"[", *parts[1:], b"]"]

    def _lists(self, column: pa.Array, hint: Hint) -> list[Part]:
        items, offsets = arrays.items_of(column)
        after_commas = self._pool.join([b",", *self.values(items, hint)], len(items))
        return [b"[", after_commas.grouped(offsets).slices(skip=1), b"]"]

    def _strings(self, column: pa.Array) -> list[Part]:
        quote = self._quote
        rows = rows_holding(column, _indices_to_escape(arrays.bytes_of(column)[0]))
        inside = rewritten(self._pool, column, rows, lambda text: self._dumps(text)[len(quote) : -len(quote)])
        if not column.null_count:
            return [quote, inside, quote]
        is_null = arrays.is_null(column)
        return [Choice((quote, b"null"), is_null), inside, Choice((quote, b""), is_null)]


def pool_for(records: pa.RecordBatch) -> Pool:
    """A pool that is large enough for the text of typical records, so that it seldom grows."""
    return Pool(3 * records.nbytes + 200 * len(records))
