"""A table with the line under `input` and one column a field, as the New York Times tagger's data has it."""

import warnings
from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers import csv_records
from torch_hmm.formats.readers.column_names import matching, plain_name
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.recipes.vocabulary import vocabulary
from torch_hmm.training.labelled.alignment import align
from torch_hmm.training.labelled.example import Example, Wanted, data_lines, refusal

# In the order of aligning: what is shortest and surest goes first.
_LABELS = {
    "qty": "QTY",
    "quantity": "QTY",
    "rangeend": "QTY",
    "quantitymax": "QTY",
    "unit": "UNIT",
    "name": "NAME",
    "size": "SIZE",
    "preparation": "PREP",
    "purpose": "PURPOSE",
    "comment": "COMMENT",
}
_NOT_FIELDS = ("", "id", "index")


def _field_columns(header: list[str], line_column: int) -> list[tuple[str, int]]:
    """The label and the place of each column that holds a field."""
    names = list(map(plain_name, header))
    columns = [(label, names.index(name)) for name, label in _LABELS.items() if name in names]
    if any(label in ("QTY", "UNIT") for label, _ in columns):
        return columns
    # These are no recipes, so each column is a label of its own.
    places = [place for place, name in enumerate(names) if place != line_column and name not in _NOT_FIELDS]
    return [(header[place], place) for place in places]


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    file = name_of(source)
    words = vocabulary({})
    found = csv_records.table(data_lines(source, wanted.encoding), lambda cells: bool(matching(cells, None)))
    if found is None:
        return
    header, records = found
    candidates = matching(header, "input") or matching(header, None)
    if not candidates:
        raise InputError(f"{file} needs a column 'input' that holds the line. Its columns are {', '.join(header)}")
    line_column = candidates[0]
    columns = _field_columns(header, line_column)
    for number, _, cells, error in records:
        if error:
            raise refusal(source, number, error)
        text = cells[line_column]
        fields = [(label, cells[place].strip()) for label, place in columns]
        try:
            spans = align(text, fields, words)
        except ValueError as problem:
            warnings.warn(f"{file}, line {number} does not align and is left out: {problem}", stacklevel=2)
        else:
            yield number, Example(text, {"spans": spans})
