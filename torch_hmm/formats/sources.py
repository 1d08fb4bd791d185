"""Where input comes from: files, folders and pipes."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from io import BufferedReader

from torch_hmm.core.errors import InputError
from torch_hmm.formats.pauses import more_is_waiting, watchable
from torch_hmm.text.bad_bytes import show_bad_bytes

STDIN = "-"
Source = str | os.PathLike[str]

_COMPRESSION_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_MAX_EXTRA_BYTES = 4096  # how much a block may grow, to end with a whole line


@dataclass(frozen=True)
class File:
    """One open file, already decompressed. It may lie in a folder or an archive."""

    name: str  # for messages and records. In an archive, such as `in.zip/a.csv`
    stream: BufferedReader
    is_member: bool = False  # it was found in a folder or an archive, and not named by the user
    may_pause: bool = False  # it is a pipe, which may have nothing to give for a while
    format: str | None = None  # set if unpacking has already shown it
    again: Callable[[], Iterator["File"]] | None = None  # yields this file first, reopened. None for a pipe


def name_of(source: Source) -> str:
    """A source's name, for messages and records."""
    return "standard input" if source == STDIN else show_bad_bytes(os.fspath(source))


def extension(source: Source) -> str:
    """The extension in lower case, ignoring that of a compression: `a.CSV.gz` gives `csv`."""
    stem, ending = os.path.splitext(os.fspath(source).lower())
    return (os.path.splitext(stem)[1] if ending in _COMPRESSION_ENDINGS else ending).lstrip(".")


def check_exist(sources: Iterable[Source], folders_too: bool = False) -> None:
    """Raises an `InputError` for a missing source. Call it first, so that a typo does not cost an hour's work."""
    for source in sources:
        if source == STDIN:
            continue
        if not os.path.exists(source):
            raise InputError(f"{name_of(source)} does not exist")
        if os.path.isdir(source) and not folders_too:
            raise InputError(f"{name_of(source)} is a folder, not a file")


def is_pipe(source: Source) -> bool:
    """Whether a source can be read only once."""
    return source == STDIN or not (os.path.isfile(source) or os.path.isdir(source))


def is_hidden(part: str) -> bool:
    """Whether a file or folder of this name is one that a system keeps for itself."""
    return (part.startswith(".") and part not in (".", "..")) or part == "__MACOSX"


def paths_in(source: Source, seen: frozenset[str] = frozenset()) -> Iterator[str]:
    """Yields the files under a folder by name, or else the source itself. A link that forms a loop is left out."""
    path = os.fspath(source)
    if path == STDIN or not os.path.isdir(path):
        yield path
    elif (real := os.path.realpath(path)) not in seen:
        for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
            if not is_hidden(entry.name):
                yield from [entry.path] if entry.is_file(follow_symlinks=False) else paths_in(entry, seen | {real})


def _next_block(file: File, size: int) -> tuple[bytes, bool]:
    """Reads a block, and says whether the stream has ended. A terminal signals its end only once."""
    stream = file.stream
    parts = [stream.read1(size) if file.may_pause else stream.read(size)]
    remaining = size - len(parts[0])
    while parts[-1] and remaining > 0 and (not file.may_pause or more_is_waiting(stream)):
        parts.append(stream.read1(remaining))
        remaining -= len(parts[-1])
    if parts[-1] and not parts[-1].endswith((b"\n", b"\r")):
        parts.append(stream.readline(_MAX_EXTRA_BYTES))  # whole words tell more about an encoding
    return b"".join(parts), not parts[-1]


def byte_blocks(file: File, size: Callable[[], int]) -> Iterator[bytes]:
    """Yields blocks of about `size()` bytes. A pause in a pipe ends a block, so a slow producer gets answers."""
    if file.may_pause:
        file = replace(file, stream=watchable(file.stream))
    has_ended = False
    while not has_ended:
        block, has_ended = _next_block(file, size())
        if block:
            yield block
