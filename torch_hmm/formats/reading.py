"""The entry points for reading: `read_chunks` in one process, or `read_bundles` and then `parse` in workers."""

import os
import pkgutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from torch_hmm.core.errors import InputError
from torch_hmm.formats import readers
from torch_hmm.formats.readers import json_members
from torch_hmm.formats.readers.base import Piece, ReadOptions, SingleRowError
from torch_hmm.formats.readers.chunk import Chunk, joined
from torch_hmm.formats.readers.misreads import note_misreads
from torch_hmm.formats.sniffing import sniffed_format
from torch_hmm.formats.sources import File, Source, extension, is_pipe, name_of
from torch_hmm.formats.text_stream import TextStream
from torch_hmm.formats.unpacking import Unpacker

Bundle = list[Piece]  # what is tagged at once: one piece, or those of many small files

_MAX_PIECES_IN_A_BUNDLE = 1000
_BYTES_TO_CHECK = 65536


def _cut(kind: str, file: File | TextStream, options: ReadOptions) -> Iterator[Piece]:
    return pkgutil.resolve_name(f"{readers.__name__}.{readers.FORMATS[kind]}")(file, options)


def _pieces_of(file: File, options: ReadOptions, parsers: json_members.Parsers) -> Iterator[Piece]:
    """Cuts a file with the reader that `--input-format`, its extension or its content calls for."""
    if options.format and options.format not in readers.FORMATS:
        raise InputError(f"unknown format {options.format!r}: choose from {', '.join(readers.FORMATS)}")
    kind = file.format or options.format
    kind = kind or next((name for magic, name in readers.MAGIC.items() if file.stream.peek().startswith(magic)), None)
    kind = kind or readers.EXTENSIONS.get(extension(file.name), extension(file.name))
    if kind in readers.BINARY:
        return _cut(kind, file, options)
    text = TextStream(file, options.encoding, options.piece_bytes)
    if kind == "json" and file.is_member:
        return json_members.cut(text, options, parsers)
    return _cut(kind if kind in readers.FORMATS else sniffed_format(text, options), text, options)


def _source_pieces(source: Source, options: ReadOptions, folder: str) -> Iterator[Piece]:
    is_empty = True
    parsers: json_members.Parsers = {}
    for file in Unpacker(source, bool(options.format), folder).files():
        for piece in _pieces_of(file, options, parsers):
            is_empty = False
            yield piece
    if is_empty:
        warnings.warn(f"{name_of(source)} holds no lines", stacklevel=2)


def read_bundles(sources: Iterable[Source], options: ReadOptions, folder: str = "") -> Iterator[Bundle]:
    """Cuts the sources into pieces, and groups small pieces into bundles. Relative paths start from `folder`.

    The same files and options always give the same bundles, which is what lets a job resume.
    """
    bundle: Bundle = []
    size = 0
    try:
        for source in sources:
            must_not_wait = is_pipe(os.path.join(folder, source))
            for piece in _source_pieces(source, options, folder):
                bundle.append(piece)
                size += piece.size
                if must_not_wait or size >= options.piece_bytes // 4 or len(bundle) == _MAX_PIECES_IN_A_BUNDLE:
                    yield bundle
                    bundle = []
                    size = 0
    except InputError:
        if bundle:  # all that comes before an error is written
            yield bundle
        raise
    if bundle:
        yield bundle


def parse(bundle: Bundle, options: ReadOptions) -> Chunk:
    """Parses a bundle's pieces into one chunk of lines."""
    chunk = joined(list(json_members.chunks_of(bundle, options)))
    note_misreads(chunk, options)
    return chunk


def read_chunks(sources: Iterable[Source], options: ReadOptions) -> Iterator[Chunk]:
    """Reads the sources as chunks of lines, all in this process."""
    return (parse(bundle, options) for bundle in read_bundles(sources, options))


def _check_source(source: Source, options: ReadOptions, is_alone: bool) -> None:
    unpacker = Unpacker(source, bool(options.format))
    lacking: SingleRowError | None = None
    parsers: json_members.Parsers = {}
    for file in unpacker.files():
        if is_alone and not (file.is_member or unpacker.budget.is_enforced):
            return  # the job itself begins with the same check
        try:
            if next(_pieces_of(file, options, parsers), None) and options.is_checking:
                options = replace(options, is_checking=False)  # one good file is enough
        except SingleRowError as error:
            lacking = lacking or error
        unpacker.probe(file)
    if lacking and options.is_checking:
        raise lacking


def check_inputs(sources: Sequence[Source], options: ReadOptions) -> None:
    """Opens every file and finds its columns, so that an error in the last one does not cost an hour.

    In a folder with one recipe in each file, it is enough that some of the files have the columns.
    """
    options = replace(options, piece_bytes=_BYTES_TO_CHECK, is_checking=True)
    with warnings.catch_warnings(action="ignore"):  # the job itself gives the notes
        for source in sources:
            if not is_pipe(source):
                _check_source(source, options, is_alone=len(sources) == 1)
