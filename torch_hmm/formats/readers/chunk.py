"""A piece's lines, each with the row that it came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.python import python_values
from torch_hmm.formats.encodings import is_utf8
from torch_hmm.formats.readers import cell_columns
from torch_hmm.formats.readers.base import Block
from torch_hmm.formats.readers.cell_columns import CellLines
from torch_hmm.formats.text_stream import BAD_BYTES
from torch_hmm.tagger.inputs import long_lines, stretches
from torch_hmm.text.bad_bytes import has_bad_bytes, show_bad_bytes
from torch_hmm.text.lines import LONGEST_LINE, TOO_LONG

_MOST_KEPT_BYTES = 128 << 20  # in a part, once each row's kept cells are repeated for its lines


@dataclass(frozen=True)
class Chunk:
    file: str
    text: pa.Array  # [lines]: valid UTF-8, with no null
    origin: np.ndarray  # [lines]: the place of each line's row in `row_numbers` and `row_cells`
    errors: dict[int, str]  # by the place of a line: why it cannot be tagged
    row_numbers: np.ndarray  # [rows]
    row_cells: Sequence[pa.Array]  # [rows] each: the kept columns

    def __len__(self) -> int:
        return len(self.text)

    @property
    def numbers(self) -> np.ndarray:
        """[lines]: the number of each line's row in its file."""
        return self.row_numbers[self.origin]

    def part(self, start: int, stop: int) -> "Chunk":
        errors = {place - start: error for place, error in self.errors.items() if start <= place < stop}
        return replace(self, text=self.text[start:stop], origin=self.origin[start:stop], errors=errors)

    def parts(self, most_lines: int) -> Iterator["Chunk"]:
        """Parts of about equal size, each small enough to tag at once and for an Arrow column to hold."""
        kept_bytes = sum(column.nbytes for column in self.row_cells)
        most_lines_of_a_row = int(np.bincount(self.origin).max(initial=0))
        if kept_bytes * most_lines_of_a_row > _MOST_KEPT_BYTES:  # only then is it worth a look at each row
            most_lines = min(most_lines, max(1, _MOST_KEPT_BYTES // self._largest_row()))
        count = -(-len(self) // most_lines)
        sizes = np.diff(arrays.bytes_of(self.text)[1])
        for start, stop in stretches(sizes, -(-len(self) // max(count, 1))):
            yield self.part(start, stop)

    def _largest_row(self) -> int:
        rows = range(len(self.row_numbers))
        return max(sum(column[row : row + 1].nbytes for column in self.row_cells) for row in rows)


def _screened(text: pa.Array) -> tuple[pa.Array, dict[int, str]]:
    """Only text that can be written, and the error of each line that cannot be tagged."""
    # Each line is whole characters, so they can be checked as one string, which is several times as fast.
    if is_utf8(arrays.bytes_of(text)[0]) and not long_lines(text):
        return text, {}
    lines = python_values(text)
    errors = {}
    for place, line in enumerate(lines):
        if len(line) > LONGEST_LINE or has_bad_bytes(line):
            errors[place] = TOO_LONG if len(line) > LONGEST_LINE else BAD_BYTES
            lines[place] = show_bad_bytes(line[:LONGEST_LINE])
    return arrays.string_column(lines), errors


def _by_line(row_errors: dict[int, str], origin: np.ndarray) -> dict[int, str]:
    places = np.isin(origin, list(row_errors)).nonzero()[0].tolist() if row_errors else []
    return {place: row_errors[int(origin[place])] for place in places}


def chunk_of(file: str, block: Block) -> Chunk:
    if isinstance(block.cells, list):
        lines = cell_columns.of_python_values(block.cells, block.errors)
    elif block.holds_lines:
        lines = CellLines(block.cells, np.arange(len(block.cells)), {})
    else:
        lines = cell_columns.of_column(block.cells)
    text, line_errors = _screened(lines.text)
    errors = _by_line(block.kept_errors, lines.origin) | line_errors | _by_line(lines.errors, lines.origin)
    return Chunk(file, text, lines.origin, errors, block.numbers, block.kept)
