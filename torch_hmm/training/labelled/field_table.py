"""A table with the line under `input` and one column a field, as the New York Times tagger's data has it."""

import warnings
from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source, name_of, numbered_lines
from torch_hmm.formats.readers import delimited
from torch_hmm.formats.readers.rows import matching, plain_name
from torch_hmm.recipes.vocabulary import vocabulary
from torch_hmm.training.labelled.alignment import align
from torch_hmm.training.labelled.example import Example, Wanted

# In the order of aligning: what is shortest and surest goes first.
_LABELS = {
    **dict.fromkeys(("qty", "quantity", "rangeend", "quantitymax"), "QTY"),
    **{
        "unit": "UNIT",
        "name": "NAME",
        "size": "SIZE",
        "preparation": "PREP",
        "purpose": "PURPOSE",
        "comment": "COMMENT",
    },
}
_NOT_FIELDS = ("", "id", "index")


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    file, words = name_of(source), vocabulary({})
    found = delimited.table(numbered_lines(source, wanted.encoding), lambda cells: bool(matching(cells, None)))
    if found is None:
        return
    header, records = found
    names = list(map(plain_name, header))
    candidates = matching(header, "input") or matching(header, None)
    if not candidates:
        raise InputError(f"{file} needs a column 'input' that holds the line. Its columns are {', '.join(header)}")
    line_column = candidates[0]
    columns = [(label, names.index(name)) for name, label in _LABELS.items() if name in names]
    if not any(label in ("QTY", "UNIT") for label, _ in columns):  # no recipes: each column is a label of its own
        columns = [
            (header[place], place)
            for place, name in enumerate(names)
            if place != line_column and name not in _NOT_FIELDS
        ]
    for number, cells, error in records:
        if error:
            raise InputError(f"{file}, line {number}: {error}")
        try:
            spans = align(cells[line_column], [(label, cells[place].strip()) for label, place in columns], words)
        except ValueError as problem:
            warnings.warn(f"{file}, line {number} does not align and is left out: {problem}", stacklevel=2)
        else:
            yield number, Example(cells[line_column], {"spans": spans})
