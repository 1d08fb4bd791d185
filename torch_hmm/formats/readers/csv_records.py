"""Reads CSV and TSV in Python, as forgivingly as spreadsheets do. The faster Arrow path must agree with it."""

import csv
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, dropwhile, islice
from typing import Any, NamedTuple

from torch_hmm.formats.text_stream import MAX_ROW_LENGTH, ROW_TOO_LONG

_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"  # in a table of one column, a comma is text
_LINES_TO_FIND_HEADER = 30
_DECLARATION = re.compile(r'"?sep=(.)"?')
_FENCE = re.compile(r"```\w*")
BLANKS = " \t\x1a" + _DELIMITERS  # a row of only these is empty
_FIELD_LIMIT_LOCK = threading.Lock()
LOOKAHEAD_LINES = 1000  # after a quoted cell, for a quote that shows that the cell went on
ROW_GOES_ON = f"{ROW_TOO_LONG}, or has a quote that is not closed"

NumberedLine = tuple[int, str]


class Record(NamedTuple):
    number: int  # of its first line
    last_number: int
    cells: list[str]  # of a broken record, its line
    error: str | None = None


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    last_number: int  # of its last line


def first_row(lines: Iterable[str], **dialect: Any) -> list[str]:
    """The first row that `csv.reader` reads. Its limit on a cell's size is global, so it is raised only meanwhile."""
    with _FIELD_LIMIT_LOCK:
        limit = csv.field_size_limit(2**31 - 1)
        try:
            return next(csv.reader(lines, **dialect))
        finally:
            csv.field_size_limit(limit)


def _looks_like_text(line: str, width: int, dialect: dict[str, Any]) -> bool:
    """Whether a line is unlike a row: it has another number of cells, or a space as in `2 leeks, sliced`."""
    if not line.strip() or (dialect["delimiter"] == "\t" and "\t" in line and line[0] != '"'):
        return False
    cells = first_row([line], **dialect)
    return len(cells) != width or any(cell.startswith(" ") for cell in cells[1:])


def _row_length(lines: Iterator[str], length: int, is_broken: bool, width: int, dialect: dict[str, Any]) -> int:
    """How many lines a row has, if a stray quote such as that of `9" crust` ended it after `length` of them.

    The row goes on to the last line before the next quoted row that closes a quote which it did not open, or that
    shows two of these: the row's quote is unpaired so far, the line looks like text, and it ends a quoted cell.
    """
    delimiter = re.escape(dialect["delimiter"])
    edge = re.compile(rf'(?P<opens>(?:^|{delimiter} ?)")|(?<![\d¼-¾⅐-⅞])"(?:{delimiter}|$)')
    closing = re.compile(f'"(?:{delimiter}[^"]*)?$')
    if not ((quote := edge.search(first := next(lines))) and quote["opens"]):
        return length
    is_open = is_broken and not closing.search(first, quote.end())
    for number, line in enumerate(islice(lines, length - 1, None), length + 1):
        quote, closes, is_odd = edge.search(line), bool(closing.search(line)), line.count('"') % 2
        opens, is_unpaired = quote and quote["opens"], is_open and first.count('"') % 2
        is_text = (is_open or (closes and not opens)) and _looks_like_text(line, width, dialect)
        belongs = (quote and not opens and is_odd) or is_unpaired + is_text + closes >= 2
        if (opens and not (is_text and belongs)) or (number > length + LOOKAHEAD_LINES and not is_unpaired):
            break
        length, is_open = number if belongs else length, is_open and not (closes and is_odd)
    return length


def _is_too_long(lines: list[NumberedLine]) -> bool:
    return sum(len(line) + 1 for _, line in lines) - 1 > MAX_ROW_LENGTH


def records(
    lines: Iterable[NumberedLine], delimiter: str, width: int = 0, more_may_come: bool = False, is_inside: bool = False
) -> Iterator[Record]:
    """Parses lines into records. Each line of a broken row is a record with an error, if the table's `width` is given.

    If `more_may_come`, parsing stops before a row that later lines could change. `is_inside` says that the lines
    start inside a quoted cell, as they do after a record with the error `ROW_GOES_ON`.
    """
    source = iter(lines)
    again: list[NumberedLine] = []  # lines that were looked at and not used, the next one last
    has_run_out = False

    def next_line() -> NumberedLine | None:
        return again.pop() if again else next(source, None)

    def continued(taken: list[NumberedLine]) -> Iterator[str]:
        """Yields the lines of `taken`, and then more lines, which it adds to `taken`."""
        nonlocal has_run_out
        size = -1
        for index, (_, line) in enumerate(taken):
            yield '"' + line if is_inside and not index else line
            size += len(line) + 1
            if index == len(taken) - 1 and size <= MAX_ROW_LENGTH:
                has_run_out = (more := next_line()) is None
                taken += [more] if more else []

    while entry := next_line():
        number, line = entry
        if '"' not in line and not is_inside and len(line) <= MAX_ROW_LENGTH:
            yield Record(number, number, line.split(delimiter))
            continue
        taken, cells = [entry], None
        dialect = {"delimiter": delimiter, "skipinitialspace": delimiter + ' "' in line}
        with suppress(csv.Error):
            cells = first_row((each + "\n" for each in continued(taken)), strict=True, **dialect)
        parsed = len(taken) if cells or _is_too_long(taken) else 1
        length = _row_length(continued(taken), parsed, not cells, width, dialect) if width else parsed
        if has_run_out and more_may_come:
            return
        again.extend(reversed(taken[length:]))
        where = f" in lines {number} to {taken[length - 1][0]}" if length > 1 else ""
        error = f"the row{where} has a quote that is not closed, or text after one"
        if (is_too_long := _is_too_long(taken[:length])) or is_inside:
            is_inside = is_too_long and not cells
            error = ROW_TOO_LONG if cells else ROW_GOES_ON if is_inside else error
        elif length == parsed and (cells or delimiter == "\t"):  # most TSV has no quoting at all
            yield Record(number, number + length - 1, cells or line.split(delimiter))
            continue
        yield from (Record(at, at, [text], error) for at, text in taken[:length])


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def leading_lines(lines: Iterator[NumberedLine]) -> list[NumberedLine]:
    """Takes the first lines, in which to look for the header. Empty lines at the top are dropped."""
    head = list(islice((entry for entry in lines if entry[1].strip(_DELIMITERS + ' "')), 1))
    return head + list(islice(lines, _LINES_TO_FIND_HEADER))


