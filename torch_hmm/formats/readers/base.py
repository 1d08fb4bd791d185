"""The types that all readers share. A reader cheaply cuts a file into pieces, which workers parse later."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns.mixed import column_of
from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.splitting import FoodKnowledge
from torch_hmm.formats.text_stream import BAD_BYTES, BLOCK_BYTES
from torch_hmm.text.bad_bytes import has_bad_bytes, show_bad_bytes

MIN_BYTES_PER_LINE = 15  # a shorter line counts as this much, since it still makes a whole record
MAX_BLOCKS_IN_A_PIECE = 8


class SingleRowError(InputError):
    """A file of a single row lacks a column. In a folder of such files, only that file's record gets an error."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read the input. A field with no comment is the command's option of that name."""

    column: str | None = None
    keep: tuple[str, ...] = ()
    encoding: str | None = None
    format: str | None = None  # `--input-format`
    piece_bytes: int = BLOCK_BYTES  # about how much text to tag a piece holds
    split: str | None = None  # the separator between several lines in one cell
    amount_columns: tuple[str, ...] = ()
    is_checking: bool = False  # true while `check_inputs` looks for the columns, before the job
    foods: FoodKnowledge = field(kw_only=True)  # `recipes.fragments.read_options` fills this in

    def __post_init__(self) -> None:
        if self.split is not None and not (isinstance(self.split, str) and self.split):
            raise InputError(f"split must be the text between two lines, such as ';', not {self.split!r}")

    @property
    def names_columns(self) -> bool:
        return bool(self.column or self.keep or self.amount_columns)

    def bytes_with_other_columns(self, text_size: int, row_size: int) -> int:
        """How large a piece must be to hold `piece_bytes` of text, if rows of `row_size` have `text_size` of it."""
        return round(self.piece_bytes * min(max(row_size / max(text_size, 1), 1), MAX_BLOCKS_IN_A_PIECE))


@dataclass(frozen=True)
class Block:
    """A parsed piece: each row's text cell and kept cells."""

    numbers: np.ndarray  # [rows], from 1: a line of a text file, or an index into an array
    cells: pa.Array | list[Any]  # Python values where Arrow's reader refused the piece
    kept: Sequence[pa.Array] = ()  # a column for each of `ReadOptions.keep`
    errors: dict[int, str] = field(default_factory=dict)  # by index. The cell of such a row is its text
    kept_errors: dict[int, str] = field(default_factory=dict)  # by index: what is wrong with a kept cell
    holds_lines: bool = False  # every cell is one line, so nothing is taken for a list
    paths: Any = None  # a `paths.ChosenPaths`, if the text or a kept value lies inside its cell


class Piece(NamedTuple):
    """Whole rows of one file, not yet parsed. A piece can be pickled, and so sent to a worker."""

    file: str
    size: int  # bytes
    parse: Callable[[], Block]


class Row(NamedTuple):
    """One row from a reader that works in Python, and not through Arrow."""

    number: int
    cell: Any  # of a broken row, its text
    kept: Sequence[Any] = ()
    error: str | None = None


def kept_column(values: list[Any], errors: dict[int, str]) -> pa.Array:
    """Makes a column of kept values. Bad bytes are escaped, and the index of such a value is added to `errors`."""
    for index, value in enumerate(values):
        if type(value) is str and not value.isascii() and has_bad_bytes(value):
            values[index] = show_bad_bytes(value)
            errors[index] = BAD_BYTES
    return column_of(values)


def block_of(rows: Iterable[Row], kept_count: int, paths: Any = None) -> Block:
    """Turns rows into a block of columns. A row without kept values gets `kept_count` nulls."""
    rows = list(rows)
    kept_errors: dict[int, str] = {}
    kept = [kept_column([row.kept[at] if row.kept else None for row in rows], kept_errors) for at in range(kept_count)]
    numbers = np.array([row.number for row in rows], np.int64)
    errors = {index: row.error for index, row in enumerate(rows) if row.error}
    return Block(numbers, [row.cell for row in rows], kept, errors, kept_errors, paths=paths)
