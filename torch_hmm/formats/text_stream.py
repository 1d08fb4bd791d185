"""A text file as blocks of UTF-8 in which every line ends with a line feed."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import check_encoding, decoded, utf8_blocks
from torch_hmm.formats.sources import File, Source, byte_blocks
from torch_hmm.formats.unpacking import one_file
from torch_hmm.text.bad_bytes import has_bad_bytes

BLOCK_BYTES = 1_000_000
MAX_ROW_LENGTH = 5_000_000  # characters in one row of a table or one JSON value
ROW_TOO_LONG = f"the row is longer than {MAX_ROW_LENGTH:,} characters"
BAD_BYTES = "the line holds bytes that are not valid in the file's encoding; name the right one with --encoding"

_RETURN, LINE_FEED = b"\r\n"
_MAX_BYTES_PER_CHARACTER = 4


def _with_line_feeds(block: bytes) -> bytes:
    data = np.frombuffer(block, np.uint8)
    is_lone_return = (data[:-1] == _RETURN) & (data[1:] != LINE_FEED)
    if data[-1] == _RETURN or is_lone_return.any():
        return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block.replace(b"\r", b"")  # the same, and far quicker


class TextStream(Iterator[bytes]):
    """The blocks of one file. A reader may change `block_bytes` once it knows how much of a row is text."""

    def __init__(self, file: File, encoding: str | None = None, block_bytes: int = BLOCK_BYTES) -> None:
        check_encoding(encoding)
        self.file = file
        self.name = file.name
        self.encoding = encoding
        self.block_bytes = block_bytes
        self._blocks = utf8_blocks(byte_blocks(file, lambda: self.block_bytes), self.name, encoding)
        self._peeked = b""
        self._after_return = False

    def peek(self) -> bytes:
        """The next block, which stays in the stream. It is empty at the end."""
        self._peeked = next(self, b"")
        return self._peeked

    def __next__(self) -> bytes:
        block, self._peeked = self._peeked, b""
        while not block:
            block = next(self._blocks)
            if self._after_return and block:
                block = block.removeprefix(b"\n")
                self._after_return = False
            if b"\r" in block:
                self._after_return = block.endswith(b"\r")
                block = _with_line_feeds(block)
        return block


def is_longer_than(longest: int, data: bytes | bytearray) -> bool:
    """Whether `data` surely has more than `longest` characters, so that the rest of it can be dropped."""
    return len(data) > _MAX_BYTES_PER_CHARACTER * longest


def whole_lines(blocks: Iterable[bytes], longest: int) -> Iterator[bytes]:
    """Regroups blocks so that each ends with a line feed.

    A line of far more than `longest` characters loses its middle to save memory, but stays too long, and so is refused
    later. Its end is kept, since in CSV that tells whether a quote is closed.
    """
    held = b""  # lines wait for one that is under way, so that a last line with no end joins its block
    unfinished = b""
    for block in blocks:
        if held:
            yield held
            held = b""
        if not (stop := block.rfind(b"\n") + 1):
            if not is_longer_than(longest, unfinished):
                unfinished += block
            continue
        held = unfinished + block[:stop]
        unfinished = block[stop:]
        if not unfinished:
            yield held
            held = b""
    if unfinished.strip(b"\x1a"):  # DOS ends a file with that
        held += unfinished + b"\n"
    if held:
        yield held


def line_ends(block: bytes) -> np.ndarray:
    """The index of each line feed."""
    return (np.frombuffer(block, np.uint8) == LINE_FEED).nonzero()[0]


def split_lines(block: bytes) -> list[str]:
    """The lines of a block that ends with a line feed."""
    return decoded(block).split("\n")[:-1]


def numbered_lines(source: Source, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yields each line of a config or of training data with its number. A broken line raises an `InputError`."""
    with one_file(source) as file:
        blocks = whole_lines(TextStream(file, encoding), MAX_ROW_LENGTH)
        for number, line in enumerate(chain.from_iterable(map(split_lines, blocks)), 1):
            if len(line) > MAX_ROW_LENGTH:
                raise InputError(f"{file.name}, line {number}: the line is longer than {MAX_ROW_LENGTH:,} characters")
            if has_bad_bytes(line):
                raise InputError(f"{file.name}, line {number}: {BAD_BYTES}")
            yield number, line.lstrip("\ufeff")
