"""Plain text: one line, one record."""

from collections.abc import Iterable, Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import line_blocks
from torch_hmm.formats.readers.rows import Block, ReadOptions
from torch_hmm.tagger.batch import LONGEST_LINE


def read(text: Iterable[str], file: str, options: ReadOptions) -> Iterator[Block]:
    if options.column or options.keep:
        raise InputError(f"{file} is read as plain text, which has no columns: name its --input-format")
    number = 1
    for lines in line_blocks(text, LONGEST_LINE):
        yield Block(range(number, number + len(lines)), lines, holds_lines=True)
        number += len(lines)
