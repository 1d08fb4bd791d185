"""A token on each line, in CoNLL columns or CoNLL-U. A sentence is one line to tag: its tokens, joined by spaces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from torch_hmm.columns.arrays import string_column
from torch_hmm.core.errors import InputError
from torch_hmm.formats.limits import batched_by_size
from torch_hmm.formats.readers.base import Block, Piece, ReadOptions, Row, block_of
from torch_hmm.formats.text_stream import BAD_BYTES, MAX_ROW_LENGTH, TextStream, split_lines, whole_lines
from torch_hmm.formats.token_rows import Layout, Sentence, as_one_token, is_conllu_row, read_sentences
from torch_hmm.text.bad_bytes import has_bad_bytes, show_bad_bytes


def _row(sentence: Sentence, layout: Layout) -> Row:
    rows = [cells for _, cells in sentence.rows]
    error = None
    if layout.is_conllu:
        if broken := [number for number, cells in sentence.rows if not is_conllu_row(cells)]:
            error = f"line {broken[0]} is not an id and nine more columns, as CoNLL-U has them"
        rows = [cells for cells in rows if cells[0].isdigit()]  # a multiword token stands as its parts, as in training
    column = 1 if layout.is_conllu else layout.columns.index("word") if layout.header else 0
    line = " ".join(as_one_token(cells[min(column, len(cells) - 1)]) for cells in rows)
    return Row(sentence.number, show_bad_bytes(line), error=BAD_BYTES if has_bad_bytes(line) else error)


def _parse(rows: list[Row]) -> Block:
    return replace(block_of(rows, kept_count=0), cells=string_column([row.cell for row in rows]), holds_lines=True)


def cut(text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Cuts a CoNLL file into pieces of whole sentences."""
    if options.names_columns:
        raise InputError(f"{text.name} is read as a token on each line, so it has no columns to name")
    file_lines = (line.lstrip("\ufeff") for block in whole_lines(text, MAX_ROW_LENGTH) for line in split_lines(block))
    layout, sentences = read_sentences(enumerate(file_lines, 1), text.name)
    rows = (_row(sentence, layout) for sentence in sentences)
    for batch, size in batched_by_size(rows, lambda row: len(row.cell) + 1, options.piece_bytes):
        yield Piece(text.name, size, partial(_parse, batch))
