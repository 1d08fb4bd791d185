"""Checks what users pass to a tagger, and turns it into chunks of lines."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch

from torch_hmm.columns import arrays
from torch_hmm.columns.lists import explode, explode_values, is_list, item_numbers
from torch_hmm.columns.python import python_values
from torch_hmm.core.errors import InputError
from torch_hmm.formats.limits import CHUNK_LINES, chunk_ranges, long_lines
from torch_hmm.models.labels import as_spans
from torch_hmm.tagger.batch import Batch, Line
from torch_hmm.tagger.labelling import GivenSpans, Lines
from torch_hmm.text.bad_bytes import has_bad_bytes, show_bad_bytes
from torch_hmm.text.lines import MAX_LINE_LENGTH


def chunk_lines(device: torch.device) -> int:
    """How many lines are tagged at once on a device."""
    return CHUNK_LINES if device.type == "cpu" else 8 * CHUNK_LINES


def as_strings(lines: Iterable[str], nulls_are_blank: bool = False) -> list[str]:
    """The lines as a list. Anything but a string raises an `InputError`, except None or NaN if `nulls_are_blank`."""
    if isinstance(lines, str | bytes):
        raise InputError("expected a list of lines, not one string: put it in a list")
    listed: list[Any] = list(lines)
    if set(map(type, listed)) <= {str}:
        return listed
    for index, line in enumerate(listed):
        if nulls_are_blank and (line is None or (isinstance(line, float) and np.isnan(line))):
            listed[index] = ""
        elif not isinstance(line, str):
            raise InputError(f"line {index} must be a string, not {type(line).__name__}")
    return listed


def without_long_lines(lines: list[str]) -> list[str]:
    """Replaces each line that is too long to tag by an empty one."""
    if max(map(len, lines), default=0) <= MAX_LINE_LENGTH:
        return lines
    return [line if len(line) <= MAX_LINE_LENGTH else "" for line in lines]


def _string_chunks(lines: Sequence[str], max_lines: int) -> Iterator[pa.Array]:
    if len(lines) == 1:
        yield arrays.string_column(lines)
        return
    sizes = np.fromiter(map(len, lines), np.int64, len(lines))
    for start, stop in chunk_ranges(sizes, max_lines):
        yield arrays.string_column(lines[start:stop])


def _as_arrow(cells: Any) -> pa.Array | pa.ChunkedArray | None:
    """Converts an Arrow, pandas or polars column to Arrow. Returns None for anything else."""
    if hasattr(cells, "columns"):
        raise InputError("expected one column of lines, not a whole table: choose its column")
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if not (hasattr(cells, "__arrow_c_stream__") or hasattr(cells, "iloc")):
        return None
    try:
        return pa.array(cells) if hasattr(cells, "iloc") else pa.chunked_array(cells)
    except (pa.ArrowException, UnicodeError):  # it holds Python objects, which are then checked one by one
        return None


def lines_of_cells(cells: Any) -> tuple[list[str] | pa.Array, np.ndarray | None]:
    """Flattens a column whose cells are strings, lists of strings or null into its lines.

    Returns the lines, as a list or as an Arrow column of large strings, and each line's number within its cell. The
    numbers are None if no cell is a list.
    """
    column = _as_arrow(cells)
    items = None
    if column is None:
        values: Any = cells if isinstance(cells, str | bytes) else list(cells)
        if not set(map(type, values)).isdisjoint((list, tuple, np.ndarray)):
            values, origin = explode_values(values)
            items = item_numbers(origin)
        return as_strings(values, nulls_are_blank=True), items
    if is_list(column.type):
        column, origin = explode(arrays.whole(column), _as_text_type(column.type.value_type))
        items = item_numbers(origin)
    if column.null_count == len(column):
        column = pa.nulls(len(column))
    elif pa.types.is_dictionary(column.type):
        column = column.cast(pa.dictionary(pa.int32(), _as_text_type(column.type.value_type)))
    else:
        _as_text_type(column.type)
    return arrays.whole(column.cast(pa.large_string()).fill_null("")), items


def _as_text_type(kind: pa.DataType) -> pa.DataType:
    if kind not in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        raise InputError(f"expected a column of strings, not of {kind}")
    return pa.large_string()


def _column_chunks(column: pa.Array, max_lines: int) -> Iterator[pa.Array]:
    """A column of large strings as chunks of plain ones, which hold at most 2 GiB each."""
    if not len(column):
        return
    offsets = np.frombuffer(column.buffers()[1], np.int64)[column.offset : column.offset + len(column) + 1]
    data = np.frombuffer(column.buffers()[2] or b"", np.uint8)
    for start, stop in chunk_ranges(np.diff(offsets), max_lines):
        yield arrays.bytes_column(data[offsets[start] : offsets[stop]], offsets[start : stop + 1] - offsets[start])


class Positions(NamedTuple):
    """Where a batch's refused lines came from. The other lines have nulls."""

    files: pa.Array
    rows: pa.Array


def _refused_items(batch: Batch) -> tuple[dict[int, str], Positions]:
    refused = {index: item for index, item in enumerate(batch.items) if isinstance(item, Line) and item.error}
    rows = np.zeros(len(batch), np.int64)
    rows[list(refused)] = [item.row for item in refused.values()]
    files = arrays.sparse_string_column({index: item.file for index, item in refused.items()}, len(batch))
    errors = {index: item.error or "" for index, item in refused.items()}
    return errors, Positions(files, arrays.number_column(rows, ~arrays.is_null(files)))


def _without_surrogates(text: pa.Array) -> tuple[pa.Array, dict[int, str]]:
    """Escapes each line with a lone surrogate, which UTF-8 cannot hold, and returns an error for it."""
    if arrays.is_valid_utf8(text):
        return text, {}
    lines = python_values(text)
    errors = {index: "the line is not valid Unicode" for index, line in enumerate(lines) if has_bad_bytes(line)}
    return arrays.string_column([show_bad_bytes(line) for line in lines]), errors


def chunks(
    source: list[str] | pa.Array | Batch,
    knowledge: GivenSpans,
    max_lines: int,
    must_be_utf8: bool,
    items: np.ndarray | None = None,
) -> Iterator[tuple[Lines, Positions | tuple[()]]]:
    """Yields the lines a chunk at a time, with their errors and given spans. A batch stays one chunk.

    `items` has each line's number within its cell, if there are cells of several lines.
    """
    strings = source.lines if isinstance(source, Batch) else source
    if knowledge and not isinstance(strings, list):
        strings = strings.to_pylist()
    given = {name: as_spans(rows, strings, name) for name, rows in knowledge.items()}

    refused: dict[int, str] = {}
    positions: Positions | tuple[()] = ()
    columns: Iterable[pa.Array]
    if isinstance(source, Batch):
        refused, positions = _refused_items(source)
        columns = [arrays.string_column(source.lines)]
        items = source.item_numbers
    elif isinstance(source, list):
        columns = _string_chunks(source, max_lines)
    else:
        columns = _column_chunks(source, max_lines)

    start = 0
    for text in columns:
        errors = long_lines(text) | refused
        if must_be_utf8:
            text, invalid = _without_surrogates(text)
            errors = invalid | errors
        chunk_given = {name: rows[start : start + len(text)] for name, rows in given.items()}
        chunk_items = None if items is None else items[start : start + len(text)]
        yield Lines(text, errors, chunk_given, chunk_items), positions
        start += len(text)
