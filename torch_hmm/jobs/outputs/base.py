"""What an output is."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from torch_hmm.formats.reading import read_bundles
from torch_hmm.jobs.job import Done, Job, Task
from torch_hmm.jobs.workers import Tagged


class Output:
    """It decides where each piece's bytes go. Whoever tagged the piece writes them."""

    def __init__(self, job: Job, piece_bytes: int) -> None:
        self.job = job
        self.reading = job.spec.options.reading(piece_bytes)
        self.sources = job.spec.options.sources
        self.done = Done()

    @property
    def is_terminal(self) -> bool:
        return False

    def tasks(self) -> Iterator[Task]:
        """The work that is left."""
        return map(Task, read_bundles(self.sources, self.reading))

    def write(self, results: Iterable[Tagged], threads: int) -> Iterator[Done]:
        """Have the next results written, up to `threads` at a time. Yields `done` after each."""
        raise NotImplementedError

    def finish(self) -> None:
        """Make the output whole, once every piece is written."""

    def close(self) -> Path | None:
        """Tidy up, finished or not. Returns what is left to resume from, if anything."""
        return None
