"""Plain text: one line, one record."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from torch_hmm.columns.arrays import bytes_column
from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import count_of
from torch_hmm.formats.readers.base import MIN_BYTES_PER_LINE, Block, Piece, ReadOptions
from torch_hmm.formats.text_stream import TextStream, line_ends, whole_lines
from torch_hmm.text.lines import MAX_LINE_LENGTH


def _parse(data: bytes, first_number: int) -> Block:
    ends = line_ends(data)
    offsets = np.append(0, ends - np.arange(len(ends)))  # once the line feeds are gone
    lines = bytes_column(data.replace(b"\n", b""), offsets)
    return Block(np.arange(first_number, first_number + len(ends)), lines, holds_lines=True)


def _bounded(block: bytes, max_lines: int) -> Iterator[tuple[bytes, int]]:
    """The block in parts of up to `max_lines` lines, each with its number of lines."""
    lines = count_of(b"\n", block)
    if lines <= max_lines:
        yield block, lines
        return
    starts = np.append(0, line_ends(block) + 1)
    for first in range(0, lines, max_lines):
        stop = min(first + max_lines, lines)
        yield block[starts[first] : starts[stop]], stop - first


def cut(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    if options.column or options.keep:
        raise InputError(f"{text.name} is read as plain text, which has no columns: name its --input-format")
    max_lines = max(1, options.piece_bytes // MIN_BYTES_PER_LINE)
    number = 1
    for block in whole_lines(text, MAX_LINE_LENGTH):
        for data, lines in _bounded(block, max_lines):
            yield Piece(text.name, len(data), partial(_parse, data, number))
            number += lines
