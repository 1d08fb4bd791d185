"""Turns one task's pieces of input into bytes in the output format. Every worker runs this, on Ray too."""

import gzip
import io
import operator
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from torch_hmm.columns.hints import Hint, hinted
from torch_hmm.columns.python import python_values
from torch_hmm.formats.readers.chunk import Chunk
from torch_hmm.formats.reading import Bundle, parse
from torch_hmm.formats.writers.base import Bytes, Format, Layout, format_named
from torch_hmm.jobs.options import JobOptions, Target
from torch_hmm.pipelines.records import RecordBuilder
from torch_hmm.tagger.fields import ITEM, LANGUAGE, TEXT, TOKENS
from torch_hmm.tagger.loading import load
from torch_hmm.tagger.selection import Selection, batch_of

UNFINISHED = ".unfinished"
SUMMARIES = ".summaries"  # the folder, beside unfinished shards, of what their format needs to align them
_GZIP_LEVEL = 3
_COUNTED_LANGUAGE = replace(LANGUAGE, name="(language)")  # whatever fields are chosen. It is never written


class Task(NamedTuple):
    """The pieces that one worker tags at once."""

    pieces: Bundle
    shard: Path | None = None  # the file for their records, if the output is a folder


class Totals(NamedTuple):
    """The counts of one task, or of a job so far."""

    tasks: int = 0
    size: int = 0  # bytes for the job's one file or stream
    lines: int = 0
    refused: int = 0
    languages: Mapping[str, int] | None = None  # lines by their code, or "" for none. None if the model detects none

    def plus(self, more: "Totals") -> "Totals":
        counts = map(operator.add, self[:-1], more[:-1])
        return Totals(*counts)._replace(languages=dict(Counter(self.languages) + Counter(more.languages)) or None)


@dataclass(frozen=True)
class JobSpec:
    """All that a worker needs to make the job for itself."""

    options: JobOptions
    target: Target
    model: str  # a shipped name, or a path that does not depend on the working folder
    units: Mapping[str, Sequence[str]]
    foods: Mapping[str, Any] | None = None


def _for_format(selection: Selection, kind: type[Format]) -> tuple[Selection, tuple[str, ...]]:
    """The fields to compute for a format, and the default record's names if they were all chosen."""
    default = selection.default if set(selection.default) <= set(selection.names) else ()
    unused = set(kind.needs).union(() if kind.shows_default else default)
    needed = [field for field in (TEXT, TOKENS) if field.name in kind.needs]
    fields = (*needed, *(field for field in selection.fields if field.name not in unused))
    return replace(selection, fields=fields), default


def _language_counts(column: pa.Array) -> Counter[str]:
    return Counter({each["values"] or "": each["counts"] for each in column.value_counts().to_pylist()})


def write_whole(path: Path, content: bytes) -> None:
    """Writes a file under a temporary name and renames it, so that a retry after a crash is harmless."""
    unfinished = path.with_name(f"{path.name}.{os.getpid()}{UNFINISHED}")
    with open(unfinished, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


class Job:
    """A loaded tagger and an output format. Calling it does one task."""

    def __init__(self, spec: JobSpec, device: str) -> None:
        options = spec.options
        target = spec.target
        kind = format_named(target.format)
        tagger = load(
            spec.model,
            device,
            backend=options.backend,
            units=spec.units,
            language=options.language,
            foods=spec.foods,
            measures=options.measures,
        )
        chosen = tagger.select(options.fields, options.confidence, options.nbest)
        selection, default = _for_format(chosen, kind)
        positions = options.positions or target.is_folder
        self.spec = spec
        self._counts_languages = bool(tagger.stack.languages)
        if self._counts_languages:
            selection = replace(selection, fields=(*selection.fields, _COUNTED_LANGUAGE))
        self.builder = RecordBuilder(
            tagger, selection, options.kept_columns, options.given, positions, chosen.names, self._to_store
        )
        written = pa.schema([field for field in self.builder.schema if field.name != _COUNTED_LANGUAGE.name])
        layout = Layout(written, self.builder.kept, default, not options.no_escape)
        self.format = kind(layout, to_file=target.path is not None)

    def _to_store(self, records: pa.RecordBatch) -> pa.RecordBatch:
        """The fields as a repeat of their line copies them: as text, if the format can write them ahead."""
        fields, columns = [], []
        for is_needed_later, names in groupby(records.schema.names, (ITEM.name, _COUNTED_LANGUAGE.name).__contains__):
            run = records.select(list(names))
            if is_needed_later or (text := self.format.pre_encoded(run)) is None:
                declared = list(map(self.builder.schema.field, run.schema.names))
                fields += declared
                columns += run.cast(pa.schema(declared)).columns
            else:
                fields.append(hinted(run.schema.names[0], text.type, Hint.ENCODED))
                columns.append(text)
        return batch_of(fields, columns)

    def _packed(self, data: Bytes) -> Bytes:
        # The members of a gzip file may follow one another, so each chunk can be one.
        return gzip.compress(data, _GZIP_LEVEL, mtime=0) if self.spec.target.is_compressed else data

    def header(self) -> Bytes:
        return self._packed(self.format.header())

    def __call__(self, task: Task) -> tuple[Totals, list[Bytes]]:
        """Tags a task. Returns its totals, and the encoded records unless they went to a shard."""
        with self.builder.tagger.host_kernels():
            return self._run(task)

    def _run(self, task: Task) -> tuple[Totals, list[Bytes]]:
        chunk = parse(task.pieces, self.spec.options.reading(0))
        if task.shard is not None and task.shard.exists():  # written before the job was resumed
            return self._counted(chunk), []
        data = []
        refused = 0
        languages: Counter[str] = Counter()
        for records in self.builder(chunk):
            if self._counts_languages:
                languages += _language_counts(records[_COUNTED_LANGUAGE.name])
                records = records.drop_columns(_COUNTED_LANGUAGE.name)
            data.append(self._packed(self.format.encode(records)))
            refused += len(records) - records["error"].null_count
        if task.shard is not None:
            self.write_shard(task.shard, data)
            data = []
        return Totals(1, sum(map(len, data)), len(chunk), refused, dict(languages) or None), data

    def _counted(self, chunk: Chunk) -> Totals:
        """The totals of a chunk, without tagging it."""
        lines = self.builder.lines(chunk)
        done = Totals(1, 0, len(chunk), len(lines.errors))
        if not self._counts_languages:
            return done
        counts = self.builder.tagger.count_languages(python_values(lines.readable()))
        return done._replace(languages={code or "": count for code, count in counts.items()})

    def write_shard(self, shard: Path, data: list[Bytes]) -> None:
        content = b"".join([self.header(), *data])
        if self.format.needs_finishing:
            spool, finished = io.BytesIO(content), io.BytesIO()
            self.format.finish(spool, finished)
            content = finished.getvalue()
            if summary := self.format.shard_summary(spool):  # first, so that no shard is ever without it
                (folder := shard.with_name(SUMMARIES)).mkdir(exist_ok=True)
                write_whole(folder / shard.stem, summary)
        write_whole(shard, content)
