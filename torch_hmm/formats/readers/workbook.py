"""Excel workbooks, by openpyxl, which reads a sheet row by row. Every sheet that has the columns is read."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from torch_hmm.core.errors import InputError, require
from torch_hmm.formats.expansion import seekable
from torch_hmm.formats.readers.base import MIN_BYTES_PER_LINE, Piece, ReadOptions, Row, block_of
from torch_hmm.formats.readers.column_names import matching, with_unnamed
from torch_hmm.formats.readers.line_objects import scalar_text
from torch_hmm.formats.readers.paths import choose_paths
from torch_hmm.formats.sources import File

_ROWS_TO_FIND_HEADER = 30
_MAX_ROWS = 1 << 20  # that a sheet can have

NumberedRow = tuple[int, tuple[Any, ...]]


def _filled_rows(sheet: Any, file: str) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # those that the file states may be wrong
    try:
        for number, cells in enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS), 1):
            if any(scalar_text(cell).strip() for cell in cells):
                yield number, cells
    except Exception as error:  # the parsers under it raise many kinds
        raise InputError(f"{file} is a damaged Excel workbook: {error}") from None


def _texts(cells: tuple[Any, ...]) -> list[str]:
    return [scalar_text(cell).strip() for cell in cells]


def _header_index(opening: list[NumberedRow], column: str | None) -> int:
    """The first row that names the text and is no title, or else the first of the widest."""
    widths = [sum(map(bool, _texts(cells))) for _, cells in opening]
    wanted = column and column.partition(".")[0]
    named = [
        at
        for at, (_, cells) in enumerate(opening)
        if matching(_texts(cells), column) or matching(_texts(cells), wanted)
    ]
    return max(named or range(len(opening)), key=lambda at: (widths[at] > 1 if named else widths[at], -at))


def _sheet_pieces(name: str, rows: Iterator[NumberedRow], options: ReadOptions, is_only_sheet: bool) -> Iterator[Piece]:
    opening = list(islice(rows, _ROWS_TO_FIND_HEADER))
    if not opening:
        return
    index = _header_index(opening, options.column)
    names = with_unnamed(_texts(opening[index][1]))
    header = opening[index][1]
    below = opening[index + 1 :]
    is_one_column = all(not any(_texts(cells[1:])) for _, cells in opening)
    if is_one_column and not (options.column or options.keep or matching(names, None)):
        if not is_only_sheet:
            raise InputError(f"{name} has no obvious text column: name it with --column")
        warnings.warn(f"{name} seems to be one column with no header, so its first row is tagged too", stacklevel=2)
        names, header, below = with_unnamed([""]), (), opening
    chosen = choose_paths(names, [dict(zip(names, cells, strict=False)) for _, cells in below], options, name)
    indices = list(map(names.index, chosen.columns))

    waiting = []
    size = 0
    for number, cells in chain(below, rows):
        if cells == header:
            continue
        cell, *kept = (cells[at] if at < len(cells) else None for at in indices)
        waiting.append(Row(number, scalar_text(cell), kept))
        size += MIN_BYTES_PER_LINE + sum(len(value) for value in (cell, *kept) if isinstance(value, str))
        if size >= options.piece_bytes:
            yield Piece(name, size, partial(block_of, waiting, len(kept), chosen.inside))
            waiting = []
            size = 0
    if waiting:
        yield Piece(name, size, partial(block_of, waiting, len(chosen.kept), chosen.inside))


def cut(file: File, options: ReadOptions) -> Iterator[Piece]:
    openpyxl = require("openpyxl", "xlsx", "reading an Excel workbook")
    stream = seekable(file.stream, file.name)
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets
    except Exception as error:
        raise InputError(f"{file.name} is damaged, or is not an Excel workbook: {error}") from None

    unread: dict[str, InputError] = {}
    has_read = False
    for sheet in sheets:
        name = file.name if len(sheets) == 1 else f"{file.name}/{sheet.title}"
        pieces = _sheet_pieces(name, _filled_rows(sheet, file.name), options, len(sheets) == 1)
        try:
            first = list(islice(pieces, 1))
        except InputError as error:
            unread[name] = error
            continue
        has_read |= bool(first)
        yield from chain(first, pieces)
    for name, problem in unread.items():
        if not has_read:
            raise problem
        warnings.warn(f"the sheet {name} is not read: {str(problem).removeprefix(name).strip()}", stacklevel=2)
