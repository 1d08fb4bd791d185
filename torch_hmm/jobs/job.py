"""A piece of input in, its bytes in the output format out. Every worker runs this, on Ray too."""

import gzip
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from torch_hmm.formats.reading import Bundle, parse
from torch_hmm.formats.writers.base import Bytes, Format, Layout, format_named
from torch_hmm.jobs.options import JobOptions, Target
from torch_hmm.pipelines.records import Recorder
from torch_hmm.tagger.loading import load
from torch_hmm.tagger.selection import Selection

UNFINISHED = ".unfinished"
_GZIP_LEVEL = 3


class Task(NamedTuple):
    pieces: Bundle
    shard: Path | None = None  # a file of its own for their records


class Done(NamedTuple):
    """How much of a job is done, or how much one task did."""

    pieces: int = 0
    size: int = 0  # bytes for the job's one file or stream
    lines: int = 0
    refused: int = 0

    def plus(self, more: "Done") -> "Done":
        return Done(*map(sum, zip(self, more, strict=True)))


@dataclass(frozen=True)
class JobSpec:
    """All that a worker needs to make the job for itself."""

    options: JobOptions
    target: Target
    model: str  # a shipped name, or a path that does not depend on the working folder
    units: Mapping[str, Sequence[str]]


def _for_format(selection: Selection, kind: type[Format]) -> tuple[Selection, tuple[str, ...]]:
    """The fields to compute for a format, and the default record's names if they were all chosen."""
    default = selection.default if set(selection.default) <= set(selection.names) else ()
    unused = {field.name for field in kind.needs}.union(() if kind.shows_default else default)
    fields = (*kind.needs, *(field for field in selection.fields if field.name not in unused))
    return replace(selection, fields=fields), default


class Job:
    def __init__(self, spec: JobSpec, device: str) -> None:
        options = spec.options
        target = spec.target
        kind = format_named(target.format)
        tagger = load(spec.model, device, backend=options.backend, units=spec.units)
        chosen = tagger.select(options.fields, options.confidence, options.nbest)
        selection, default = _for_format(chosen, kind)
        positions = options.positions or target.is_folder
        self.spec = spec
        self.recorder = Recorder(tagger, selection, options.kept_columns, options.given, positions, chosen.names)
        self.format = kind(
            Layout(self.recorder.schema, self.recorder.kept, default, not options.no_escape),
            to_file=target.path is not None,
        )

    def _packed(self, data: Bytes) -> Bytes:
        # The members of a gzip file may follow one another, so each chunk can be one.
        return gzip.compress(data, _GZIP_LEVEL, mtime=0) if self.spec.target.is_compressed else data

    def header(self) -> Bytes:
        return self._packed(self.format.header())

    def __call__(self, task: Task) -> tuple[Done, list[Bytes]]:
        """What the task did, and the bytes that are still to be written."""
        chunk = parse(task.pieces, self.spec.options.reading(0))
        if task.shard is not None and task.shard.exists():  # from before a stop; it only needs counting
            return Done(1, 0, len(chunk), len(self.recorder.lines(chunk).errors)), []
        data = []
        refused = 0
        for records in self.recorder(chunk):
            data.append(self._packed(self.format.encode(records)))
            refused += len(records) - records["error"].null_count
        if task.shard is not None:
            self.write_shard(task.shard, data)
            data = []
        return Done(1, sum(map(len, data)), len(chunk), refused), data

    def write_shard(self, shard: Path, data: list[Bytes]) -> None:
        """It appears by a rename, so one that is written twice, after a worker died, is still there once."""
        unfinished = shard.with_name(f"{shard.name}.{os.getpid()}{UNFINISHED}")
        with open(unfinished, "wb") as file:
            if self.format.needs_finishing:
                self.format.finish(io.BytesIO(b"".join([self.header(), *data])), file)
            else:
                file.writelines([self.header(), *data])
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(shard)
