"""The files in a source: out of folders, zip and tar archives, and compression. Nothing is unpacked to disk."""

import io
import os
import re
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats import encodings, expansion, readers
from torch_hmm.formats.expansion import Budget, codec_of, counted
from torch_hmm.formats.sources import STDIN, File, Source, extension, is_hidden, is_pipe, name_of, paths_in

MAX_DEPTH = 4  # archives and compressions, one inside another. A .tar.gz is two

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_TAR = b"ustar"
_TAR_MAGIC_OFFSET = 257
_ARCHIVES = ("zip", "tar", "tgz", "tbz2", "txz", "paprikarecipes")
_NOT_DATA = re.compile(r"(readme|licen[sc]e|copying|changelog|notice|citation|dataset-metadata|datapackage|_success)\b")
_HUGGING_FACE = re.compile(r"(dataset_(infos?|dict)|state)\.json|cache-[0-9a-f]{16}.*\.arrow")  # beside its data
_MEDIA = re.compile(r"jpe?g|png|gif|webp|avif|heic|bmp|tiff?|svg|ico|pdf|mp[34]|mov|woff2?|ttf|css")
_WORKBOOK = "xl/workbook.xml"
_MAX_NAMES_SHOWN = 3
_BYTES_TO_JUDGE = 3_000_000  # after this much of a file, a codec's read-ahead no longer distorts its ratio


def _opened(path: Source) -> io.BufferedReader:
    # Not `sys.stdin.buffer`: a thread that waits on it would hold its lock while the process exits.
    return open(0 if path == STDIN else path, "rb", closefd=path != STDIN)


def _decompressed(file: File, codec: expansion.Codec, budget: Budget, is_outermost: bool) -> File:
    raw = counted(file.stream, budget.count_read) if is_outermost else file.stream
    budget.is_enforced |= codec.name != "gzip" or not is_outermost
    stream = counted(codec.open(raw), budget.count_expanded, f"{file.name} is a damaged {codec.name} file")
    return replace(file, stream=stream, may_pause=False)


@contextmanager
def one_file(source: Source) -> Iterator[File]:
    """Opens a config or labelled data, which may be compressed but may not be an archive."""
    with _opened(source) as stream:
        file = File(name_of(source), stream)
        codec = codec_of(stream.peek())
        yield _decompressed(file, codec, Budget(file.name, 0), True) if codec else file


