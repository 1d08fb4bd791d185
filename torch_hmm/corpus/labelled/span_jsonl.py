"""One JSON object a line: `text`, and for each layer a list of `[start, end, label]`."""

import json
from collections.abc import Iterator

from torch_hmm.corpus.decoding import Source, numbered_lines
from torch_hmm.corpus.labelled.example import Example, Wanted, refusing
from torch_hmm.errors import InputError
from torch_hmm.models.labels import checked_spans


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    for number, line in numbered_lines(source, wanted.encoding):
        if not line.strip():
            continue
        with refusing(source, number):
            try:
                record = json.loads(line)
            except (ValueError, RecursionError) as error:
                raise InputError(f"not valid JSON: {getattr(error, 'msg', error)}") from None
            if not isinstance(record, dict) or not isinstance(record.get("text"), str):
                raise InputError("expected an object with a string 'text'")
            layers = {
                name: checked_spans(record[name], record["text"]) for name in wanted.layers if name in record
            }
        yield number, Example(record["text"], layers, record.get("fold"))