def _candidates(head: list[NumberedLine], is_header: Callable[[list[str]], bool]) -> Iterator[Header]:
    """Yields each line that has more cells than all above it, since a header is wider than a title."""
    declared = _DECLARATION.fullmatch(head[0][1])
    delimiters = declared[1] if declared else _DELIMITERS
    widest = 0
    for index in range(1 if declared else 0, len(head)):
        splits = {candidate: next(records(head[index:], candidate)) for candidate in delimiters}
        delimiter = max(
            splits, key=lambda candidate: (is_header(splits[candidate].cells), len(splits[candidate].cells))
        )
        names = [cell.strip() for cell in splits[delimiter].cells]
        follows_a_gap = index > 0 and not head[index - 1][1].strip(_DELIMITERS)
        if _filled(names) > widest or (_filled(names) == widest == 1 and follows_a_gap):
            yield Header(names, delimiter if len(names) > 1 else _NO_DELIMITER, splits[delimiter].last_number)
            widest = _filled(names)


def find_header(head: list[NumberedLine], is_header: Callable[[list[str]], bool]) -> Header | None:
    """Finds the header and its delimiter, below any title lines. Returns None for an empty file."""
    candidates = list(_candidates(head, is_header)) if head else []
    named = [candidate for candidate in candidates if is_header(candidate.names)]
    wide = [candidate for candidate in named or candidates if _filled(candidate.names) > 1]
    if wide:
        return wide[0]
    if named:
        return named[-1]
    return candidates[0] if candidates else None


def _without_preamble(head: list[NumberedLine]) -> list[NumberedLine]:
    return list(dropwhile(lambda line: _FENCE.fullmatch(line[1]) or _DECLARATION.fullmatch(line[1]), head))


def is_one_column(head: list[NumberedLine], header: Header) -> bool:
    """Whether a file with no known column is plain lines, whose commas are part of the text."""
    rows = [record.cells for record in records(_without_preamble(head), header.delimiter) if _filled(record.cells)]
    if rows[1:] and not any(character.isalpha() for cells in rows[1:] for character in cells[0]):
        return False  # ids, under a header
    narrow = [cells for cells in rows if _filled(cells) == 1]
    header_is_a_line = header.names[0][:1].isnumeric() and " " in header.names[0]
    return 2 * len(narrow) > len(rows) or (header_is_a_line and bool(narrow))


def no_header(head: list[NumberedLine], header: Header) -> Header:
    """A stand-in header for a file of one column. A delimiter that only ends lines, as in `salt;`, still counts."""
    lines = _without_preamble(head)
    only_trails = all(_filled(record.cells[1:]) == 0 for record in records(lines, header.delimiter))
    return Header([""], header.delimiter if only_trails else _NO_DELIMITER, lines[0][0] - 1)


def holds_data(cells: list[str], header: Header) -> bool:
    """False for an empty row, a repeat of the header, and the Markdown fence that pasted data ends with."""
    text = "".join(cells).strip(BLANKS)
    return bool(text) and cells != header.names and not _FENCE.fullmatch(text)


def data_records(lines: Iterable[NumberedLine], header: Header, is_inside: bool = False) -> Iterator[Record]:
    """Yields the rows below the header, padded to its width. A row with too many filled cells gets an error."""
    width = len(header.names)
    for record in records(lines, header.delimiter, width, is_inside=is_inside):
        cells = record.cells
        if record.error and cells[0].strip():
            yield record
        elif _filled(cells[width:]):
            error = f"the row has {len(cells)} cells, but the header has {width}"
            yield record._replace(cells=[header.delimiter.join(cells)], error=error)
        elif holds_data(cells, header):
            yield record._replace(cells=cells + [""] * (width - len(cells)))


def table(
    lines: Iterable[NumberedLine],
    is_header: Callable[[list[str]], bool],
) -> tuple[list[str], Iterator[Record]] | None:
    """Reads a whole file into its column names and rows. Returns None for an empty file."""
    lines = iter(lines)
    head = leading_lines(lines)
    header = find_header(head, is_header)
    if header is None:
        return None
    below = [entry for entry in head if entry[0] > header.last_number]
    return header.names, data_records(chain(below, lines), header)
