"""One JSON object a line: `text`, and for each layer a list of `[start, end, label]`."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.json_files import whole_rows
from torch_hmm.formats.sources import Source
from torch_hmm.models.labels import Span, checked_spans
from torch_hmm.training.labelled.example import Answer, Example, Wanted, data_lines, errors_at_line, line_error

_LINES_AT_ONCE = 1000


def records(source: Source, encoding: str | None) -> Iterator[tuple[int, Any]]:
    """Each JSON value, with the number of its line."""
    lines = (line.encode() + b"\n" for _, line in data_lines(source, encoding))
    blocks = iter(lambda: b"".join(islice(lines, _LINES_AT_ONCE)), b"")
    for row in whole_rows(blocks):
        if row.error:
            raise line_error(source, row.number, row.error)
        yield row.number, row.cell


def _as_triples(spans: object) -> object:
    """A span may also be an object of `start`, `end` and `label`, as the Parquet output has it."""
    if not isinstance(spans, list):
        return spans
    keys = ("start", "end", "label")
    return [[span.get(key) for key in keys] if isinstance(span, dict) else span for span in spans]


def layers_of(record: dict[str, Any], text: str, wanted: Wanted) -> dict[str, list[Span]]:
    return {name: checked_spans(_as_triples(record[name]), text) for name in wanted.layers if name in record}


def answer_of(record: dict[str, Any], name: str, may_have: str = "") -> Answer:
    """The amount that a record states, with this name. A list gives several right values."""

    def choices(key: str, kinds: tuple[type, ...], what: str) -> tuple[Any, ...]:
        stated = record.get(key)
        values = tuple(stated) if isinstance(stated, list) else (stated,)
        if not all(value is None or type(value) in kinds for value in values):
            raise InputError(f"'{key}' must be {what}, null, or a list of those")
        return values

    quantity = choices("quantity", (int, float), "a number")
    quantity_max = choices("quantity_max", (int, float), "a number")
    return Answer(name, quantity, quantity_max, choices("unit", (str,), "a string"), may_have)


def example_of(record: object, wanted: Wanted) -> Example:
    """Check one JSON object, and turn it into an example."""
    if not isinstance(record, dict) or not isinstance(record.get("text"), str):
        raise InputError("expected an object with a string 'text'")
    layers = layers_of(record, record["text"], wanted)
    # Beside spans, such keys are a tagger's output, which stays as it was when the spans are corrected.
    states_answer = not layers and isinstance(record.get("name", False), str | None)
    answer = answer_of(record, record["name"] or "") if states_answer else None
    return Example(record["text"], layers, record.get("fold"), answer)


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    for number, record in records(source, wanted.encoding):
        with errors_at_line(source, number):
            example = example_of(record, wanted)
        yield number, example
