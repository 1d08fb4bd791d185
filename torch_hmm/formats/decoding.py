"""The one place where a file's bytes become text: gzip, encodings and line ends."""

import codecs
import gzip
import os
import re
import select
import sys
import tomllib
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from io import BufferedReader
from typing import Any

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.formats import code_pages
from torch_hmm.text.lines import Joined

STDIN = "-"
BLOCK_BYTES = 1_000_000
LONGEST_ROW = 5_000_000  # characters in one row of a table or one JSON value
BAD_BYTES = "the line holds bytes that are not valid in the file's encoding; name the right one with --encoding"

Source = str | os.PathLike[str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old Office document; save it as CSV",
    b"PAR1\x15": "Parquet; give it as an uncompressed file named .parquet",
    b"%PDF-": "a PDF",
    b"\xfd7zXZ": "compressed with xz; only gzip is read",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; only gzip is read",
}
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1b"))
_SURROGATE = re.compile("[\ud800-\udfff]")
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xf4][\x80-\xbf]")
_PAUSE_SECONDS = 0.05


def _keep_bad_bytes(error: Any) -> tuple[str, int]:
    """Like `surrogateescape`, for any encoding. A surrogate in a line later marks it as broken."""
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("torch_hmm", _keep_bad_bytes)


def has_bad_bytes(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return True
    return False


def show_bad_bytes(text: str) -> str:
    def shown(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\x{code - 0xDC00:02x}" if 0xDC00 <= code <= 0xDCFF else f"\\u{code:04x}"

    return _SURROGATE.sub(shown, text)


def name_of(source: Source) -> str:
    return "standard input" if source == STDIN else show_bad_bytes(os.fspath(source))


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: try utf-8, utf-16, windows-1252 or windows-1256") from None


def _more_is_waiting(stream: BufferedReader) -> bool:
    return sys.platform == "win32" or bool(select.select([stream], [], [], _PAUSE_SECONDS)[0])


def _byte_blocks(source: Source, size: int) -> Iterator[bytes]:
    """A block ends early where a pipe pauses, so that a slow producer gets its answers as it goes."""
    with ExitStack() as stack:
        # Not `sys.stdin.buffer`: a thread that waits on it would hold its lock while the process exits.
        file = stack.enter_context(open(0 if source == STDIN else source, "rb", closefd=source != STDIN))
        stream: Any = stack.enter_context(gzip.open(file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while block := stream.read1(size):
                parts = [block]
                while (room := size - sum(map(len, parts))) and (stream is not file or _more_is_waiting(file)):
                    parts.append(stream.read1(room))
                    if not parts[-1]:
                        yield b"".join(parts)
                        return
                if not parts[-1].endswith((b"\n", b"\r")):
                    parts.append(stream.readline(4096))  # whole words tell more about an encoding
                yield b"".join(parts)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{name_of(source)} is a damaged gzip file: {error}") from None


def _marked_encoding(block: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if block.startswith(mark)), None)


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 with no mark: every other byte is the 0 of Latin text or the 6 of Arabic."""
    for encoding, high, low in (("utf-16-le", sample[1::2], sample[::2]), ("utf-16-be", sample[::2], sample[1::2])):
        if 0 in high and high.count(0) + high.count(6) > 0.8 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _first_encoding(block: bytes, name: str) -> str | None:
    """What the first block settles. None leaves the choice among those that agree with ASCII."""
    sample = block[:65536]
    if encoding := _marked_encoding(sample) or _wide_encoding(sample):
        return encoding
    for magic, kind in _NOT_TEXT.items():
        if sample.startswith(magic):
            raise InputError(f"{name} is not text: it is {kind}")
    controls = len(sample) - len(sample.translate(None, _CONTROLS))
    if controls > 4 + len(sample) / 20 or (0 in sample and controls > len(sample) / 20):
        raise InputError(f"{name} is binary, not text; if it is text, name its encoding with --encoding")
    return None


class _Guesser:
    """Decodes an unmarked file. The first block that is not ASCII decides, and every later one is checked."""

    def __init__(self, name: str) -> None:
        self.name, self.lines = name, 0
        self.pages = [code_pages.WESTERN, code_pages.ARABIC]
        self.is_legacy = False

    def is_utf8(self, block: bytes) -> bool:
        if self.is_legacy or block.isascii():
            return False
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(block)
        bad = len(text) - len(text.encode(errors="ignore").decode())
        return 0 < len(text) - len(text.encode("ascii", "ignore")) - bad >= bad

    def decode(self, block: bytes) -> str:
        if not block.isascii():
            self._narrow(block)
        self.lines += block.count(b"\n") or block.count(b"\r")
        return block.decode(self.pages[0], "torch_hmm")

    def _narrow(self, block: bytes) -> None:
        lines = list(enumerate(block.splitlines(), self.lines + 1))
        for number, line in lines if _UTF8_SEQUENCE.search(block) else ():
            if not line.isascii() and not has_bad_bytes(line.decode(errors="surrogateescape")):
                self._refuse(number, "is UTF-8, but other lines are not")
        fitting = code_pages.plausible(block)
        if len(self.pages) == 1 and not fitting:
            return  # an odd word in a file whose code page is settled
        before, self.pages = self.pages, [page for page in self.pages if page in fitting]
        if len({block.decode(page, "replace") for page in self.pages}) != 1:
            number = next(number for number, line in lines if not line.isascii())
            self._refuse(number, "is not UTF-8, and its encoding is ambiguous")
        if not self.is_legacy or self.pages[0] != before[0]:
            warnings.warn(
                f"{self.name} is not UTF-8: reading it as {self.pages[0]}; --encoding overrides that", stacklevel=2
            )
        self.is_legacy = True

    def _refuse(self, line: int, why: str) -> None:
        raise InputError(
            f"{self.name}, line {line} {why}: name it with --encoding, such as windows-1252 or windows-1256"
        )


def _decoded(blocks: Iterable[bytes], name: str, encoding: str | None) -> Iterator[str]:
    guesser, decoder = _Guesser(name), None
    for number, block in enumerate(blocks):
        if number == 0:
            encoding = (_marked_encoding(block) or encoding) if encoding else _first_encoding(block, name)
        if decoder is None and (encoding or guesser.is_utf8(block)):
            decoder = codecs.getincrementaldecoder(encoding or "utf-8")("torch_hmm")
        try:
            text = decoder.decode(block) if decoder else guesser.decode(block)
        except UnicodeError as error:
            raise InputError(f"{name} cannot be read as {encoding}: {error}; check --encoding") from None
        yield text.lstrip("\ufeff") if number == 0 else text
    if decoder:
        yield decoder.decode(b"", final=True)


def text_blocks(source: Source, encoding: str | None = None, size: int = BLOCK_BYTES) -> Iterator[str]:
    """The text, with every line end as a line feed."""
    check_encoding(encoding)
    after_return = False
    for text in _decoded(_byte_blocks(source, size), name_of(source), encoding):
        if after_return and text:
            text, after_return = text.removeprefix("\n"), False
        if "\r" in text:
            after_return = text.endswith("\r")
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if text:
            yield text


def line_blocks(blocks: Iterable[str], longest: int) -> Iterator[Joined]:
    """The lines, a block at a time. Of a line past `longest`, more than that is kept, but not all."""
    held, unfinished = "", ""  # lines wait for one that is under way, so that a last line joins its block
    for text in blocks:
        if held:
            yield Joined(held)
        first, last = text.find("\n"), text.rfind("\n")
        if len(unfinished) <= longest:
            unfinished += text if first < 0 else text[:first]
        held, unfinished = (
            ("", unfinished) if first < 0 else (f"\n{unfinished}{text[first : last + 1]}", text[last + 1 :])
        )
        if held and not unfinished:
            yield Joined(held)
            held = ""
    if unfinished.strip("\x1a"):  # DOS ends a file with that
        held = (held or "\n") + unfinished + "\n"
    if held:
        yield Joined(held)


def numbered_lines(source: Source, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """For training data and configs, where a broken line stops the reading."""
    lines = (line for block in line_blocks(text_blocks(source, encoding), LONGEST_ROW) for line in block)
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_ROW or has_bad_bytes(line):
            cause = f"the line is longer than {LONGEST_ROW:,} characters" if len(line) > LONGEST_ROW else BAD_BYTES
            raise InputError(f"{name_of(source)}, line {number}: {cause}")
        yield number, line.lstrip("\ufeff")


def read_toml(source: Source) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(line for _, line in numbered_lines(source)))
    except InputError as error:
        error.add_note("a TOML file takes no --encoding: save it as UTF-8")
        raise
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name_of(source)} is not valid TOML: {error}") from None


def read_word_lists(source: Source) -> dict[str, tuple[str, ...]]:
    """A TOML file of named lists of strings."""
    table = read_toml(source)
    try:
        return settings.word_lists(table)
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None


def extension(source: Source) -> str:
    """In lower case, under any `.gz`."""
    return os.path.splitext(os.fspath(source).lower().removesuffix(".gz"))[1].lstrip(".")
