"""Where input comes from: files and pipes, as blocks of bytes."""

import gzip
import os
import select
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from io import BufferedReader
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.text.bad_bytes import show_bad_bytes

STDIN = "-"
Source = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"
_PAUSE_SECONDS = 0.05
_LONGEST_LINE_END = 4096  # bytes that a block may grow by, to end with a whole line


def name_of(source: Source) -> str:
    return "standard input" if source == STDIN else show_bad_bytes(os.fspath(source))


def extension(source: Source) -> str:
    """The extension in lower case, under any `.gz`."""
    return os.path.splitext(os.fspath(source).lower().removesuffix(".gz"))[1].lstrip(".")


def check_exist(sources: Iterable[Source]) -> None:
    """Before any work, so that a typo in the last name does not cost an hour."""
    for source in sources:
        if source == STDIN:
            continue
        if not os.path.exists(source):
            raise InputError(f"{name_of(source)} does not exist")
        if os.path.isdir(source):
            raise InputError(f"{name_of(source)} is a folder, not a file")


def _more_is_waiting(stream: BufferedReader) -> bool:
    return sys.platform == "win32" or bool(select.select([stream], [], [], _PAUSE_SECONDS)[0])


def _next_block(stream: Any, size: Callable[[], int], may_pause: bool) -> tuple[bytes, bool]:
    """A block, and whether the stream ended with it. A terminal ends only once, so it must not be asked again."""
    parts = [stream.read1(size())]
    room = size() - len(parts[0])
    while parts[-1] and room > 0 and (not may_pause or _more_is_waiting(stream)):
        parts.append(stream.read1(room))
        room -= len(parts[-1])
    if parts[-1] and not parts[-1].endswith((b"\n", b"\r")):
        parts.append(stream.readline(_LONGEST_LINE_END))  # whole words tell more about an encoding
    return b"".join(parts), not parts[-1]


def byte_blocks(source: Source, size: Callable[[], int]) -> Iterator[bytes]:
    """Blocks of about `size()` bytes. One ends early where a pipe pauses, so a slow producer is answered as it goes."""
    with ExitStack() as stack:
        # Not `sys.stdin.buffer`: a thread that waits on it would hold its lock while the process exits.
        file = stack.enter_context(open(0 if source == STDIN else source, "rb", closefd=source != STDIN))
        is_packed = file.peek(len(_GZIP)).startswith(_GZIP)
        stream = stack.enter_context(gzip.open(file)) if is_packed else file
        has_ended = False
        while not has_ended:
            try:
                block, has_ended = _next_block(stream, size, may_pause=not is_packed)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"{name_of(source)} is a damaged gzip file: {error}") from None
            if block:
                yield block
