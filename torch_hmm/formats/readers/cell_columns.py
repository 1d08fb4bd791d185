"""From a column of cells to a column of lines. Arrow takes the common kinds of cell, and `cells` the rest."""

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
from torch_hmm.formats.readers.cells import CellReader, Found
from torch_hmm.formats.readers.list_text import SAMPLE_CELLS, Habits, habits_of
from torch_hmm.formats.readers.splitting import FoodKnowledge

_STRUCTURE_OPENINGS = ("[", "{", "('", '("', "c(", "character(", "array(")
_STRINGS = pa.list_(pa.string())
_LIST_IN_AN_OBJECT = pa.schema({"": _STRINGS})


class CellLines(NamedTuple):
    """The lines of some cells. Every cell has at least one, so that no row goes missing."""

    text: pa.Array  # [lines]
    origin: np.ndarray  # [lines]: the index of each line's cell, in order
    errors: dict[int, str]  # by the index of a cell, which is then one line

    def at(self, indices: np.ndarray) -> "CellLines":
        """The same for cells that were taken from these `indices` of a longer column."""
        errors = {int(indices[index]): error for index, error in self.errors.items()}
        return CellLines(self.text, indices[self.origin], errors)


def _merged(parts: list[CellLines]) -> CellLines:
    if len(parts) == 1:
        return parts[0]
    origin = np.concatenate([part.origin for part in parts])
    order = origin.argsort(kind="stable")
    text = arrays.take(pa.concat_arrays([part.text for part in parts]), order)
    return CellLines(text, origin[order], {index: error for part in parts for index, error in part.errors.items()})


def _of_lists(cells: pa.Array) -> CellLines:
    items, origin = explode(cells, pa.string())
    return CellLines(items.fill_null("") if items.null_count else items, origin, {})


def found_in(cells: list[Any], errors: dict[int, str], reader: CellReader) -> list[list[Found]]:
    """Each cell's lines. The cells with `errors` are the text of broken rows, and those that are broken are added."""
    found = []
    for index, cell in enumerate(cells):
        try:
            found.append([Found(cell)] if index in errors else reader.lines(cell))
        except ValueError as problem:
            found.append([Found(cell if isinstance(cell, str) else repr(cell))])
            errors[index] = str(problem)
    reader.give_notes()
    return found


def of_found(found: list[list[Found]], errors: dict[int, str]) -> CellLines:
    text = arrays.string_column([line.text for lines in found for line in lines])
    return CellLines(text, np.arange(len(found)).repeat(list(map(len, found))), errors)


def of_python_values(cells: list[Any], errors: Mapping[int, str], habits: Habits) -> CellLines:
    errors = dict(errors)
    return of_found(found_in(cells, errors, CellReader(habits)), errors)


def _of_json_lists(cells: pa.Array) -> CellLines | None:
    """None unless every cell is a JSON list of strings."""
    pool = Pool(2 * cells.nbytes + 8 * len(cells))
    objects = pool.join([b'{"":', pool.add_column(cells), b"}\n"], len(cells))
    offsets = objects.offsets - objects.offsets[0]
    data = np.frombuffer(pool.bytes_of(objects), np.uint8)
    table = read_objects(data, offsets[:-1], offsets[1:] - 1, _LIST_IN_AN_OBJECT, other_keys="error")
    return None if table is None else _of_lists(table[""])


def _of_several_lines(cells: pa.Array) -> CellLines:
    """Cells of plain text with line ends in them. Their blank lines are dropped."""
    lines = _of_lists(pc.split_pattern(pc.replace_substring(cells, "\r", "\n"), "\n"))
    filled = _where(pc.greater(pc.binary_length(pc.utf8_ltrim_whitespace(lines.text)), 0)).nonzero()[0]
    kept = CellLines(arrays.take(lines.text, filled), lines.origin[filled], {})
    empty = (np.bincount(kept.origin, minlength=len(cells)) == 0).nonzero()[0]  # each of these keeps one blank line
    return _merged([kept, CellLines(arrays.string_column([""] * len(empty)), empty, {})]) if len(empty) else kept


def _where(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _holding(cells: pa.Array, signs: bytes) -> np.ndarray:
    """[cells] bool: which of them hold any of the `signs`."""
    data, offsets = arrays.bytes_of(cells)
    holds = np.zeros(len(cells), bool)
    for sign in signs:
        holds[arrays.owners((data == sign).nonzero()[0], offsets)] = True
    return holds


def _of_strings(cells: pa.Array, foods: FoodKnowledge) -> CellLines:
    habits = habits_of(python_values(cells[:SAMPLE_CELLS]), foods)
    may_be_structure = np.full(len(cells), habits.has_r_vectors)
    opening = pc.utf8_ltrim_whitespace(cells)
    for sign in _STRUCTURE_OPENINGS:
        may_be_structure |= _where(pc.starts_with(opening, sign))
    is_json_list = may_be_structure & _where(pc.starts_with(cells, '["'))
    has_line_ends = ~may_be_structure & _holding(cells, b"\r\n")

    def by_python(some: pa.Array) -> CellLines:
        return of_python_values(python_values(some), {}, habits)

    kinds = [
        (~may_be_structure & ~has_line_ends, lambda some: CellLines(some, np.arange(len(some)), {})),
        (has_line_ends, _of_several_lines),
        (is_json_list, lambda some: _of_json_lists(some) or by_python(some)),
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


def of_column(cells: pa.Array, foods: FoodKnowledge) -> CellLines:
    kind = cells.type
    if len(cells) and _is_text(kind):
        cells = cells.cast(pa.string())
        return _of_strings(cells.fill_null("") if cells.null_count else cells, foods)
    if is_list(kind) and _is_text(kind.value_type):
        return _of_lists(cells)
    values = python_values(cells)
    return of_python_values(values, {}, habits_of(values, foods))
