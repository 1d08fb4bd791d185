"""The progress log beside an unfinished output, from which `--resume` continues a job."""

import json
import os
import sys
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torch_hmm import __version__
from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, is_pipe, name_of, paths_in
from torch_hmm.formats.writers.base import Bytes
from torch_hmm.jobs.job import Totals
from torch_hmm.jobs.locks import try_to_lock

_PIECE_BYTES = "piece bytes"
_START_AGAIN = "run without --resume to start again"


class WorkFiles(NamedTuple):
    """The temporary files beside an unfinished output."""

    partial: Path  # the chunks so far, or the folder of shards
    log: Path
    finishing: Path  # the file that a spool is turned into


def work_files(path: Path) -> WorkFiles:
    return WorkFiles(*(path.with_name(f"{path.name}.{ending}") for ending in ("partial", "progress", "finishing")))


def _digest(source: Source) -> list[int] | None:
    """A file's or folder's size and checksum, so that it may be copied to the next machine. None for a pipe."""
    if is_pipe(source):
        return None
    size = 0
    checksum = 0
    for path in filter(os.path.isfile, paths_in(source)):
        relative = path[len(os.fspath(source)) :].lstrip(os.sep) or os.curdir  # `relpath` costs as much as a small file
        checksum = zlib.crc32(os.fsencode(relative), checksum)
        with open(path, "rb", buffering=0) as file:
            while block := file.read(1 << 20):
                checksum = zlib.crc32(block, checksum)
            size += file.tell()
    return [size, checksum]


def fingerprint(sources: Sequence[Source], model: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    """All that decides a job's output. A refusal to resume names the key whose value changed."""
    inputs = [[name_of(source), _digest(source)] for source in sources]
    parts = {"version of torch_hmm": __version__, "input": inputs, "model": _digest(model), "options": options}
    return json.loads(json.dumps(parts))


def has_pipes(job: Mapping[str, Any]) -> bool:
    return any(digest is None for _, digest in job["input"])


def check_same_kind(path: Path, is_folder: bool) -> None:
    """Raises an `InputError` if the unfinished work at `path` is a file and the job writes shards, or the reverse."""
    partial = work_files(path).partial
    if partial.exists() and partial.is_dir() != is_folder:
        kind, output = ("one file", path) if is_folder else ("shards", f"{path}{os.sep}")
        raise InputError(
            f"{partial} holds an unfinished job that writes {kind}: continue it with -o {output} --resume, or delete it"
        )


class Progress:
    """The progress log, which is also the job's lock.

    Its first line is the job's fingerprint, and each later line is its `Totals` so far. A resumed job keeps the
    `piece_bytes` that it began with, so that it cuts its input the same way on any machine.
    """

    def __init__(self, path: Path, job: Mapping[str, Any], piece_bytes: int, resume: bool) -> None:
        if resume and has_pipes(job):
            raise InputError("--resume needs files as input: a pipe cannot be read again")
        self.piece_bytes = piece_bytes
        self.done = Totals()
        self._path = path
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            if not try_to_lock(self._file):
                raise InputError(f"another job is writing {path.with_suffix('')}")
            self._file.seek(0)
            *lines, torn = self._file.read().split(b"\n")
            self.is_resumed = resume and bool(lines)
            if self.is_resumed:
                self._resume_from(lines, job)
                self._file.truncate(self._file.tell() - len(torn))
            else:
                self._file.truncate(0)
                self._append({**job, _PIECE_BYTES: piece_bytes})
        except BaseException:
            self._file.close()
            raise

    def _resume_from(self, lines: list[bytes], job: Mapping[str, Any]) -> None:
        try:
            before = dict(json.loads(lines[0]))
            changed = [part for part, value in job.items() if before.get(part) != value]
            if not changed:
                self.piece_bytes = int(before[_PIECE_BYTES])
                self.done = Totals(*json.loads(lines[-1])) if lines[1:] else Totals()
        except (ValueError, TypeError, KeyError):
            raise InputError(f"cannot resume: {self._path} is damaged; {_START_AGAIN}") from None
        if changed:
            raise InputError(f"cannot resume: the {changed[0]} changed; {_START_AGAIN}")

    def _append(self, value: Any) -> None:
        write_all(self._file, json.dumps(value).encode() + b"\n")

    def record(self, done: Totals) -> None:
        self._append(done)
        self.done = done

    def close(self) -> None:
        self._file.close()

    def remove(self) -> None:
        if sys.platform == "win32":
            self.close()  # elsewhere the lock is held until the name is gone
        self._path.unlink(missing_ok=True)
        self.close()


def write_all(file: Any, data: Bytes) -> None:
    """Writes all of `data` to an unbuffered file, whose `write` may take only a part."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
