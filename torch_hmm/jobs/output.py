"""Where a job's bytes go: a stream, or a file that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from torch_hmm.core.errors import InputError
from torch_hmm.core.terminal import visible
from torch_hmm.jobs.job import Job, Result
from torch_hmm.jobs.progress import Done, Progress, write_all


def work_files(path: Path) -> tuple[Path, Path, Path]:
    """The chunks so far, the log of them, and the file that a spool is turned into."""
    partial, progress, finished = (path.with_name(f"{path.name}.{end}") for end in ("partial", "progress", "finishing"))
    return partial, progress, finished


def _plus(done: Done, result: Result) -> Done:
    return Done(done.size + len(result.data), done.lines + result.lines, done.refused + result.refused)


class StreamOutput:
    def __init__(self, stream: BinaryIO, job: Job) -> None:
        if stream.isatty() and (job.format.needs_finishing or job.options.compress):
            raise InputError("this format is not for a terminal: name a file with -o")
        self.stream, self.job, self.done = stream, job, Done()

    def write(self, results: Iterable[Result]) -> Iterator[int]:
        """Yields the number of lines in each chunk, once it is written."""
        if not self.job.format.needs_finishing:
            yield from self._write_to(self.stream, results)
            return
        with tempfile.TemporaryFile() as spool:
            yield from self._write_to(spool, results)
            self.job.format.finish(spool, self.stream)

    def _write_to(self, stream: Any, results: Iterable[Result]) -> Iterator[int]:
        header, to_terminal = self.job.header(), stream.isatty()

        def put(data: bytes | memoryview) -> None:
            if to_terminal:
                data = visible(str(data, "utf-8").replace("\r\n", "\n"), allowed="\n\t").encode()
            write_all(stream, data)

        for result in results:
            put(header)  # no sooner, so that a refused input leaves no output
            put(result.data)
            header, self.done = b"", _plus(self.done, result)
            yield result.lines
        put(header)


class FileOutput:
    def __init__(self, path: Path, job: Job, fingerprint: Mapping[str, Any], resume: bool) -> None:
        self.path, self.job = path, job
        self.partial, log, self.finished = work_files(path)
        self.progress = Progress(log, fingerprint, resume)
        if not self.partial.is_file() or self.partial.stat().st_size < self.done.size:
            self.progress.record(Done())

    @property
    def done(self) -> Done:
        return self.progress.done

    def write(self, results: Iterable[Result]) -> Iterator[int]:
        try:
            with open(self.partial, "ab", buffering=0) as file:
                file.truncate(self.done.size)
                if not self.done.size:
                    self._append(file, Result(self.job.header(), 0, 0))
                for result in results:
                    self._append(file, result)
                    yield result.lines
            self._publish()
        finally:
            if not (self.partial.exists() and self.done.lines):  # finished, or there is nothing to go on from
                self.partial.unlink(missing_ok=True)
                self.progress.remove()
            self.finished.unlink(missing_ok=True)
            self.progress.file.close()

    def _append(self, file: Any, result: Result) -> None:
        write_all(file, result.data)
        os.fsync(file.fileno())  # before the log says so, in case the machine goes away
        self.progress.record(_plus(self.done, result))

    def _publish(self) -> None:
        whole = self.partial
        if self.job.format.needs_finishing:
            with open(self.partial, "rb") as spool, open(whole := self.finished, "wb") as out:
                self.job.format.finish(spool, out)
                out.flush()
                os.fsync(out.fileno())
        if self.path.exists():
            shutil.copymode(self.path, whole)
        whole.replace(self.path)
        self.partial.unlink(missing_ok=True)
