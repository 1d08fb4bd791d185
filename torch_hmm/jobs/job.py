"""A chunk in, its bytes in the output format out. The local engine and Ray both run this."""

import copy
import gzip
import json
from dataclasses import dataclass, field
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers import Chunk
from torch_hmm.formats.writers import FORMATS
from torch_hmm.formats.writers.base import Bytes, Columns
from torch_hmm.models.labels import Span, checked_spans
from torch_hmm.records.json_text import dumps, dumps_any
from torch_hmm.tagger.request import Asked, Request
from torch_hmm.tagger.tagger import Tagger


@dataclass(frozen=True)
class JobOptions:
    """All that decides the output, but for the model and the input."""

    format: str = "jsonl"
    compress: bool = False
    to_file: bool = True
    confidence: bool = False
    nbest: int = 0
    positions: bool = False  # `file` and `row` in every record, and not only beside an error
    keep: tuple[str, ...] = ()
    given: tuple[str, ...] = ()  # columns of knowledge; a chunk holds them after those of `keep`
    units: dict[str, tuple[str, ...]] = field(default_factory=dict)


class Result(NamedTuple):
    data: Bytes
    lines: int
    refused: int


class Job:
    def __init__(self, tagger: Tagger, options: JobOptions) -> None:
        self.tagger, self.options, kind = tagger, options, FORMATS[options.format]
        self.asked = Asked(options.confidence, options.nbest, span_objects=kind.takes_arrow)
        tagger._check(self.asked)
        for name in options.given:
            tagger.stack.check_given(name)
        fields = tagger._writer.fields.names if tagger._writer.fields else ()
        optional = ("confidence", "span_confidences") * options.confidence + ("nbest",) * bool(options.nbest)
        columns = Columns(fields, optional, ())
        for name in options.keep:
            while name in columns:
                name = "input_" + name
            columns = Columns(fields, optional, (*columns.kept, name))
        tokenizer = tagger.tokenizer if tagger.device.type == "cpu" else copy.deepcopy(tagger.tokenizer).cpu()
        self.columns, self.format = columns, kind(columns, tokenizer, options.to_file)

    def _packed(self, data: Bytes) -> Bytes:
        # Members of a gzip file may follow one another, so each chunk can be one.
        return gzip.compress(data, 3, mtime=0) if self.options.compress else data

    def header(self) -> Bytes:
        return self._packed(self.format.header())

    def check(self, chunk: Chunk) -> tuple[dict[str, list[list[Span]]], dict[int, str]]:
        """The chunk's given knowledge, and why each line that is refused is so."""
        errors = dict(chunk.lines.errors)
        given: dict[str, list[list[Span]]] = {}
        for name, cells in zip(self.options.given, chunk.lines.kept[len(self.options.keep) :], strict=True):
            given[name] = [[] for _ in cells]
            for place, (cell, text) in enumerate(zip(cells, chunk.lines.cells, strict=True)):
                try:
                    given[name][place] = checked_spans(json.loads(cell) if isinstance(cell, str) else cell, text)
                except (InputError, ValueError, RecursionError) as error:
                    errors.setdefault(place, f"'{name}': {error}")
        return given, errors

    def _extras(self, chunk: Chunk, errors: dict[int, str]) -> list[bytes] | None:
        kept = () if self.format.takes_arrow else self.columns.kept
        if not (kept or errors or self.options.positions):
            return None
        extras, position = [b""] * len(chunk), b',"file":%b,"row":' % dumps(chunk.file)
        for name, cells in zip(kept, chunk.lines.kept, strict=False):
            key = b",%b:" % dumps(name)
            extras = [extra + key + dumps_any(cell) for extra, cell in zip(extras, cells, strict=True)]
        for place, error in errors.items():
            extras[place] += b',"error":' + dumps(error)
        for place in range(len(chunk)) if self.options.positions else errors:
            extras[place] += b"%b%d" % (position, chunk.lines.numbers[place])
        return extras

    def json_lines(self, chunk: Chunk) -> Result:
        given, errors = self.check(chunk)
        request = Request(chunk.lines.cells, given, self._extras(chunk, errors), errors)
        return Result(self.tagger._json_lines(request, self.asked), len(chunk), len(errors))

    def __call__(self, chunk: Chunk) -> Result:
        result = self.json_lines(chunk)
        kept = chunk.lines.kept[: len(self.options.keep)]
        return result._replace(data=self._packed(self.format.encode(result.data, kept)))
