"""A table with the line under `input` or `text` and one column a field.

The New York Times tagger's data has this form, and `torch-hmm review` writes it.
"""

import json
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers import csv_records
from torch_hmm.formats.readers.column_names import matching, plain_name
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.formats.writers.spreadsheet import unescaped
from torch_hmm.models.labels import Span, checked_spans
from torch_hmm.recipes.words.vocabulary import vocabulary
from torch_hmm.training.labelled.alignment import align
from torch_hmm.training.labelled.example import Example, Wanted, data_lines, errors_at_line, line_error
from torch_hmm.training.labelled.quoted_cells import spans_of

# In the order of aligning: what is shortest and surest goes first.
_LABELS = {
    "qty": "QTY",
    "quantity": "QTY",
    "rangeend": "QTY",
    "quantitymax": "QTY",
    "unit": "UNIT",
    "name": "NAME",
    "size": "SIZE",
    "prep": "PREP",
    "preparation": "PREP",
    "purpose": "PURPOSE",
    "comment": "COMMENT",
}
# The last are columns that `tag` and `review` write.
_NOT_FIELDS = ("", "id", "index", "spans", "confidence", "spanconfidences", "error", "file", "row")


class FieldCell(NamedTuple):
    column: str
    label: str
    value: str


class FieldRow(NamedTuple):
    number: int  # of its line in the file
    text: str
    cells: list[FieldCell]
    spans: list[Span] | None  # from a column `spans`, as `tag` writes it
    is_quoted: bool  # its cells quote the line, as `review` writes them


def in_table_order(labels: Sequence[str]) -> list[str]:
    """The labels of recipes first, in the order in which a line usually has them."""
    usual = [label for label in dict.fromkeys(_LABELS.values()) if label in labels]
    return usual + [label for label in labels if label not in usual]


def _field_columns(header: list[str], line_column: int, labels: Sequence[str]) -> list[tuple[str, int]]:
    """The label and the index of each column that holds a field. `labels` are those that the model is known to have."""
    names = list(map(plain_name, header))
    columns = [(label, names.index(name)) for name, label in _LABELS.items() if name in names]
    if labels:
        columns = [(label, index) for label, index in columns if label in labels]
        taken = {line_column, *(index for _, index in columns)}
        named = [(label, index) for label in labels for index in matching(header, label)]
        return columns + [(label, index) for label, index in named if index not in taken]
    if any(label in ("QTY", "UNIT") for label, _ in columns):
        return columns
    # These are no recipes, so each column is a label.
    indices = [index for index, name in enumerate(names) if index != line_column and name not in _NOT_FIELDS]
    return [(header[index], index) for index in indices]


def _spans(cell: str, text: str) -> list[Span]:
    try:
        return checked_spans(json.loads(cell), text)
    except json.JSONDecodeError:
        raise InputError(f"the column 'spans' must hold [[start, end, label], ...], not {cell!r:.60}") from None


def rows(source: Source, encoding: str | None, labels: Sequence[str] = ()) -> Iterator[FieldRow]:
    """The table's rows. If a model's `labels` are given, only the columns of those are fields."""
    found = csv_records.table(data_lines(source, encoding), lambda cells: bool(matching(cells, None)))
    if found is None:
        return
    header, records = found
    candidates = matching(header, "input") or matching(header, None)
    if not candidates:
        raise InputError(
            f"{name_of(source)} needs a column 'input' or 'text' that holds the line. "
            f"Its columns are {', '.join(header)}"
        )
    line_column = candidates[0]
    columns = _field_columns(header, line_column, labels)
    spans_columns = matching(header, "spans")
    if not columns and not spans_columns:
        raise InputError(f"{name_of(source)} has no column with labels. Its columns are {', '.join(header)}")
    is_quoted = "confidence" in header and all(header[index] == label for label, index in columns)
    for number, _, cells, error in records:
        if error:
            raise line_error(source, number, error)
        text = unescaped(cells[line_column])
        spans = None
        if spans_columns and cells[spans_columns[0]].strip():
            with errors_at_line(source, number):
                spans = _spans(cells[spans_columns[0]], text)
        fields = [FieldCell(header[index], label, unescaped(cells[index]).strip()) for label, index in columns]
        yield FieldRow(number, text, fields, spans, is_quoted)


def labelled_rows(source: Source, encoding: str | None, labels: Sequence[str] = ()) -> Iterator[FieldRow]:
    """The rows that have any label. A warning counts the others."""
    unlabelled = 0
    for row in rows(source, encoding, labels):
        if row.spans is not None or any(cell.value for cell in row.cells):
            yield row
        else:
            unlabelled += 1
    if unlabelled:
        warnings.warn(f"{name_of(source)}: {unlabelled:,} row(s) with no label are left out", stacklevel=2)


def warn_unaligned(source: Source, row: FieldRow, problem: ValueError) -> None:
    warnings.warn(f"{name_of(source)}, line {row.number} does not align and is left out: {problem}", stacklevel=2)


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    """Yield each row as an example, whose spans come from finding its cells in its line."""
    words = vocabulary({})
    for row in labelled_rows(source, wanted.encoding):
        try:
            fields = [(cell.label, cell.value) for cell in row.cells]
            find = spans_of if row.is_quoted else align
            spans = find(row.text, fields, words) if fields else row.spans or []
        except ValueError as problem:
            warn_unaligned(source, row, problem)
        else:
            yield row.number, Example(row.text, {"spans": spans})
