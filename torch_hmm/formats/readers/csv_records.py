"""Reads CSV and TSV in Python, as forgivingly as spreadsheets do. The faster Arrow path must agree with it."""

import csv
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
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
        limit = csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_LENGTH))
        try:
            return next(csv.reader(lines, **dialect))
        finally:
            csv.field_size_limit(limit)


def records(lines: Iterable[NumberedLine], delimiter: str, more_may_come: bool = False) -> Iterator[Record]:
    """Parses lines into records. After an unclosed quote, only its line is refused, and the next is read anew.

    If `more_may_come`, parsing stops before a record whose quote is still open at the last line.
    """
    source = iter(lines)
    again = deque[NumberedLine]()
    has_run_out = False

    def next_line() -> NumberedLine | None:
        return again.popleft() if again else next(source, None)

    def continued(first: str, taken: list[NumberedLine]) -> Iterator[str]:
        nonlocal has_run_out
        size = len(first)
        yield first + "\n"
        while size <= MAX_ROW_LENGTH:
            more = next_line()
            if more is None:
                has_run_out = True
                return
            taken.append(more)
            size += len(more[1]) + 1
            yield more[1] + "\n"

    while entry := next_line():
        number, line = entry
        if len(line) > MAX_ROW_LENGTH:
            yield Record(number, number, [line], ROW_TOO_LONG)
            continue
        if '"' not in line:
            yield Record(number, number, line.split(delimiter))
            continue
        taken: list[NumberedLine] = []
        is_spaced = delimiter + ' "' in line
        try:
            cells = first_row(continued(line, taken), delimiter=delimiter, strict=True, skipinitialspace=is_spaced)
        except csv.Error:
            if has_run_out and more_may_come:
                return
            again.extendleft(reversed(taken))
            if delimiter == "\t":  # most TSV has no quoting at all
                yield Record(number, number, line.split(delimiter))
            else:
                yield Record(number, number, [line], "the row has a quote that is not closed, or text after one")
        else:
            yield Record(number, number + len(taken), cells)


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


def data_records(lines: Iterable[NumberedLine], header: Header) -> Iterator[Record]:
    """Yields the rows below the header, padded to its width. A row with too many filled cells gets an error."""
    width = len(header.names)
    for record in records(lines, header.delimiter):
        cells = record.cells
        if record.error:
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
