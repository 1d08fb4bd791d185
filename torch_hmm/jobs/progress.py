"""The log beside an unfinished output, by which a job goes on after it was stopped."""

import json
import os
import sys
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torch_hmm import __version__
from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import STDIN, Source, name_of


class Done(NamedTuple):
    size: int = 0  # bytes of output
    lines: int = 0
    refused: int = 0


def _digest(source: Source) -> list[int] | None:
    """By content, so that a file may be copied to the next machine. None for a pipe."""
    if source == STDIN or not os.path.isfile(source):
        return None
    checksum = 0
    with open(source, "rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
        return [file.tell(), checksum]


def fingerprint(sources: Sequence[Source], model: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    inputs = [[name_of(source), _digest(source)] for source in sources]
    parts = {"input": inputs, "model": _digest(model), "options": options, "version of torch_hmm": __version__}
    return json.loads(json.dumps(parts))


def check_is_no_input(outputs: Sequence[Source | int], sources: Sequence[Source]) -> None:
    """An output is a path, or the descriptor of a stream."""
    existing = [os.stat(output) for output in outputs if os.path.isfile(output)]
    for source in sources if existing else ():
        if any(os.path.samestat(os.stat(0 if source == STDIN else source), output) for output in existing):
            raise InputError(f"the output would replace {name_of(source)}, which is an input")


class Progress:
    """Its first line is the job's fingerprint, and each later one a `Done`. It is also the job's lock."""

    def __init__(self, path: Path, job: Mapping[str, Any], resume: bool) -> None:
        if resume and any(digest is None for _, digest in job["input"]):
            raise InputError("--resume needs files as input: a pipe cannot be read again")
        self.path, self.file = path, open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            self._lock()
            self.file.seek(0)
            *lines, torn = self.file.read().split(b"\n")
            self.is_resumed = resume and bool(lines)
            self.done = self._check(lines, job) if self.is_resumed else Done()
            self.file.truncate(self.file.tell() - len(torn) if self.is_resumed else 0)
            if not self.is_resumed:
                self._append(job)
        except BaseException:
            self.file.close()
            raise

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self.file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another job is writing {self.path.with_suffix('')}") from None
            except OSError:
                pass  # some network file systems have no locks

    def _check(self, lines: list[bytes], job: Mapping[str, Any]) -> Done:
        try:
            before, done = dict(json.loads(lines[0])), Done(*json.loads(lines[-1])) if lines[1:] else Done()
        except (ValueError, TypeError):
            raise InputError(f"cannot resume: {self.path} is damaged; run without --resume to start again") from None
        for part, value in job.items():
            if before.get(part) != value:
                raise InputError(f"cannot resume: the {part} changed; run without --resume to start again")
        return done

    def _append(self, value: Any) -> None:
        write_all(self.file, json.dumps(value).encode() + b"\n")

    def record(self, done: Done) -> None:
        self._append(done)
        self.done = done

    def remove(self) -> None:
        if sys.platform == "win32":
            self.file.close()  # elsewhere the lock is held until the name is gone
        self.path.unlink(missing_ok=True)
        self.file.close()


def write_all(file: Any, data: bytes | memoryview) -> None:
    """An unbuffered file may take only a part."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
