"""Files to tag, as chunks of lines."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from torch_hmm.core.errors import InputError
from torch_hmm.formats import decoding
from torch_hmm.formats.decoding import STDIN, Source
from torch_hmm.formats.readers import cells, delimited, json_values, parquet, text
from torch_hmm.formats.readers.rows import Block, ReadOptions
from torch_hmm.tagger.batch import LONGEST_LINE, TOO_LONG, pieces_of
from torch_hmm.text.lines import Joined

_READERS = {
    "text": text.read,
    "csv": delimited.read,
    "tsv": delimited.read,
    "jsonl": json_values.read_lines,
    "json": json_values.read_values,
}
FORMATS = (*_READERS, "parquet")
_ALIASES = {"ndjson": "jsonl", "jsonld": "json", "tab": "tsv", "pq": "parquet"}
_BYTES_PER_LINE = 30  # a block of shorter lines is cut up


@dataclass(frozen=True)
class Chunk:
    file: str
    lines: Block

    def __len__(self) -> int:
        return len(self.lines.cells)

    def part(self, at: slice) -> "Chunk":
        lines, places = self.lines, range(len(self))[at]
        errors = {place - places.start: error for place, error in lines.errors.items() if place in places}
        return Chunk(
            self.file, Block(lines.numbers[at], lines.cells[at], [column[at] for column in lines.kept], errors)
        )


def _blocks(source: Source, options: ReadOptions) -> Iterator[Block]:
    extension, file = decoding.extension(source), decoding.name_of(source)
    kind = options.format or _ALIASES.get(extension, extension)
    if options.format and kind not in FORMATS:
        raise InputError(f"unknown format {kind!r}: choose from {', '.join(FORMATS)}")
    if kind == "parquet":
        if source == STDIN:
            raise InputError("Parquet cannot be read from a pipe: give its file name")
        return parquet.read(source, options)
    blocks = decoding.text_blocks(source, options.encoding, options.block_bytes)
    if kind not in _READERS and (options.column or options.keep):  # it has columns, so it is no plain text
        first = next(blocks, "")
        blocks, kind = chain([first], blocks), "json" if first.lstrip()[:1] in "[{" else "csv"
    return _READERS.get(kind, text.read)(blocks, file, options)


def screened(block: Block) -> Block:
    """Marks the lines that cannot be tagged, and leaves only text that can be written."""
    joined = Joined.of(block.cells)
    if joined.may_exceed(LONGEST_LINE) or decoding.has_bad_bytes(joined.text):
        block.cells = lines = list(block.cells)
        for place, line in enumerate(lines):
            if len(line) > LONGEST_LINE or decoding.has_bad_bytes(line):
                block.errors.setdefault(place, TOO_LONG if len(line) > LONGEST_LINE else decoding.BAD_BYTES)
                lines[place] = decoding.show_bad_bytes(line[:LONGEST_LINE])
    for column in block.kept:
        for place, value in enumerate(column):
            if type(value) is str and not value.isascii() and decoding.has_bad_bytes(value):
                block.errors.setdefault(place, decoding.BAD_BYTES)
                column[place] = decoding.show_bad_bytes(value)
    return block


def check_exist(sources: Iterable[Source]) -> None:
    """Before any work, so that a typo in the last name does not cost an hour."""
    for source in sources:
        if source != STDIN and (not os.path.exists(source) or os.path.isdir(source)):
            cause = "is a folder, not a file" if os.path.isdir(source) else "does not exist"
            raise InputError(f"{decoding.name_of(source)} {cause}")


def read_chunks(sources: Iterable[Source], options: ReadOptions) -> Iterator[Chunk]:
    for source in sources:
        for block in _blocks(source, options):
            chunk = Chunk(decoding.name_of(source), screened(cells.expand(block)))
            most_lines = max(1, options.block_bytes // _BYTES_PER_LINE)
            if block.holds_lines and len(chunk) <= most_lines:  # its block bounds its size
                yield chunk
            else:
                yield from map(chunk.part, pieces_of(chunk.lines.cells, most_lines))
