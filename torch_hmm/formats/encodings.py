"""Detects a file's encoding, and converts its bytes to UTF-8."""

import codecs
import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from torch_hmm.columns.arrays import bytes_column, is_valid_utf8
from torch_hmm.core.errors import InputError
from torch_hmm.formats import code_pages
from torch_hmm.text.bad_bytes import KEEP_BAD_BYTES, has_bad_bytes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old Office document; save it as .xlsx or CSV",
    b"PAR1\x15": "Parquet",
    b"%PDF-": "a PDF",
    **dict.fromkeys((b"\xff\xd8\xff", b"\x89PNG", b"GIF87a", b"GIF89a"), "a picture"),
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it, or pack it as zip or tar",
    b"Rar!\x1a": "a RAR archive; unpack it, or pack it as zip or tar",
    b"SQLite format 3\0": "an SQLite database; export its table as CSV",
}
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1b"))
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xf4][\x80-\xbf]")
_CHARSET = re.compile(rb"""<(?:meta\s[^<>]*charset|\?xml\s[^<>]*encoding)\s*=\s*["']?([\w-]+)""", re.IGNORECASE)
_SAMPLE_BYTES = 65536


def check_encoding(encoding: str | None) -> None:
    """Raises an `InputError` if Python does not know the encoding."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: try utf-8, utf-16, windows-1252 or windows-1256") from None


def _marked_encoding(block: bytes) -> str | None:
    return next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if block.startswith(mark)), None)


def _wide_encoding(sample: bytes) -> str | None:
    """Detects UTF-16 without a byte order mark: every other byte is the 0 of Latin text or the 6 of Arabic."""
    for encoding, high, low in (("utf-16-le", sample[1::2], sample[::2]), ("utf-16-be", sample[::2], sample[1::2])):
        if 0 in high and high.count(0) + high.count(6) > 0.8 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _declared_encoding(block: bytes) -> str | None:
    """The encoding that a web page or XML declares. It is ignored for valid UTF-8, as files often keep a stale one."""
    declared = _CHARSET.search(block[:_SAMPLE_BYTES]) if block.lstrip()[:1] == b"<" else None
    if declared is None or is_utf8(block):
        return None
    try:
        name = codecs.lookup(declared[1].decode()).name
        keeps_ascii = "<a>".encode(name) == b"<a>"
    except (LookupError, UnicodeError):
        return None
    if not keeps_ascii or name == "utf-8":
        return None
    return code_pages.WESTERN if name in ("iso8859-1", "ascii") else name  # as browsers read it


def why_not_text(head: bytes, encoding: str | None = None) -> str | None:
    """What a file that starts so is, if it is no text. A named `encoding` may explain its control characters."""
    sample = head[:_SAMPLE_BYTES]
    if kind := next((kind for magic, kind in _NOT_TEXT.items() if sample.startswith(magic)), None):
        return f"not text: it is {kind}"
    controls = len(sample) - len(sample.translate(None, _CONTROLS))
    is_binary = controls > 4 + len(sample) / 20 or (0 in sample and controls > len(sample) / 20)
    if not is_binary or encoding or _marked_encoding(sample) or _wide_encoding(sample):
        return None
    for wide in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        lines = sample[: len(sample) // 4 * 4].decode(wide, "replace").splitlines()
        if lines[1:] and all(line.replace("\t", "").isprintable() and "\ufffd" not in line for line in lines):
            return f"not UTF-8, but seems to be text: give --encoding {wide}"
    return "binary, and of no format that can be read: export its recipes as CSV or JSON"


class _Guesser:
    """Guesses the encoding of a file that does not declare one.

    The first block that is not ASCII decides, and every later one is checked.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._lines = 0  # before the current block
        self._pages = [code_pages.WESTERN, code_pages.ARABIC]  # those that all the blocks so far fit
        self._is_legacy = False

    def is_utf8(self, block: bytes) -> bool:
        """Whether the block shows the file to be UTF-8: at least half of its non-ASCII characters are valid."""
        if self._is_legacy or block.isascii():
            return False
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(block)
        bad = len(text) - len(text.encode(errors="ignore").decode())
        good = len(text) - len(text.encode("ascii", "ignore")) - bad
        return good > 0 and good >= bad

    def to_utf8(self, block: bytes) -> bytes:
        if not block.isascii():
            self._narrow(block)
            block = encoded(block.decode(self._pages[0], KEEP_BAD_BYTES))
        self._lines += count_of(b"\n", block) or count_of(b"\r", block)
        return block

    def _narrow(self, block: bytes) -> None:
        """Drops the code pages that the block does not fit. Raises an error unless the rest all read it alike."""
        numbered = enumerate(block.splitlines(), self._lines + 1)
        lines = [(number, line) for number, line in numbered if not line.isascii()]
        if _UTF8_SEQUENCE.search(block):
            for number, line in lines:
                if not has_bad_bytes(line.decode(errors="surrogateescape")):
                    self._refuse(number, "is UTF-8, but other lines are not")
        fitting = code_pages.plausible(block)
        if len(self._pages) == 1 and not fitting:
            return  # an odd word in a file whose code page is settled
        before = self._pages[0]
        self._pages = [page for page in self._pages if page in fitting]
        if len({block.decode(page, "replace") for page in self._pages}) != 1:
            self._refuse(lines[0][0], "is not UTF-8, and its encoding is ambiguous")
        if not self._is_legacy or self._pages[0] != before:
            note = f"{self._name} is not UTF-8: reading it as {self._pages[0]}; --encoding overrides that"
            warnings.warn(note, stacklevel=2)
        self._is_legacy = True

    def _refuse(self, line: int, why: str) -> None:
        raise InputError(
            f"{self._name}, line {line} {why}: name it with --encoding, such as windows-1252 or windows-1256"
        )


