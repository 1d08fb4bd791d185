"""CSV and TSV. Arrow reads a piece whose quoting is regular, and `csv_records` reads any other."""

import codecs
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from torch_hmm.columns import arrays
from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import count_of
from torch_hmm.formats.readers import csv_records
from torch_hmm.formats.readers.base import Block, Piece, ReadOptions, Row, block_of
from torch_hmm.formats.readers.column_names import NO_HEADER, matching, why_no_column, with_unnamed
from torch_hmm.formats.readers.csv_records import Header, NumberedLine
from torch_hmm.formats.readers.paths import ChosenPaths, choose_paths
from torch_hmm.formats.text_stream import LINE_FEED, MAX_ROW_LENGTH, TextStream, line_ends, split_lines, whole_lines

_QUOTE = ord('"')


def _record_ends(data: bytes, delimiter: str) -> np.ndarray | None:
    """[lines] bool: which lines end a record. None if the quoting is too irregular to tell by counting quotes."""
    if not delimiter.isascii():
        return None
    array = np.frombuffer(data, np.uint8)
    ends = line_ends(data)
    quotes = (array == _QUOTE).nonzero()[0]
    borders = np.zeros(256, bool)
    borders[[ord(delimiter), LINE_FEED]] = True
    may_adjoin = borders.copy()
    may_adjoin[_QUOTE] = True  # a doubled quote closes the cell and opens it again

    # The byte before the first is the last, which is a line feed.
    if may_adjoin.take(array.take(quotes[::2] - 1)).all() and may_adjoin.take(array.take(quotes[1::2] + 1)).all():
        ends_record = quotes.searchsorted(ends) % 2 == 0
    elif not borders[array[quotes - 1]].any() and f'{delimiter} "'.encode() not in data:
        ends_record = np.ones(len(ends), bool)  # no cell starts with a quote, so each is an inch mark or the like
    else:
        return None
    longest = np.diff(ends[ends_record], prepend=0, append=len(data)).max()
    return ends_record if longest <= MAX_ROW_LENGTH else None


def _whole_records(data: bytes, header: Header, is_inside: bool) -> tuple[int, bool]:
    """How many bytes at the start of `data` no later line can change, and whether they end inside a quoted cell."""
    ends_record = None if is_inside else _record_ends(data, header.delimiter)
    lines = 0
    if ends_record is None:
        numbered = enumerate(split_lines(data), 1)
        for record in csv_records.records(numbered, header.delimiter, len(header.names), True, is_inside):
            lines, is_inside = record.last_number, record.error == csv_records.ROW_GOES_ON
    else:
        after = count_of(b"\n", data[data.rfind(b'"') :]) if b'"' in data else 0
        waiting = after if after <= csv_records.LOOKAHEAD_LINES else 0  # the last quote may prove to be a stray one
        lines = int(ends_record[: len(ends_record) - waiting].nonzero()[0].max(initial=-1)) + 1
        if lines == len(ends_record):
            return len(data), False
    return _size_of_lines(data, lines), is_inside


def _size_of_lines(data: bytes, lines: int) -> int:
    return int(line_ends(data)[lines - 1]) + 1 if lines else 0


