"""Output to one file. Workers write to a partial file in parallel, each at the offset that the parent gives it."""

import os
import shutil
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from torch_hmm.formats.writers.base import Bytes
from torch_hmm.jobs.job import Job, Task, Totals
from torch_hmm.jobs.ordering import in_order
from torch_hmm.jobs.outputs.base import Output
from torch_hmm.jobs.progress import Progress, work_files, write_all
from torch_hmm.jobs.workers import TaggedTask


def _write_at(path: Path, offset: int, data: list[Bytes]) -> None:
    with open(path, "r+b", buffering=0) as file:
        file.seek(offset)
        for part in data:
            write_all(file, part)
        os.fsync(file.fileno())  # before the log says so, in case the machine goes away
        if hasattr(os, "posix_fadvise"):  # so that the kernel uses these pages again, and need not find fresh ones
            os.posix_fadvise(file.fileno(), offset, file.tell() - offset, os.POSIX_FADV_DONTNEED)


class FileOutput(Output):
    def __init__(self, job: Job, path: Path, progress: Progress) -> None:
        super().__init__(job, progress.piece_bytes)
        self._path = path
        self._files = work_files(path)
        self._progress = progress
        partial_file = self._files.partial
        if partial_file.is_file() and partial_file.stat().st_size >= progress.done.size:
            self.done = progress.done

    def tasks(self) -> Iterator[Task]:
        """Truncates the partial file to what the log has recorded, and returns the tasks after that."""
        with open(self._files.partial, "ab") as file:
            file.truncate(self.done.size)
        if not self.done.size:
            header = self.job.header()
            _write_at(self._files.partial, 0, [header])
            self._record(self.done._replace(size=len(header)))
        return islice(super().tasks(), self.done.tasks, None)

    def _record(self, done: Totals) -> None:
        self._progress.record(done)
        self.done = done

    def write(self, results: Iterable[TaggedTask], threads: int) -> Iterator[Totals]:
        def with_offsets(offset: int) -> Iterator[tuple[TaggedTask, int]]:
            for result in results:
                yield result, offset
                offset += result.done.size

        def written(with_offset: tuple[TaggedTask, int]) -> Totals:
            result, offset = with_offset
            result.write(partial(_write_at, self._files.partial, offset))
            return result.done

        for done in in_order(written, with_offsets(self.done.size), threads):
            self._record(self.done.plus(done))
            yield self.done

    def finish(self) -> None:
        whole = self._files.partial
        if self.job.format.needs_finishing:
            whole = self._files.finishing
            with open(self._files.partial, "rb") as spool, open(whole, "wb") as out:
                self.job.format.finish(spool, out)
                out.flush()
                os.fsync(out.fileno())
        if self._path.exists():
            shutil.copymode(self._path, whole)
        whole.replace(self._path)
        self._files.partial.unlink(missing_ok=True)

    def close(self) -> Path | None:
        self._files.finishing.unlink(missing_ok=True)
        if self._files.partial.exists() and self.done.lines:
            self._progress.close()
            return self._files.partial
        self._files.partial.unlink(missing_ok=True)
        self._progress.remove()
        return None
