"""Standard output, a pipe or a device. Tasks are written one at a time, in order."""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.core.terminal import visible
from torch_hmm.formats.sources import STDIN
from torch_hmm.formats.writers.base import Bytes
from torch_hmm.jobs.job import Job, Totals
from torch_hmm.jobs.outputs.base import Output
from torch_hmm.jobs.progress import write_all
from torch_hmm.jobs.workers import TaggedTask

STANDARD_OUTPUT = 1


def _to_standard_output(data: list[Bytes]) -> bytes:
    with open(STANDARD_OUTPUT, "wb", buffering=0, closefd=False) as stream:
        for part in data:
            write_all(stream, part)
    return b""


def _back_to_parent(data: list[Bytes]) -> bytes:
    return b"".join(data)


class StreamOutput(Output):
    def __init__(self, job: Job, piece_bytes: int) -> None:
        super().__init__(job, piece_bytes)
        name = job.spec.options.output
        is_standard = not name or name == STDIN
        self._stream: Any = open(STANDARD_OUTPUT, "wb", 0, closefd=False) if is_standard else open(name or "", "ab", 0)  # noqa: SIM115
        if self.is_terminal and (job.format.needs_finishing or job.spec.target.is_compressed):
            raise InputError("this format is not for a terminal: name a file with -o")
        self._spool = tempfile.TemporaryFile() if job.format.needs_finishing else None  # noqa: SIM115
        self._header = job.header()
        # Workers share our standard output, except on Windows.
        is_shared = is_standard and sys.platform != "win32" and not self.is_terminal and self._spool is None
        self._sink = _to_standard_output if is_shared else _back_to_parent

    @property
    def is_terminal(self) -> bool:
        return self._stream.isatty()

    def _put(self, data: Bytes) -> None:
        if self.is_terminal:
            data = visible(str(data, "utf-8").replace("\r\n", "\n"), allowed="\n\t").encode()
        write_all(self._spool or self._stream, data)

    def _put_header(self) -> None:
        self._put(self._header)
        self._header = b""

    def write(self, results: Iterable[TaggedTask], threads: int) -> Iterator[Totals]:
        for result in results:
            self._put_header()  # no sooner, so that a refused input leaves no output
            self._put(result.write(self._sink))
            self.done = self.done.plus(result.done)
            yield self.done

    def finish(self) -> None:
        self._put_header()
        if self._spool is not None:
            with open(self._stream.fileno(), "wb", closefd=False) as buffered:
                self.job.format.finish(self._spool, buffered)  # type: ignore[arg-type]

    def close(self) -> None:
        self._stream.close()
        if self._spool is not None:
            self._spool.close()
