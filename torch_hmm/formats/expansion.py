"""Compressed streams, and the limit on what a small file may expand to."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from torch_hmm.core.errors import InputError

FREE_BYTES = 128_000_000  # any file may expand to this size
MAX_RATIO = 200  # past that size, a file may expand to this many times its size on disk
MAX_BYTES_HELD = 256_000_000  # of a file that needs random access, but comes as a stream

DAMAGE_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, pa.ArrowException)
_BUFFER_BYTES = 1 << 16
_ZSTD_MAGIC = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")  # a frame, or a skippable frame


class Codec(NamedTuple):
    name: str
    magic: re.Pattern[bytes]
    open: Callable[[Any], Any]


_CODECS = (
    Codec("gzip", re.compile(rb"\x1f\x8b"), gzip.open),
    Codec("bzip2", re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), bz2.open),
    Codec("xz", re.compile(rb"\xfd7zXZ\x00"), lzma.open),
    Codec("zstd", _ZSTD_MAGIC, lambda raw: pa.CompressedInputStream(raw, "zstd")),
)


def codec_of(head: bytes) -> Codec | None:
    """The compression that a file's first bytes show, or None."""
    return next((codec for codec in _CODECS if codec.magic.match(head)), None)


class Budget:
    """Counts what one file on disk has expanded to, through all nested archives, to refuse a decompression bomb."""

    def __init__(self, name: str, size: int) -> None:
        self.name = name
        self.is_enforced = False  # a lone gzip file has no limit
        self.read = 0  # compressed bytes
        self.expanded = 0
        self._size = size

    def check(self, coming: int = 0) -> None:
        """Raises an `InputError` if the bytes so far and those `coming` are past the limit."""
        limit = max(FREE_BYTES, MAX_RATIO * max(self._size, self.read))
        if self.is_enforced and self.expanded + coming > limit:
            raise InputError(
                f"{self.name} expands to more than {limit // 1_000_000:,} MB, over {MAX_RATIO} times its size; "
                "if that is right, unpack it first"
            )

    def count_read(self, size: int) -> None:
        self.read += size

    def count_expanded(self, size: int) -> None:
        self.expanded += size
        self.check()


@dataclass(eq=False)
class _Counted(io.RawIOBase):
    stream: Any
    count: Callable[[int], None] | None
    damaged: str | None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self.stream.read(len(buffer))
        except DAMAGE_ERRORS as error:
            if self.damaged is None:
                raise
            raise InputError(f"{self.damaged}: {error}") from None
        buffer[: len(data)] = data
        if self.count is not None:
            self.count(len(data))
        return len(data)


def counted(stream: Any, count: Callable[[int], None] | None, damaged: str | None = None) -> io.BufferedReader:
    """Wraps a stream to report the size of each read to `count`. A read error's message starts with `damaged`."""
    return io.BufferedReader(_Counted(stream, count, damaged), _BUFFER_BYTES)


def seekable(stream: io.BufferedReader, name: str) -> Any:
    """The stream itself if it allows random access, and else a copy of it in memory."""
    if stream.seekable():
        return stream
    held = io.BytesIO()
    while block := stream.read(1 << 20):
        held.write(block)
        if held.tell() > MAX_BYTES_HELD:
            raise InputError(
                f"{name} needs random access, and is over the {MAX_BYTES_HELD // 1_000_000} MB that are held "
                "in memory for a pipe or a packed file: give it as a file of its own"
            )
    held.seek(0)
    return held