@dataclass(frozen=True)
class _Parser:
    """Parses one piece of a table. `column` and `kept` are indices into the header."""

    header: Header
    column: int
    kept: list[int]
    paths: ChosenPaths | None

    def __call__(self, data: bytes, first_number: int, is_inside: bool) -> Block:
        return (not is_inside and self._by_arrow(data, first_number)) or self._by_python(data, first_number, is_inside)

    def _by_python(self, data: bytes, first_number: int, is_inside: bool) -> Block:
        rows = []
        for record in csv_records.data_records(enumerate(split_lines(data), first_number), self.header, is_inside):
            if record.error:
                rows.append(Row(record.number, record.cells[0], error=record.error))
            else:
                rows.append(Row(record.number, record.cells[self.column], [record.cells[at] for at in self.kept]))
        return block_of(rows, len(self.kept), self.paths)

    def _by_arrow(self, data: bytes, first_number: int) -> Block | None:
        """Parses the piece with Arrow. Returns None if the result could differ from that of `_by_python`."""
        ends_record = _record_ends(data, self.header.delimiter)
        if ends_record is None or not ends_record[-1] or data.startswith(codecs.BOM_UTF8):
            return None
        columns = self._read(data)
        if columns is None or self._may_skip_spaces(data, columns):
            return None

        starts_record = np.append(True, ends_record[:-1])
        is_empty = np.diff(line_ends(data), prepend=-1) == 1
        numbers = (starts_record & ~is_empty).nonzero()[0] + first_number
        chosen = [columns[index] for index in (self.column, *self.kept)]
        skipped = self._rows_with_no_data(columns)
        if skipped:
            rest = np.delete(np.arange(len(numbers)), skipped)
            numbers = numbers[rest]
            chosen = [arrays.take(column, rest) for column in chosen]
        return Block(numbers, chosen[0], chosen[1:], paths=self.paths)

    def _read(self, data: bytes) -> list[pa.Array] | None:
        names = list(map(str, range(len(self.header.names))))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.header.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowException:
            return None
        return [arrays.whole(column) for column in table.columns]

    def _may_skip_spaces(self, data: bytes, columns: list[pa.Array]) -> bool:
        """Whether Python would drop spaces that Arrow kept, as it does in the row `1, "salt"`."""
        has_spaces = any(pc.any(pc.starts_with(columns[at], " ")).as_py() for at in (self.column, *self.kept))
        return has_spaces and f'{self.header.delimiter} "'.encode() in data

    def _rows_with_no_data(self, columns: list[pa.Array]) -> list[int]:
        text = columns[self.column]
        is_blank = pc.equal(pc.binary_length(pc.ascii_ltrim(text, csv_records.BLANKS)), 0)
        is_blank = pc.or_(is_blank, pc.match_substring(text, "```"))
        suspects = pc.indices_nonzero(pc.or_(is_blank, pc.equal(text, self.header.names[self.column])))
        rows = zip(suspects.to_pylist(), *(column.take(suspects).to_pylist() for column in columns), strict=True)
        return [index for index, *cells in rows if not csv_records.holds_data(cells, self.header)]


def _read_head(blocks: Iterator[bytes]) -> tuple[list[NumberedLine], bytes]:
    """Reads the lines that hold the header. Returns them, and all the bytes that were read to get them."""
    read = []

    def lines() -> Iterator[str]:
        for block in blocks:
            read.append(block)
            yield from split_lines(block)

    head = csv_records.leading_lines(enumerate(lines(), 1))
    return head, b"".join(read)


def cut(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Finds the header and the chosen columns, and then cuts the table into pieces of whole records."""
    blocks = whole_lines(text, MAX_ROW_LENGTH)
    head, read = _read_head(blocks)
    header = csv_records.find_header(head, lambda cells: bool(matching(cells, options.column)))
    if header is None:
        return
    is_named = options.column or options.keep or matching(header.names, None)
    if not is_named and csv_records.is_one_column(head, header):
        warnings.warn(f"{text.name} {NO_HEADER}", stacklevel=2)
        header = csv_records.no_header(head, header)
    elif not is_named and len(header.names) == 1:
        raise InputError(why_no_column(header.names, None, text.name))
    below = [line for line in head if line[0] > header.last_number]
    sample = [record.cells for record in csv_records.data_records(below, header) if not record.error]
    names = with_unnamed(header.names)
    chosen = choose_paths(names, [dict(zip(names, cells, strict=False)) for cells in sample], options, text.name)
    column, *kept = map(names.index, chosen.columns)
    parser = _Parser(header, column, kept, chosen.inside)

    text_size = sum(len(cells[column]) for cells in sample)
    text.block_bytes = options.bytes_with_other_columns(text_size, sum(len("".join(cells)) for cells in sample))

    number = header.last_number + 1
    blocks = filter(None, chain([read[_size_of_lines(read, header.last_number) :]], blocks))
    unfinished, is_inside = b"", False
    while data := unfinished or next(blocks, b""):
        size, ends_inside = _whole_records(data, header, is_inside)
        more = next(blocks, b"") if size < len(data) else b""
        data, unfinished = (data[:size], data[size:] + more) if more else (data, b"")
        if data.strip():
            yield Piece(text.name, len(data), partial(parser, data, number, is_inside))
        number, is_inside = number + count_of(b"\n", data), ends_inside
