"""What every reader gives: a file's rows, with the text cell and the kept cells picked out."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import BLOCK_BYTES

_OBVIOUS = {
    *("text", "line", "lines", "input", "sentence", "ingredient", "ingredients", "recipeingredient"),
    *(
        "ingredientline",
        "ingredientlines",
        "ingredienttext",
        "ingredientstext",
        "المكونات",
        "المقادير",
        "مكونات",
        "مقادير",
    ),
}
_ROWS_IN_A_BLOCK = 8192


@dataclass(frozen=True)
class ReadOptions:
    column: str | None = None
    keep: tuple[str, ...] = ()
    encoding: str | None = None
    format: str | None = None
    block_bytes: int = BLOCK_BYTES


@dataclass
class Block:
    """Rows, or the lines made from them."""

    numbers: Sequence[int]  # from 1: a line of a text file, or a place in an array
    cells: Sequence[Any]
    kept: list[list[Any]] = field(default_factory=list)  # a list for each of `ReadOptions.keep`
    errors: dict[int, str] = field(default_factory=dict)  # by place in `cells`
    holds_lines: bool = False  # every cell is one line, so nothing is taken for a list


class Row(NamedTuple):
    number: int
    cell: Any  # of a broken row, its text
    kept: Sequence[Any] = ()
    error: str | None = None
    size: int = 0  # characters


def in_blocks(rows: Iterable[Row], options: ReadOptions) -> Iterator[Block]:
    def block(rows: list[Row]) -> Block:
        kept = [[row.kept[place] if row.kept else None for row in rows] for place in range(len(options.keep))]
        errors = {place: row.error for place, row in enumerate(rows) if row.error}
        return Block([row.number for row in rows], [row.cell for row in rows], kept, errors)

    gathered, size = [], 0
    for row in rows:
        gathered.append(row)
        size += max(row.size, BLOCK_BYTES // _ROWS_IN_A_BLOCK)
        if size >= options.block_bytes:
            yield block(gathered)
            gathered, size = [], 0
    if gathered:
        yield block(gathered)


def plain_name(column: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", column).casefold()) or column.strip()


def matching(columns: Sequence[str], wanted: str | None) -> list[int]:
    """The places of the columns that `wanted` names, or with None of those that plainly hold the text."""
    if wanted is not None and wanted in columns:
        return [place for place, column in enumerate(columns) if column == wanted]
    names = _OBVIOUS if wanted is None else {plain_name(wanted)}
    return [place for place, column in enumerate(columns) if plain_name(column) in names]


def choose(columns: Sequence[str], wanted: str | None, file: str) -> int:
    found = matching(columns, wanted)
    if len(found) == 1:
        return found[0]
    listed = ", ".join(repr(column[:40]) for column in columns[:50] if column) or "none"
    if wanted is None:
        raise InputError(f"{file} has no one obvious text column: name it with --column. Its columns are {listed}")
    raise InputError(f"{file} has {'several columns' if found else 'no column'} {wanted!r}. Its columns are {listed}")


def choose_all(columns: Sequence[str], options: ReadOptions, file: str) -> list[int]:
    """The text column, then the kept ones."""
    return [choose(columns, wanted, file) for wanted in (options.column, *options.keep)]
