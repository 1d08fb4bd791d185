"""Output to a folder with one file for each task. The folder gets its name once all of them are written."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from torch_hmm.core.errors import InputError
from torch_hmm.formats.reading import Bundle, read_bundles
from torch_hmm.jobs.job import SUMMARIES, UNFINISHED, Job, Task, Totals, write_whole
from torch_hmm.jobs.outputs.base import Output
from torch_hmm.jobs.progress import Progress, work_files
from torch_hmm.jobs.workers import TaggedTask


def check_is_free(folder: Path) -> None:
    """Raises an `InputError` unless the folder is new or empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists, and shards go into a new or empty folder")


@dataclass(frozen=True)
class ShardNames:
    """A shard's name follows from its index in the input, so the names sort in the input's order."""

    folder: Path
    suffix: str

    def tasks(self, source_number: int, bundles: Iterable[Bundle]) -> Iterator[Task]:
        for index, pieces in enumerate(bundles):
            yield Task(pieces, self.folder / f"part-{source_number:05d}-{index:07d}{self.suffix}")


class ShardOutput(Output):
    def __init__(self, job: Job, path: Path, progress: Progress) -> None:
        super().__init__(job, progress.piece_bytes)
        target = job.spec.target
        self._path = path
        self._partial = work_files(path).partial
        self._progress = progress
        self.names = ShardNames(self._partial, f".{target.format}.gz" if target.is_compressed else f".{target.format}")

    def make_folder(self) -> None:
        if self._partial.is_dir() and not self._progress.is_resumed:
            shutil.rmtree(self._partial)
        self._partial.mkdir(exist_ok=True)

    def tasks(self) -> Iterator[Task]:
        self.make_folder()
        for number, source in enumerate(self.sources):
            yield from self.names.tasks(number, read_bundles([source], self.reading))

    def write(self, results: Iterable[TaggedTask], threads: int) -> Iterator[Totals]:
        """Only counts the results, since each task has written its shard already."""
        return self.count(result.done for result in results)

    def count(self, finished: Iterable[Totals]) -> Iterator[Totals]:
        for done in finished:
            self.done = self.done.plus(done)
            yield self.done

    def _align(self) -> None:
        """Gives all shards one schema. The summaries go in one step, since some of them alone could give another."""
        folder = self._partial / SUMMARIES
        if folder.is_dir():
            shards = sorted(self._partial.glob("*" + self.names.suffix))
            for shard, content in self.job.format.aligned_shards({each: folder / each.stem for each in shards}):
                write_whole(shard, content)
            folder.rename(folder.with_name(SUMMARIES + UNFINISHED))

    def finish(self) -> None:
        self._align()
        shutil.rmtree(self._partial / (SUMMARIES + UNFINISHED), ignore_errors=True)
        for leftover in self._partial.glob("*" + UNFINISHED):
            leftover.unlink()
        if self._path.is_dir():
            self._path.rmdir()  # it is empty, and Windows would not rename over it
        self._partial.replace(self._path)

    def close(self) -> Path | None:
        if self._partial.is_dir() and any(self._partial.iterdir()):
            self._progress.close()
            return self._partial
        shutil.rmtree(self._partial, ignore_errors=True)
        self._progress.remove()
        return None