@dataclass
class Unpacker:
    """Finds the files in one source. Each file that it yields stays open until the next is asked for."""

    source: Source
    any_extension: bool = False  # the user named the format, so a member's extension says nothing
    folder: str = ""  # where a relative path starts
    skipped: list[str] = field(default_factory=list)
    budget: Budget = field(default_factory=lambda: Budget("", 0))  # of the file on disk that is being read

    def files(self) -> Iterator[File]:
        """Yields the data files in order, and ends with a note on those that their names ruled out."""
        name = name_of(self.source)
        root = STDIN if self.source == STDIN else os.path.join(self.folder, self.source)
        is_folder = root != STDIN and os.path.isdir(root)
        found = False
        may_pause = is_pipe(root)
        for path in paths_in(root):
            file_name = name + name_of(path[len(root) :])
            if is_folder and not self.is_wanted(file_name, os.path.isfile(path)):
                continue
            self.budget = Budget(file_name, 0 if may_pause else os.path.getsize(path))
            with _opened(path) as stream:
                for number, file in enumerate(self._unpacked(File(file_name, stream, is_folder, may_pause), depth=0)):
                    found = True
                    yield replace(file, again=None if may_pause else partial(self._nth_file, path, number))
        self._report_skipped(name, found)

    def _report_skipped(self, name: str, found: bool) -> None:
        if not self.skipped:
            return
        shown = ", ".join(self.skipped[:_MAX_NAMES_SHOWN]) + (", …" if self.skipped[_MAX_NAMES_SHOWN:] else "")
        if not found:
            may_help = not self.any_extension and not all(_MEDIA.fullmatch(extension(each)) for each in self.skipped)
            advice = "; --input-format names one" if may_help else ""
            raise InputError(f"{name} holds no file of a known format, only {shown}{advice}")
        warnings.warn(
            f"left out {len(self.skipped):,} file(s) whose names are not those of data: {shown}", stacklevel=2
        )

    def is_wanted(self, name: str, is_regular: bool = True) -> bool:
        """Whether a member of a folder or an archive is read. Any other is added to `skipped`."""
        ending = extension(name)
        is_known = ending in ("", "txt", *readers.FORMATS, *readers.EXTENSIONS, *_ARCHIVES) or self.any_extension
        base = os.path.basename(name).lower()
        is_other = _NOT_DATA.match(base) or _HUGGING_FACE.fullmatch(base) or _MEDIA.fullmatch(ending)
        is_wanted = is_regular and is_known and not is_other
        if not is_wanted:
            self.skipped.append(name)
        return is_wanted

    def _nth_file(self, path: str, number: int) -> Iterator[File]:
        return islice(Unpacker(path, self.any_extension).files(), number, None)

    def _unpacked(self, file: File, depth: int) -> Iterator[File]:
        """Yields the file itself, or the files in it if its first bytes show a compression or an archive."""
        head = file.stream.peek()
        codec = codec_of(head)
        is_tar = head.startswith(_TAR, _TAR_MAGIC_OFFSET) and b"\0" in head[:_TAR_MAGIC_OFFSET]
        if not (codec or is_tar or head.startswith(_ZIP)):
            is_unknown = file.is_member and extension(file.name) not in ("txt", *readers.FORMATS, *readers.EXTENSIONS)
            if is_unknown and not head.startswith(tuple(readers.MAGIC)) and encodings.why_not_text(head):
                self.skipped.append(file.name)
            else:
                yield file
        elif depth == MAX_DEPTH:
            raise InputError(f"{file.name} is packed more than {MAX_DEPTH} levels deep: unpack it first")
        elif codec and not is_tar:
            yield from self._unpacked(_decompressed(file, codec, self.budget, depth == 0), depth + 1)
        else:
            self.budget.is_enforced = True
            yield from (self._in_tar if is_tar else self._in_zip)(file, depth + 1)

    def _member_name(self, archive: File, path: str, is_regular: bool = True) -> str | None:
        """The name of an archive's member for messages, or None if the member is to be skipped."""
        name = name_of(f"{archive.name}/{path.removeprefix('./')}")
        return name if not any(map(is_hidden, path.split("/"))) and self.is_wanted(name, is_regular) else None

    def _in_tar(self, file: File, depth: int) -> Iterator[File]:
        damaged = f"{file.name} is a damaged tar archive"
        try:
            with tarfile.open(fileobj=file.stream, mode="r|", bufsize=1 << 16) as archive:
                while member := archive.next():
                    archive.members.clear()  # type: ignore[attr-defined]  # it would remember every one
                    if not member.isdir() and (name := self._member_name(file, member.name, member.isfile())):
                        count = self.budget.count_expanded if member.issparse() else None
                        stream = counted(archive.extractfile(member), count, damaged)
                        yield from self._unpacked(File(name, stream, is_member=True), depth)
        except tarfile.TarError as error:
            raise InputError(f"{damaged}: {error}") from None

    def _in_zip(self, file: File, depth: int) -> Iterator[File]:
        """Yields a zip archive's files. An Excel workbook is a zip archive too, and is yielded whole."""
        damaged = f"{file.name} is a damaged zip archive or Excel workbook"
        whole: Any = expansion.seekable(file.stream, file.name)
        try:
            archive = zipfile.ZipFile(whole)
        except (*expansion.DAMAGE_ERRORS, ValueError, NotImplementedError) as error:
            raise InputError(f"{damaged}: {error}") from None
        self.budget.check(coming=sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK in archive.namelist():
            whole.seek(0)
            yield replace(file, stream=whole, format="xlsx")
            return
        for member in archive.infolist():
            if member.is_dir() or not (name := self._member_name(file, member.filename)):
                continue
            try:
                packed = archive.open(member)
            except (RuntimeError, *expansion.DAMAGE_ERRORS) as error:  # it has a password, or a rare compression
                reason = "it needs a password" if "password" in str(error) else error
                raise InputError(f"{name} cannot be unpacked: {reason}") from None
            if depth == 1:
                self.budget.count_read(member.compress_size)
            yield from self._unpacked(File(name, counted(packed, self.budget.count_expanded, damaged), True), depth)

    def probe(self, file: File) -> None:
        """Reads on while the file expands suspiciously, so that a decompression bomb is refused before any work."""
        budget = self.budget
        while budget.is_enforced and not file.stream.seekable():
            is_usual = budget.read > _BYTES_TO_JUDGE and 2 * budget.expanded < expansion.MAX_RATIO * budget.read
            if is_usual or not file.stream.read(1 << 20):
                return
