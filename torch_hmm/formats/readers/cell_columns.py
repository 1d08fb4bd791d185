"""Turns a column of cells into a column of lines. Arrow handles the common kinds of cell, and `cells.py` the rest."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_hmm.columns import arrays
from torch_hmm.columns.lists import explode, is_list
from torch_hmm.columns.python import python_values
from torch_hmm.columns.slices import Pool
from torch_hmm.formats.readers.arrow_json import read_objects
from torch_hmm.formats.readers.cells import CellReader, FoundLine
from torch_hmm.formats.readers.list_text import SAMPLE_CELLS, ColumnStyle, column_style
from torch_hmm.formats.readers.splitting import FoodKnowledge

_STRUCTURE_PREFIXES = ("[", "{", "('", '("', "c(", "character(", "array(")
_STRINGS = pa.list_(pa.string())
_LIST_IN_AN_OBJECT = pa.schema({"": _STRINGS})


class CellLines(NamedTuple):
    """The lines of some cells. Every cell has at least one, so that no row goes missing."""

    text: pa.Array  # [lines]
    origin: np.ndarray  # [lines]: the index of each line's cell, in order
    errors: dict[int, str]  # by the index of a cell, which is then one line

    def at(self, indices: np.ndarray) -> "CellLines":
        """Renumbers the cells, which were taken from these `indices` of a longer column."""
        errors = {int(indices[index]): error for index, error in self.errors.items()}
        return CellLines(self.text, indices[self.origin], errors)


def _merged(parts: list[CellLines]) -> CellLines:
    """Merges the lines of disjoint sets of cells into the order of the cells."""
    if len(parts) == 1:
        return parts[0]
    origin = np.concatenate([part.origin for part in parts])
    order = origin.argsort(kind="stable")
    text = arrays.take(pa.concat_arrays([part.text for part in parts]), order)
    return CellLines(text, origin[order], {index: error for part in parts for index, error in part.errors.items()})


def _from_lists(cells: pa.Array) -> CellLines:
    items, origin = explode(cells, pa.string())
    return CellLines(items.fill_null("") if items.null_count else items, origin, {})


def find_lines(cells: list[Any], errors: dict[int, str], reader: CellReader) -> list[list[FoundLine]]:
    """Returns each cell's lines, and adds the cells that cannot be read to `errors`.

    A cell that is in `errors` already is the text of a broken row, and stays one line.
    """
    found = []
    for index, cell in enumerate(cells):
        try:
            found.append([FoundLine(cell)] if index in errors else reader.lines(cell))
        except ValueError as problem:
            found.append([FoundLine(cell if isinstance(cell, str) else repr(cell))])
            errors[index] = str(problem)
    reader.emit_notes()
    return found


def from_found(found: list[list[FoundLine]], errors: dict[int, str]) -> CellLines:
    text = arrays.string_column([line.text for lines in found for line in lines])
    return CellLines(text, np.arange(len(found)).repeat(list(map(len, found))), errors)


def from_python_values(cells: list[Any], errors: Mapping[int, str], style: ColumnStyle) -> CellLines:
    """The lines in a list of cells. `errors` marks the cells that are the text of broken rows."""
    errors = dict(errors)
    return from_found(find_lines(cells, errors, CellReader(style)), errors)


def _from_json_lists(cells: pa.Array) -> CellLines | None:
    """Parses cells such as `["salt", "oil"]` with Arrow. Returns None unless all are JSON lists of strings."""
    pool = Pool(2 * cells.nbytes + 8 * len(cells))
    objects = pool.join([b'{"":', pool.add_column(cells), b"}\n"], len(cells))
    offsets = objects.offsets - objects.offsets[0]
    data = np.frombuffer(pool.bytes_of(objects), np.uint8)
    table = read_objects(data, offsets[:-1], offsets[1:] - 1, _LIST_IN_AN_OBJECT, other_keys="error")
    return None if table is None else _from_lists(table[""])


def _from_several_lines(cells: pa.Array) -> CellLines:
    """Splits cells of plain text at their line ends, and drops the blank lines."""
    lines = _from_lists(pc.split_pattern(pc.replace_substring(cells, "\r", "\n"), "\n"))
    filled = _where(pc.greater(pc.binary_length(pc.utf8_ltrim_whitespace(lines.text)), 0)).nonzero()[0]
    kept = CellLines(arrays.take(lines.text, filled), lines.origin[filled], {})
    empty = (np.bincount(kept.origin, minlength=len(cells)) == 0).nonzero()[0]  # each of these keeps one blank line
    return _merged([kept, CellLines(arrays.string_column([""] * len(empty)), empty, {})]) if len(empty) else kept


def _where(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _holding(cells: pa.Array, characters: bytes) -> np.ndarray:
    """[cells] bool: which cells hold any of the ASCII `characters`."""
    data, offsets = arrays.bytes_of(cells)
    holds = np.zeros(len(cells), bool)
    for byte in characters:
        holds[arrays.owners((data == byte).nonzero()[0], offsets)] = True
    return holds


def _from_strings(cells: pa.Array, foods: FoodKnowledge) -> CellLines:
    """Sorts string cells into plain lines, several lines, JSON lists and the rest, and reads each kind at once."""
    style = column_style(python_values(cells[:SAMPLE_CELLS]), foods)
    may_be_structure = np.full(len(cells), style.has_r_vectors)
    trimmed = pc.utf8_ltrim_whitespace(cells)
    for prefix in _STRUCTURE_PREFIXES:
        may_be_structure |= _where(pc.starts_with(trimmed, prefix))
    is_json_list = may_be_structure & _where(pc.starts_with(cells, '["'))
    has_line_ends = ~may_be_structure & _holding(cells, b"\r\n")

    def by_python(some: pa.Array) -> CellLines:
        return from_python_values(python_values(some), {}, style)

    kinds = [
        (~may_be_structure & ~has_line_ends, lambda some: CellLines(some, np.arange(len(some)), {})),
        (has_line_ends, _from_several_lines),
        (is_json_list, lambda some: _from_json_lists(some) or by_python(some)),
        (may_be_structure & ~is_json_list, by_python),
    ]
    parts = []
    for is_kind, expand in kinds:
        indices = is_kind.nonzero()[0]
        if len(indices):
            parts.append(expand(cells if is_kind.all() else arrays.take(cells, indices)).at(indices))
    return _merged(parts)


def _is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_text(kind.value_type)
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def from_column(cells: pa.Array, foods: FoodKnowledge) -> CellLines:
    """The lines in an Arrow column of any type. The result equals that of `from_python_values`, but comes faster."""
    kind = cells.type
    if len(cells) and _is_text(kind):
        cells = cells.cast(pa.string())
        return _from_strings(cells.fill_null("") if cells.null_count else cells, foods)
    if is_list(kind) and _is_text(kind.value_type):
        return _from_lists(cells)
    values = python_values(cells)
    return from_python_values(values, {}, column_style(values, foods))
