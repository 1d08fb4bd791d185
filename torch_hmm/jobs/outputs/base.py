"""The base class of a job's outputs."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from torch_hmm.formats.reading import read_bundles
from torch_hmm.jobs.job import Job, Task, Totals
from torch_hmm.jobs.workers import TaggedTask


class Output:
    """Decides where each task's bytes go. The process that did the task writes them."""

    def __init__(self, job: Job, piece_bytes: int) -> None:
        self.job = job
        self.reading = job.spec.options.reading(piece_bytes)
        self.sources = job.spec.options.sources
        self.done = Totals()

    @property
    def is_terminal(self) -> bool:
        return False

    def tasks(self) -> Iterator[Task]:
        """The work that is left."""
        return map(Task, read_bundles(self.sources, self.reading))

    def write(self, results: Iterable[TaggedTask], threads: int) -> Iterator[Totals]:
        """Writes the results, up to `threads` at a time, and yields the job's totals after each."""
        raise NotImplementedError

    def finish(self) -> None:
        """Completes the output, once every task is written."""

    def close(self) -> Path | None:
        """Cleans up, whether the job finished or not. Returns the path of the work to resume from, if any."""
        return None
