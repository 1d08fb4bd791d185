"""Files to tag, as pieces and as chunks of lines."""

import pkgutil
from collections.abc import Iterable, Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats import readers
from torch_hmm.formats.readers.base import Piece, ReadOptions
from torch_hmm.formats.readers.chunk import Chunk, chunk_of
from torch_hmm.formats.sources import Source, extension
from torch_hmm.formats.text_stream import TextStream


def _cut(kind: str, source: Source | TextStream, options: ReadOptions) -> Iterator[Piece]:
    return pkgutil.resolve_name(f"{readers.__name__}.{readers.FORMATS[kind]}")(source, options)


def _pieces_of(source: Source, options: ReadOptions) -> Iterator[Piece]:
    if options.format and options.format not in readers.FORMATS:
        raise InputError(f"unknown format {options.format!r}: choose from {', '.join(readers.FORMATS)}")
    kind = options.format or readers.EXTENSIONS.get(extension(source), extension(source))
    if kind in readers.BINARY:
        return _cut(kind, source, options)
    text = TextStream(source, options.encoding, options.piece_bytes)
    if kind not in readers.FORMATS:
        kind = "text"
        if options.column or options.keep:  # it has columns, so it is no plain text
            kind = "json" if text.peek().lstrip()[:1] in b"[{" else "csv"
    return _cut(kind, text, options)


def read_pieces(sources: Iterable[Source], options: ReadOptions) -> Iterator[Piece]:
    """The same files and options always give the same pieces, which is what lets a job resume."""
    for source in sources:
        yield from _pieces_of(source, options)


def parse(piece: Piece) -> Chunk:
    return chunk_of(piece.file, piece.parse())


def read_chunks(sources: Iterable[Source], options: ReadOptions) -> Iterator[Chunk]:
    return map(parse, read_pieces(sources, options))
