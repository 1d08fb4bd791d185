"""One JSON object a line: `text`, and for each layer a list of `[start, end, label]`."""

from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.json_files import whole_rows
from torch_hmm.formats.sources import Source
from torch_hmm.models.labels import checked_spans
from torch_hmm.training.labelled.example import Example, Wanted, data_lines, refusing


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    lines = (line.encode() + b"\n" for _, line in data_lines(source, wanted.encoding))
    for row in whole_rows(lines):
        record = row.cell
        with refusing(source, row.number):
            if row.error:
                raise InputError(row.error)
            if not isinstance(record, dict) or not isinstance(record.get("text"), str):
                raise InputError("expected an object with a string 'text'")
            layers = {name: checked_spans(record[name], record["text"]) for name in wanted.layers if name in record}
        yield row.number, Example(record["text"], layers, record.get("fold"))
