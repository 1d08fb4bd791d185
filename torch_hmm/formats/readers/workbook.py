"""Excel workbooks, by openpyxl, which reads a sheet row by row. Every sheet that has the columns is read."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

from torch_hmm.core.errors import InputError, require
from torch_hmm.formats.expansion import seekable
from torch_hmm.formats.limits import batched_by_size
from torch_hmm.formats.readers.base import MIN_BYTES_PER_LINE, Piece, ReadOptions, Row, block_of
from torch_hmm.formats.readers.column_names import NO_HEADER, matching, with_unnamed
from torch_hmm.formats.readers.line_objects import scalar_text
from torch_hmm.formats.readers.paths import choose_paths
from torch_hmm.formats.sources import File

_ROWS_TO_FIND_HEADER = 30
_MAX_ROWS = 1 << 20  # that a sheet can have

NumberedRow = tuple[int, Sequence[Any]]


def _filled_rows(sheet: Any, file: str) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # those that the file states may be wrong
    try:
        for number, cells in enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS), 1):
            if any(scalar_text(cell).strip() for cell in cells):
                yield number, cells
    except Exception as error:  # the parsers under it raise many kinds
        raise InputError(f"{file} is a damaged Excel workbook: {error}") from None


def _texts(cells: Sequence[Any]) -> list[str]:
    return [scalar_text(cell).strip() for cell in cells]


def _header_index(head: list[NumberedRow], column: str | None) -> int:
    """The index of the header: the first row that names the text column and is no title, or else the widest."""
    rows = [_texts(cells) for _, cells in head]
    widths = [sum(map(bool, names)) for names in rows]
    wanted = (column, column and column.partition(".")[0])
    named = [at for at, names in enumerate(rows) if any(matching(names, name) for name in wanted)]
    return max(named or range(len(head)), key=lambda at: (widths[at] > 1 if named else widths[at], -at))


def _size(row: NumberedRow) -> int:
    return MIN_BYTES_PER_LINE + sum(len(cell) for cell in row[1] if isinstance(cell, str))


def _sheet_pieces(name: str, rows: Iterator[NumberedRow], options: ReadOptions, is_only_sheet: bool) -> Iterator[Piece]:
    """Finds a sheet's header and the chosen columns, and yields the rows below as pieces."""
    head = list(islice(rows, _ROWS_TO_FIND_HEADER))
    if not head:
        return
    index = _header_index(head, options.column)
    header = head[index][1]
    names = with_unnamed(_texts(header))
    below = head[index + 1 :]
    is_one_column = all(not any(_texts(cells[1:])) for _, cells in head)
    if is_one_column and not (options.column or options.keep or matching(names, None)):
        if not is_only_sheet:
            raise InputError(f"{name} has no obvious text column: name it with --column")
        warnings.warn(f"{name} {NO_HEADER}", stacklevel=2)
        names, header, below = with_unnamed([""]), (), head
    chosen = choose_paths(names, [dict(zip(names, cells, strict=False)) for _, cells in below], options, name)
    indices = list(map(names.index, chosen.columns))
    picked = (
        (number, [cells[at] if at < len(cells) else None for at in indices])
        for number, cells in chain(below, rows)
        if cells != header
    )
    for batch, size in batched_by_size(picked, _size, options.piece_bytes):
        parsed = [Row(number, scalar_text(cell), kept) for number, (cell, *kept) in batch]
        yield Piece(name, size, partial(block_of, parsed, len(indices) - 1, chosen.inside))


def cut(file: File, options: ReadOptions) -> Iterator[Piece]:
    """Yields the pieces of each sheet. A sheet without the columns gets a note, or an error if all lack them."""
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
