"""Labels for lines that cannot be shared. Each is keyed by a hash of its line, and joined to a file of the lines."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.reading import read_chunks
from torch_hmm.formats.sources import Source, check_exist
from torch_hmm.models.labels import checked_spans
from torch_hmm.recipes.fragments import read_options
from torch_hmm.training.labelled import span_jsonl
from torch_hmm.training.labelled.example import Answer, Example, Wanted, errors_at_line

_HASH_DIGITS = 16


def line_hash(line: str) -> str:
    return hashlib.sha256(line.encode("utf-8", "surrogatepass")).hexdigest()[:_HASH_DIGITS]


def _lines_by_hash(source: Source, header: object) -> dict[str, str]:
    if not isinstance(header, dict) or not isinstance(header.get("lines"), str):
        raise InputError('the first line must name the file of lines, as in {"lines": "lines.txt"}')
    path = str(Path(source).parent / header["lines"])
    check_exist([path])
    return {line_hash(line): line for chunk in read_chunks([path], read_options()) for line in chunk.text.to_pylist()}


def _answer(record: dict[str, Any], text: str) -> Answer:
    """The record's `Answer`. Its `name` is given as spans, labelled `must` or `may`."""
    spans = checked_spans(record["name"], text)

    must, may = (" ".join(text[start:end] for start, end, label in spans if label == kind) for kind in ("must", "may"))
    return span_jsonl.answer_of(record, must, may)


def joined_records(source: Source) -> Iterator[tuple[int, dict[str, Any], str]]:
    """Each record's line number in the file, the record, and the text that its hash stands for."""
    lines = None
    for number, record in span_jsonl.records(source, encoding=None):
        with errors_at_line(source, number):
            if lines is None:
                lines = _lines_by_hash(source, record)
                continue
            if not isinstance(record, dict) or not isinstance(record.get("hash"), str):
                raise InputError("expected an object with a string 'hash'")
            if record["hash"] not in lines:
                raise InputError(f"none of the lines has the hash {json.dumps(record['hash'])}")
        yield number, record, lines[record["hash"]]


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    for number, record, text in joined_records(source):
        with errors_at_line(source, number):
            layers = span_jsonl.layers_of(record, text, wanted)
            answer = _answer(record, text) if "name" in record else None
        yield number, Example(text, layers, answer=answer)
