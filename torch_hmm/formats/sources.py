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
_MAX_LINE_END_LENGTH = 4096  # bytes that a block may grow by, to end with a whole line


@dataclass(frozen=True)
class File:
    """One open file, out of any compression. It may lie in a folder or an archive."""

    name: str  # for messages and records. A member's is its archive's, a slash, and its own
    stream: BufferedReader
    is_member: bool = False  # it was found in a folder or an archive, and not named by the user
    may_pause: bool = False  # it is a pipe, which may have nothing to give for a while
    format: str | None = None  # if its content has told already
    again: Callable[[], Iterator["File"]] | None = None  # its first is this file, opened anew. None for a pipe


def name_of(source: Source) -> str:
    return "standard input" if source == STDIN else show_bad_bytes(os.fspath(source))


def extension(source: Source) -> str:
    """The extension in lower case, under that of any compression."""
    stem, ending = os.path.splitext(os.fspath(source).lower())
    return (os.path.splitext(stem)[1] if ending in _COMPRESSION_ENDINGS else ending).lstrip(".")


def check_exist(sources: Iterable[Source], folders_too: bool = False) -> None:
    """Before any work, so that a typo in the last name does not cost an hour."""
    for source in sources:
        if source == STDIN:
            continue
        if not os.path.exists(source):
            raise InputError(f"{name_of(source)} does not exist")
        if os.path.isdir(source) and not folders_too:
            raise InputError(f"{name_of(source)} is a folder, not a file")


def is_pipe(source: Source) -> bool:
    """Whether it can be read only once."""
    return source == STDIN or not (os.path.isfile(source) or os.path.isdir(source))


def is_hidden(part: str) -> bool:
    """Whether a file or folder of this name is one that a system keeps for itself."""
    return (part.startswith(".") and part not in (".", "..")) or part == "__MACOSX"


def paths_in(source: Source, seen: frozenset[str] = frozenset()) -> Iterator[str]:
    """The files under a folder, sorted by name, or else the source itself. A link to a folder above is left out."""
    path = os.fspath(source)
    if path == STDIN or not os.path.isdir(path):
        yield path
    elif (real := os.path.realpath(path)) not in seen:
        for name in sorted(os.listdir(path)):
            if not is_hidden(name):
                yield from paths_in(os.path.join(path, name), seen | {real})


def _next_block(file: File, size: int) -> tuple[bytes, bool]:
    """A block, and whether the stream ended with it. A terminal ends only once, so it must not be asked again."""
    stream = file.stream
    parts = [stream.read1(size) if file.may_pause else stream.read(size)]
    room = size - len(parts[0])
    while parts[-1] and room > 0 and (not file.may_pause or more_is_waiting(stream)):
        parts.append(stream.read1(room))
        room -= len(parts[-1])
    if parts[-1] and not parts[-1].endswith((b"\n", b"\r")):
        parts.append(stream.readline(_MAX_LINE_END_LENGTH))  # whole words tell more about an encoding
    return b"".join(parts), not parts[-1]


def byte_blocks(file: File, size: Callable[[], int]) -> Iterator[bytes]:
    """Blocks of about `size()` bytes. One ends early where a pipe pauses, so a slow producer is answered as it goes."""
    if file.may_pause:
        file = replace(file, stream=watchable(file.stream))
    has_ended = False
    while not has_ended:
        block, has_ended = _next_block(file, size())
        if block:
            yield block
