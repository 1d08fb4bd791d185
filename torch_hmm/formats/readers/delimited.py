"""CSV and TSV, as spreadsheets save them."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from torch_hmm.formats.decoding import LONGEST_ROW, line_blocks
from torch_hmm.formats.readers.rows import Block, ReadOptions, Row, choose_all, in_blocks, matching

_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"  # in a table of one column, a comma is text
_LINES_TO_FIND_HEADER = 30

Lines = Iterable[tuple[int, str]]


class Record(NamedTuple):
    number: int
    cells: list[str]  # of a broken record, its line
    error: str | None = None


def _records(lines: Lines, delimiter: str) -> Iterator[Record]:
    """A broken record costs one line: those that its open quote swallowed are read again."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_ROW))
    source, again = iter(lines), deque[tuple[int, str]]()

    def next_line() -> tuple[int, str] | None:
        return again.popleft() if again else next(source, None)

    def continued(first: str, taken: list[tuple[int, str]]) -> Iterator[str]:
        size = len(first)
        yield first + "\n"
        while size <= LONGEST_ROW and (more := next_line()):
            taken.append(more)
            size += len(more[1]) + 1
            yield more[1] + "\n"

    while entry := next_line():
        number, line = entry
        taken: list[tuple[int, str]] = []
        if len(line) > LONGEST_ROW:
            yield Record(number, [line], f"the row is longer than {LONGEST_ROW:,} characters")
        elif '"' not in line:
            yield Record(number, line.split(delimiter))
        else:
            try:
                spaced = delimiter + ' "' in line
                reader = csv.reader(continued(line, taken), delimiter=delimiter, strict=True, skipinitialspace=spaced)
                yield Record(number, next(reader))
            except csv.Error:
                again.extendleft(reversed(taken))
                if delimiter == "\t":  # most TSV has no quoting at all
                    yield Record(number, line.split(delimiter))
                else:
                    yield Record(number, [line], "the row has a quote that is not closed, or text after one")


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def table(lines: Lines, is_header: Callable[[list[str]], bool]) -> tuple[list[str], Iterator[Record]] | None:
    """The header, under any title, and the rows that are not empty. None for an empty file."""
    lines = iter(lines)
    opening = list(islice((entry for entry in lines if entry[1].strip(_DELIMITERS + ' "')), 1))
    opening += islice(lines, _LINES_TO_FIND_HEADER)
    if not opening:
        return None
    declared = re.fullmatch(r'"?sep=(.)"?', opening[0][1])
    candidates, widest = [], 0
    for place in range(bool(declared), len(opening)):
        splits = {
            sign: next(_records(opening[place:], sign)).cells for sign in (declared[1] if declared else _DELIMITERS)
        }
        delimiter = max(splits, key=lambda sign: (is_header(splits[sign]), len(splits[sign])))
        cells = [cell.strip() for cell in splits[delimiter]]
        is_set_off = place and not opening[place - 1][1].strip(_DELIMITERS)
        if _filled(cells) > widest or (_filled(cells) == widest == 1 and is_set_off):  # a title is narrower
            candidates.append((place, delimiter, cells))
            widest = _filled(cells)
    if not candidates:
        return None
    named = [candidate for candidate in candidates if is_header(candidate[2])]
    wide = [candidate for candidate in named or candidates if _filled(candidate[2]) > 1]
    place, delimiter, header = wide[0] if wide else named[-1] if named else candidates[0]
    records = _records(chain(opening[place:], lines), delimiter if len(header) > 1 else _NO_DELIMITER)
    next(records)

    def rows() -> Iterator[Record]:
        for number, cells, error in records:
            if error:
                yield Record(number, cells, error)
            elif _filled(cells[len(header) :]):
                yield Record(
                    number, [delimiter.join(cells)], f"the row has {len(cells)} cells, but the header has {len(header)}"
                )
            elif "".join(cells).strip(" \t\x1a" + _DELIMITERS) and cells != header:
                yield Record(number, cells + [""] * (len(header) - len(cells)))

    return header, rows()


def read(text: Iterable[str], file: str, options: ReadOptions) -> Iterator[Block]:
    lines = enumerate(chain.from_iterable(line_blocks(text, LONGEST_ROW)), 1)
    found = table(lines, lambda cells: bool(matching(cells, options.column)))
    if found is None:
        return
    header, records = found
    column, *kept = choose_all(header, options, file)
    rows = (
        Row(number, cells[0], error=error, size=len(cells[0]))
        if error
        else Row(number, cells[column], [cells[place] for place in kept], size=sum(map(len, cells)))
        for number, cells, error in records
    )
    yield from in_blocks(rows, options)
