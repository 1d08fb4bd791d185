"""Guards a job's input: the job may not destroy it, and nothing may change it while the job runs."""

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, zip_longest
from pathlib import Path
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import STDIN, Source, name_of, paths_in
from torch_hmm.formats.unpacking import Unpacker
from torch_hmm.jobs.job import Task


def _status(path: Source | int) -> os.stat_result | None:
    with suppress(OSError):
        return os.stat(0 if path == STDIN else path)
    return None


def _identity(path: Source | int) -> tuple[int, int] | None:
    """What all names of a file or folder share, through links too."""
    status = _status(path)
    return (status.st_dev, status.st_ino) if status else None


def check_is_no_input(outputs: Sequence[Source | int], sources: Sequence[Source], cleared: Path | None = None) -> None:
    """Raises an `InputError` if an input is an output (a path or a file descriptor) or lies in the folder `cleared`."""
    for folder in filter(os.path.isdir, sources):
        for each in outputs:
            if not isinstance(each, int) and Path(each).resolve().is_relative_to(Path(folder).resolve()):
                raise InputError(f"the output would lie in {name_of(folder)}, which is an input")
    threats = {_identity(each): "the output would replace" for each in outputs if os.path.isfile(each)}
    for each in cleared.rglob("*") if cleared else ():
        threats[_identity(each)] = f"clearing the work folder {cleared} would delete"
    threats.pop(None, None)
    for path in chain(sources, *map(paths_in, sources)) if threats else ():
        if threat := threats.get(_identity(path)):
            raise InputError(f"{threat} {name_of(path)}, which is an input")


class _Stamp(NamedTuple):
    """What a change to a file alters. All are 0 for a pipe and for a missing file."""

    size: int = 0
    modified: int = 0
    inode: int = 0


def _stamp(path: str) -> _Stamp:
    status = _status(path)
    is_file = status is not None and stat.S_ISREG(status.st_mode)
    return _Stamp(status.st_size, status.st_mtime_ns, status.st_ino) if status and is_file else _Stamp()


def _changed(name: str) -> InputError:
    return InputError(f"the input changed during the job, at {name}: put it back as it was, or start again")


class InputWatch:
    """Remembers the input's files as they were at a job's start, in the order in which they are read."""

    def __init__(self, sources: Sequence[str], any_extension: bool) -> None:
        self._sources = sources
        self._any_extension = any_extension
        self._files = [(path, _stamp(path)) for path in self._paths()]
        self.size = sum(stamp.size for _, stamp in self._files)  # on disk. A pipe counts as empty

    def _paths(self) -> Iterator[str]:
        for source in self._sources:
            unpacker = Unpacker(source, self._any_extension)  # a file that is left out may change, as a log does
            yield from (path for path in paths_in(source) if path == source or unpacker.is_wanted(path))

    def _check(self, start: int, stop: int) -> None:
        for path, stamp in self._files[start:stop]:
            if _stamp(path) != stamp:
                raise _changed(name_of(path))

    def _index_of(self, file: str, start: int) -> int:
        """The index of the file on disk that a piece's `file` is, or lies in."""
        for index in range(start, len(self._files)):
            if f"{file}/".startswith(f"{name_of(self._files[index][0])}/"):
                return index
        raise _changed(file)

    def checked(self, tasks: Iterable[Task]) -> Iterator[Task]:
        """Yields each task if the files that were read for it are unchanged, so that `--resume` can trust its log."""
        index = 0
        for task in tasks:
            start = index
            for piece in task.pieces:
                index = self._index_of(piece.file, index)
            self._check(start, index + 1)
            yield task

    def check_all(self) -> None:
        """Raises an `InputError` if any file has changed, or a folder has gained one."""
        self._check(0, len(self._files))
        for now, before in zip_longest(self._paths(), (path for path, _ in self._files)):
            if now != before:
                raise _changed(name_of(now or before))
