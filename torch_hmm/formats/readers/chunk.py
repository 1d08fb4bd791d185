"""Turns parsed blocks into a chunk: the lines to tag, each with the row that it came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.lists import item_numbers
from torch_hmm.columns.mixed import Mixed, column_of
from torch_hmm.columns.python import python_values
from torch_hmm.formats.encodings import is_utf8
from torch_hmm.formats.limits import chunk_ranges, long_lines
from torch_hmm.formats.readers import cell_columns, joined_columns
from torch_hmm.formats.readers.base import Block, ReadOptions, kept_column
from torch_hmm.formats.readers.cell_columns import CellLines
from torch_hmm.formats.readers.cells import CellReader, value_at, value_beside
from torch_hmm.formats.readers.list_text import column_style
from torch_hmm.formats.readers.paths import ChosenPaths
from torch_hmm.formats.readers.splitting import FoodKnowledge, split_line
from torch_hmm.formats.text_stream import BAD_BYTES
from torch_hmm.text.bad_bytes import has_bad_bytes, show_bad_bytes
from torch_hmm.text.lines import MAX_LINE_LENGTH, TOO_LONG

_MAX_KEPT_BYTES = 128 << 20  # in a part, once each row's kept cells are repeated for its lines


@dataclass(frozen=True)
class Chunk:
    """Lines that are tagged together. A row gives several lines if its cell holds a list or a whole recipe."""

    text: pa.Array  # [lines]: valid UTF-8, with no null
    origin: np.ndarray  # [lines]: the index of each line's row in the members below that are [rows]
    errors: dict[int, str]  # by the index of a line: why it cannot be tagged
    items: np.ndarray  # [lines]: each line's index within its cell, from 1
    files: Sequence[str]
    row_files: np.ndarray  # [rows]: indices into `files`
    row_numbers: np.ndarray  # [rows]
    row_cells: Sequence[pa.Array]  # [rows] each: the kept columns

    def __len__(self) -> int:
        return len(self.text)

    @property
    def numbers(self) -> np.ndarray:
        """[lines]: the number of each line's row in its file."""
        return self.row_numbers[self.origin]

    def file_of(self, line: int) -> str:
        return self.files[self.row_files[self.origin[line]]]

    def part(self, start: int, stop: int) -> "Chunk":
        errors = {index - start: error for index, error in self.errors.items() if start <= index < stop}
        some = slice(start, stop)
        return replace(self, text=self.text[some], origin=self.origin[some], errors=errors, items=self.items[some])

    def parts(self, max_lines: int) -> Iterator["Chunk"]:
        """Splits the chunk evenly, into parts that are small enough to tag at once and to fit an Arrow column."""
        kept_bytes = sum(column.nbytes for column in self.row_cells)
        max_lines_of_a_row = int(np.bincount(self.origin).max(initial=0))
        if kept_bytes * max_lines_of_a_row > _MAX_KEPT_BYTES:  # only then is it worth a look at each row
            max_lines = min(max_lines, max(1, _MAX_KEPT_BYTES // self._largest_row()))
        count = -(-len(self) // max_lines)
        sizes = np.diff(arrays.bytes_of(self.text)[1])
        for start, stop in chunk_ranges(sizes, -(-len(self) // max(count, 1))):
            yield self.part(start, stop)

    def _largest_row(self) -> int:
        rows = range(len(self.row_numbers))
        return max(sum(column[row : row + 1].nbytes for column in self.row_cells) for row in rows)


def _checked(text: pa.Array) -> tuple[pa.Array, dict[int, str]]:
    """Escapes bad bytes and truncates long lines. Returns the text, and an error for each line that it changed."""
    # Each line is whole characters, so they can be checked as one string, which is several times as fast.
    if is_utf8(arrays.bytes_of(text)[0]) and not long_lines(text):
        return text, {}
    lines = python_values(text)
    errors = {}
    for index, line in enumerate(lines):
        if len(line) > MAX_LINE_LENGTH or has_bad_bytes(line):
            errors[index] = TOO_LONG if len(line) > MAX_LINE_LENGTH else BAD_BYTES
            lines[index] = show_bad_bytes(line[:MAX_LINE_LENGTH])
    return arrays.string_column(lines), errors


def _by_line(row_errors: dict[int, str], origin: np.ndarray) -> dict[int, str]:
    indices = np.isin(origin, list(row_errors)).nonzero()[0].tolist() if row_errors else []
    return {index: row_errors[int(origin[index])] for index in indices}


def _split(lines: CellLines, separator: str, foods: FoodKnowledge) -> tuple[CellLines, np.ndarray]:
    """Applies `--split`. Returns the new lines, and for each the index of the line that it came from."""
    split = [
        [line] if cell in lines.errors else split_line(line, separator, foods)
        for line, cell in zip(python_values(lines.text), lines.origin.tolist(), strict=True)
    ]
    source = np.arange(len(split)).repeat(list(map(len, split)))
    text = arrays.string_column([text for each in split for text in each])
    return CellLines(text, lines.origin[source], lines.errors), source


def _inside_cells(
    block: Block, paths: ChosenPaths, foods: FoodKnowledge
) -> tuple[CellLines, list[pa.Array], dict[int, str]]:
    """Follows paths into the cells. Returns the lines, each line's kept values, and the errors of those values."""
    cells = block.cells if isinstance(block.cells, list) else python_values(block.cells)
    errors = dict(block.errors)
    reader = CellReader(column_style(cells, foods), paths.text[1:])
    found = cell_columns.find_lines(cells, errors, reader)
    lines = cell_columns.from_found(found, errors)
    kept = []
    kept_errors: dict[int, str] = {}
    for kept_path, column in zip(paths.kept, block.kept, strict=True):
        name, path = kept_path[0], kept_path[1:]
        if not path:
            kept.append(arrays.take(column, lines.origin))
            continue
        if name == paths.text[0]:
            values = [value_beside(line, cells[row], path, foods) for row, each in enumerate(found) for line in each]
        else:
            by_row = [value_at(cell, path, foods) for cell in python_values(column)]
            values = [by_row[row] for row in lines.origin.tolist()]
        kept.append(kept_column(values, kept_errors))
    return lines, kept, kept_errors


def _cell_lines(block: Block, foods: FoodKnowledge) -> CellLines:
    if isinstance(block.cells, list):
        return cell_columns.from_python_values(block.cells, block.errors, column_style(block.cells, foods))
    if block.holds_lines:
        return CellLines(block.cells, np.arange(len(block.cells)), dict(block.errors))
    return cell_columns.from_column(block.cells, foods)


def chunk_of(file: str, block: Block, options: ReadOptions) -> Chunk:
    """Finds the lines in a block's cells, splits them if `options` say so, and marks those that cannot be tagged."""
    block = joined_columns.with_joined_lines(block, options)
    if block.paths is None:
        lines = _cell_lines(block, options.foods)
        kept = block.kept
        numbers = block.numbers
        origin = lines.origin
        kept_errors: dict[int, str] = {}
    else:  # each line may have different kept values, so it counts as a row
        lines, kept, kept_errors = _inside_cells(block, block.paths, options.foods)
        numbers = block.numbers[lines.origin]
        origin = np.arange(len(numbers))
    if options.split:
        lines, source = _split(lines, options.split, options.foods)
        origin = origin[source]

    text, line_errors = _checked(lines.text)
    errors = _by_line(kept_errors, origin) | _by_line(block.kept_errors, lines.origin)
    errors |= line_errors | _by_line(lines.errors, lines.origin)
    items = item_numbers(lines.origin)
    return Chunk(text, origin, errors, items, [file], np.zeros(len(numbers), np.int64), numbers, kept)


def _as_one_column(columns: Sequence[pa.Array]) -> pa.Array:
    kinds = {column.type for column in columns} - {pa.null()}
    if len(kinds) > 1 or Mixed() in kinds:
        return column_of([value for column in columns for value in python_values(column)])
    kind = kinds.pop() if kinds else pa.null()
    return pa.concat_arrays([column if column.type == kind else pa.nulls(len(column), kind) for column in columns])


def joined(chunks: Sequence[Chunk]) -> Chunk:
    """Concatenates the chunks of several pieces."""
    if len(chunks) == 1:
        return chunks[0]
    first_rows = arrays.offsets_of(np.array([len(chunk.row_numbers) for chunk in chunks]))
    first_files = accumulate((len(chunk.files) for chunk in chunks), initial=0)
    starts = zip(chunks, accumulate(map(len, chunks), initial=0), strict=False)
    return Chunk(
        text=pa.concat_arrays([chunk.text for chunk in chunks]),
        origin=np.concatenate([chunk.origin + first for chunk, first in zip(chunks, first_rows, strict=False)]),
        errors={start + index: error for chunk, start in starts for index, error in chunk.errors.items()},
        items=np.concatenate([chunk.items for chunk in chunks]),
        files=[file for chunk in chunks for file in chunk.files],
        row_files=np.concatenate([chunk.row_files + first for chunk, first in zip(chunks, first_files, strict=False)]),
        row_numbers=np.concatenate([chunk.row_numbers for chunk in chunks]),
        row_cells=[_as_one_column(columns) for columns in zip(*(chunk.row_cells for chunk in chunks), strict=True)],
    )
