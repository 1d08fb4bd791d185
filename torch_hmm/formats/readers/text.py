"""Plain text: one line, one record."""

from collections.abc import Iterator
from functools import partial
from itertools import count, pairwise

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


def cut(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Cuts a text file into pieces of whole lines. Short lines make smaller pieces, since each is a whole record."""
    if options.names_columns:
        raise InputError(f"{text.name} is read as plain text, which has no columns: name its --input-format")
    max_lines = max(1, options.piece_bytes // MIN_BYTES_PER_LINE)
    number = 1
    for block in whole_lines(text, MAX_LINE_LENGTH):
        lines = count_of(b"\n", block)
        cuts = (line_ends(block)[max_lines - 1 : -1 : max_lines] + 1).tolist() if lines > max_lines else []
        for first, (start, stop) in zip(count(number, max_lines), pairwise([0, *cuts, len(block)])):
            yield Piece(text.name, stop - start, partial(_parse, block[start:stop], first))
        number += lines
