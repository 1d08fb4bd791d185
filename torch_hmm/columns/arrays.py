"""Arrow columns over numpy arrays, and the other way round, without a copy.

`pyarrow.array` would do some of this, but it imports pandas and costs a single line ten times as much.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
import pyarrow as pa

_FEW = 100  # up to this many strings are quicker to encode one by one
_NUMBER_TYPES = {np.dtype(kind): pa.from_numpy_dtype(kind) for kind in (np.int32, np.int64, np.float64)}


def _validity(present: np.ndarray | None) -> pa.Buffer | None:
    if present is None or np.count_nonzero(present) == len(present):
        return None
    return pa.py_buffer(np.packbits(present, bitorder="little"))


def number_column(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """A column of `values` [n], null wherever `present` [n] is false."""
    buffers = [_validity(present), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(_NUMBER_TYPES[values.dtype], len(values), buffers)


def real_column(values: np.ndarray) -> pa.Array:
    """A column of floats in which each NaN is a null."""
    return number_column(values, ~np.isnan(values))


def flag_column(flags: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(pa.bool_(), len(flags), [None, pa.py_buffer(np.packbits(flags, bitorder="little"))])


def bytes_column(
    data: bytes | memoryview | np.ndarray,
    offsets: np.ndarray,
    present: np.ndarray | None = None,
    kind: pa.DataType | None = None,
) -> pa.Array:
    """A column of strings, or of `kind`, whose value i is `data[offsets[i]:offsets[i + 1]]`."""
    if offsets[-1] >= 2**31:
        raise MemoryError("a column cannot hold more than 2 GiB of text")
    buffers = [_validity(present), pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind or pa.string(), len(offsets) - 1, buffers)


def string_column(strings: Sequence[str]) -> pa.Array:
    """A column of any Python strings. One with a lone surrogate is not valid UTF-8, but it comes back unchanged."""
    if len(strings) > _FEW:
        joined = "\0".join(strings).encode("utf-8", "surrogatepass")
        ends = (np.frombuffer(joined, np.uint8) == 0).nonzero()[0]
        if len(ends) == len(strings) - 1:  # no string holds a NUL
            data = joined.replace(b"\0", b"")
            return bytes_column(data, np.concatenate([[0], ends - np.arange(len(ends)), [len(data)]]))
    encoded = [string.encode("utf-8", "surrogatepass") for string in strings]
    offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int64, len(encoded) + 1)
    return bytes_column(b"".join(encoded), offsets)


def sparse_string_column(strings: Mapping[int, str], size: int) -> pa.Array:
    """A column of `size` nulls, but for the `strings` at their indices."""
    if not strings:
        return pa.nulls(size, pa.string())
    index = np.full(size, -1)
    index[list(strings)] = np.arange(len(strings))
    return take(string_column(list(strings.values())), index)


def choice_column(options: pa.Array, index: np.ndarray) -> pa.Array:
    """A dictionary column of `options[index]`, null where the index is negative."""
    return pa.DictionaryArray.from_arrays(number_column(index.astype(np.int32), index >= 0), options, safe=False)


def list_column(items: pa.Array, offsets: np.ndarray) -> pa.Array:
    """A column whose value i is the list `items[offsets[i]:offsets[i + 1]]`."""
    return pa.ListArray.from_arrays(number_column(offsets.astype(np.int32)), items)


def struct_column(members: Mapping[str, pa.Array]) -> pa.Array:
    return pa.StructArray.from_arrays(list(members.values()), list(members))


def take(column: pa.Array, index: np.ndarray) -> pa.Array:
    """`column[index]`, null where the index is negative."""
    return column.take(number_column(index, index >= 0))


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column as one contiguous array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def numbers_of(column: pa.Array, dtype: type) -> np.ndarray:
    """The values of a column that is stored as `dtype`. What a null holds is undefined."""
    if not len(column):
        return np.zeros(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[column.offset :]


def is_null(column: pa.Array) -> np.ndarray:
    """[n] bool: which values are null."""
    if column.null_count in (0, len(column)):
        return np.full(len(column), column.null_count > 0)
    bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return bits[column.offset : column.offset + len(column)] == 0


def _offsets(column: pa.Array) -> np.ndarray:
    if not len(column):
        return np.zeros(1, np.int64)
    offsets = np.frombuffer(column.buffers()[1], np.int32, column.offset + len(column) + 1)
    return offsets[column.offset :].astype(np.int64)


def bytes_of(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of a string column, and the offsets [n + 1] of its values in them, from 0."""
    offsets = _offsets(column)
    data = np.frombuffer(column.buffers()[2] or b"", np.uint8)
    return data[offsets[0] : offsets[-1]], offsets - offsets[0]


def items_of(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The items of a list column, and the offsets [n + 1] of its values in them, from 0."""
    offsets = _offsets(column)
    return column.values.slice(offsets[0], offsets[-1] - offsets[0]), offsets - offsets[0]


def owners(indices: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each index into a column's bytes or items, the row that it belongs to."""
    return offsets.searchsorted(indices, "right") - 1


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """[n + 1]: the offsets of consecutive values from their lengths [n]. `[2, 3]` gives `[0, 2, 5]`."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:])
    return offsets


def group_offsets(group: np.ndarray, groups: int) -> np.ndarray:
    """[groups + 1]: where each group starts among items that are sorted by their `group`."""
    return offsets_of(np.bincount(group, minlength=groups))


def starts_group(group: np.ndarray) -> np.ndarray:
    """[n] bool: which items are the first of their group, given the sorted `group` of each item."""
    is_start = np.empty(len(group), bool)
    is_start[:1] = True
    np.not_equal(group[1:], group[:-1], out=is_start[1:])
    return is_start


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Concatenates every `range(start, start + length)`. Starts `[5, 0]` and lengths `[2, 1]` give `[5, 6, 0]`."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(lengths)


def is_valid_utf8(column: pa.Array) -> bool:
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _type_without_views(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_type_without_views(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        items = _type_without_views(kind.value_type)
        return kind if items == kind.value_type else pa.list_(items)
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _type_without_views(kind.value_type), kind.ordered)
    return pa.string() if pa.types.is_string_view(kind) else pa.binary() if pa.types.is_binary_view(kind) else kind


def without_views(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column as one array. String views at any depth become strings, for which Arrow has every operation."""
    kind = _type_without_views(column.type)
    return whole(column) if kind == column.type else whole(column).cast(kind)
