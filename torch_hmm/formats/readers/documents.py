"""Formats that are parsed whole. Each turns its text into plain values, which are then read as JSON is."""

import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial

from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import decoded
from torch_hmm.formats.readers import json_cursor, json_files, json_shapes
from torch_hmm.formats.readers.base import Piece, ReadOptions, Row, SingleRowError, block_of
from torch_hmm.formats.text_stream import TextStream

MAX_BYTES = 50_000_000
MAX_DEPTH = 100


def whole_text(text: TextStream) -> str:
    data = b""
    for block in text:
        data += block
        if len(data) > MAX_BYTES:
            raise InputError(f"{text.name} is over {MAX_BYTES // 1_000_000} MB, too large to parse whole: split it")
    return decoded(data)


def refused(text: TextStream, cell: str, error: str, options: ReadOptions) -> Piece:
    return Piece(text.name, len(cell), partial(block_of, [Row(1, cell, error=error)], len(options.keep)))


def cut(kind: str, load: Callable[[str], list], text: TextStream, options: ReadOptions) -> Iterator[Piece]:
    """Yields the rows in the values that `load` finds. Among many files, a broken one is a record with an error."""
    source = whole_text(text)
    try:
        values = load(source) if source.strip() else []
        data = "\n".join(json.dumps(value, default=str) for value in values).encode()
    except (ValueError, TypeError, SyntaxError, RecursionError) as error:
        problem = f"{text.name} cannot be read as {kind}: {' '.join(str(error).split())}"
        if not text.file.is_member:
            raise InputError(problem) from None
        yield refused(text, "", problem, options)
        return
    if not text.file.is_member or options.format or any(map(json_shapes.Shapes(options.column).holds_text, values)):
        blocks = (data[start : start + options.piece_bytes] for start in range(0, len(data), options.piece_bytes))
        yield from json_files.cut_values(text, options, json_cursor.Cursor(blocks, text.name))
    elif options.is_checking:
        raise SingleRowError(f"{text.name} has no key {options.column or 'ingredients'!r}: name its key with --column")
    else:  # such as a site's config or map, beside the data
        warnings.warn(f"left out {text.name}, which has no key {options.column or 'ingredients'!r}", stacklevel=2)
