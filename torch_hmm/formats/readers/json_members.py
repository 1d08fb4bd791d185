"""A folder or archive with one JSON object in each file, read nearly as fast as JSON Lines.

The columns are chosen once for all files with the same keys, and a worker parses consecutive files as one piece.
"""

import json
import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from torch_hmm.formats.readers.base import Block, Piece, ReadOptions
from torch_hmm.formats.readers.chunk import Chunk, chunk_of
from torch_hmm.formats.readers.json_files import cut_values
from torch_hmm.formats.readers.json_shapes import Shapes
from torch_hmm.formats.readers.json_values import Values, line_values
from torch_hmm.formats.text_stream import TextStream

Parsers = dict[Hashable, Callable[[Values], Block]]  # by `_layout`

_MAX_LAYOUTS = 5000
# How a string such as `"[a, b]"` is read depends on the cells around it, so its file is read alone.
_LIST_IN_A_STRING = re.compile(rb':\s*"(?:\s|\\[nrt])*(?:[\[{]|c\(|character\()')


@dataclass
class _Member:
    parser: Callable[[Values], Block]
    line: bytes  # the file's object, as a line of JSON Lines

    def __call__(self) -> Block:
        return self.parser(next(line_values([self.line])))


def _layout(data: bytes, options: ReadOptions) -> Hashable:
    """What decides the columns of a file that is one valid object: its shape and its keys. None for any other file."""
    keys: dict[tuple[str, ...], None] = {}
    if data.startswith(b"{") and not _LIST_IN_A_STRING.search(data):
        with suppress(ValueError, RecursionError):
            value = json.loads(data.decode(), object_hook=lambda each: keys.setdefault(tuple(each)) or each)
            return Shapes(options.column).of(value), *map(type, value.values()), *keys
    return None


def cut(text: TextStream, options: ReadOptions, parsers: Parsers) -> Iterator[Piece]:
    """Cuts a JSON file as `cut_values` does. If it is a single row, its parser is added to `parsers`."""
    data = text.peek().strip()
    if text.file.stream.peek() or (layout := _layout(data, options)) is None:
        return cut_values(text, options)
    if (parser := parsers.get(layout)) is None:
        pieces: list[Any] = list(cut_values(text, options))
        if [piece.parse.args[0].data for piece in pieces] != [data]:
            return iter(pieces)
        if len(parsers) == _MAX_LAYOUTS:
            parsers.clear()
        parser = parsers[layout] = pieces[0].parse.func
    return iter([Piece(text.name, len(data), _Member(parser, data.replace(b"\n", b" ") + b"\n"))])


def chunks_of(pieces: list[Any], options: ReadOptions) -> Iterator[Chunk]:
    """Parses pieces of any kind: each into its own chunk, but consecutive members with the same parser into one."""
    for parser, run in groupby(pieces, lambda piece: isinstance(piece.parse, _Member) and piece.parse.parser):
        if not parser:
            yield from (chunk_of(piece.file, piece.parse(), options) for piece in run)
            continue
        files, lines = zip(*((piece.file, piece.parse.line) for piece in run), strict=True)
        chunk = chunk_of("", _Member(parser, b"".join(lines))(), options)
        yield replace(chunk, files=files, row_files=chunk.row_numbers - 1, row_numbers=chunk.row_numbers.clip(max=1))