class _Transcoder:
    """Reads a file whose encoding is known."""

    def __init__(self, name: str, encoding: str) -> None:
        self._name = name
        self._encoding = encoding
        self._is_utf8 = codecs.lookup(encoding).name == "utf-8"
        self._decoder = codecs.getincrementaldecoder(encoding)(KEEP_BAD_BYTES)

    def to_utf8(self, block: bytes, is_last: bool = False) -> bytes:
        is_between_characters = not self._decoder.getstate()[0]
        if self._is_utf8 and is_between_characters and is_utf8(block):
            return block
        try:
            return encoded(self._decoder.decode(block, is_last))
        except UnicodeError as error:
            raise InputError(f"{self._name} cannot be read as {self._encoding}: {error}; check --encoding") from None


def utf8_blocks(blocks: Iterable[bytes], name: str, encoding: str | None) -> Iterator[bytes]:
    """The blocks as UTF-8, each of whole characters. A bad byte becomes a lone surrogate, as `decoded` expects."""
    guesser = _Guesser(name)
    transcoder = None
    for number, block in enumerate(blocks):
        if number == 0:
            if problem := why_not_text(block, encoding):
                raise InputError(f"{name} is {problem}")
            encoding = _marked_encoding(block) or encoding or _wide_encoding(block[:_SAMPLE_BYTES])
            encoding = encoding or _declared_encoding(block)
        if transcoder is None and (encoding or guesser.is_utf8(block)):
            transcoder = _Transcoder(name, encoding or "utf-8")
        block = (transcoder or guesser).to_utf8(block)
        while number == 0 and block.startswith(codecs.BOM_UTF8):
            block = block.removeprefix(codecs.BOM_UTF8)
        yield block
    if transcoder:
        yield transcoder.to_utf8(b"", is_last=True)


def is_utf8(data: bytes | np.ndarray) -> bool:
    """Whether `data` is valid UTF-8. Arrow checks this several times as fast as Python decodes it."""
    return is_valid_utf8(bytes_column(data, np.array([0, len(data)])))


def count_of(byte: bytes, data: bytes) -> int:
    """The same as `data.count(byte)`, but several times as fast."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte)))


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def decoded(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")
