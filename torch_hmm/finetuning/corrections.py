"""Reads a user's corrections. In a table, what the user left alone keeps the labels that the model gave it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from torch_hmm.core.errors import InputError
from torch_hmm.formats.readers.column_names import plain_name
from torch_hmm.formats.sources import Source, check_exist
from torch_hmm.models.labels import Span
from torch_hmm.recipes.words.vocabulary import Vocabulary
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Data
from torch_hmm.training.data import wanted_by
from torch_hmm.training.labelled import LabelledSource, field_table, read_examples
from torch_hmm.training.labelled.alignment import align
from torch_hmm.training.labelled.detection import reader_of
from torch_hmm.training.labelled.example import Example
from torch_hmm.training.labelled.field_table import FieldCell, FieldRow
from torch_hmm.training.labelled.quoted_cells import cell_of, spans_of, without

# The field of a record that a table's column holds, where the names differ.
_FIELDS = {"qty": "quantity", "rangeend": "quantity_max", "quantitymax": "quantity_max", "prep": "preparation"}
_FROM_WORD_TO_WORD = re.compile(r"\w(?:[^;]*\w)?")


def _stated(cell: FieldCell, record: Mapping[str, Any]) -> Any:
    """What the tagger's record has in the field of the cell's column."""
    column = plain_name(cell.column)
    return record.get(_FIELDS.get(column, column))


def _is_unchanged(cell: FieldCell, row: FieldRow, record: Mapping[str, Any]) -> bool:
    """Whether a cell still says what the tagger's `record` says, so that the user did not correct it."""
    if cell.value == cell_of(row.text, record["spans"], cell.label):
        return True
    if row.is_quoted:
        return False
    stated = _stated(cell, record)
    if not isinstance(stated, int | float):
        return cell.value == (stated or "")
    try:
        return math.isclose(float(cell.value.replace(",", ".")), stated, rel_tol=0.02)  # a spreadsheet may round
    except ValueError:
        return False


def _kept(row: FieldRow, record: Mapping[str, Any], changed: set[str]) -> list[Span]:
    """The row's earlier spans, without those that the cells with the `changed` labels replace."""
    spans = [(start, end, label) for start, end, label in (record["spans"] if row.spans is None else row.spans)]
    if row.is_quoted:
        return [span for span in spans if span[2] not in changed]
    for label in changed:
        replaced = [span for span in spans if span[2] == label]
        if label in ("QTY", "UNIT"):  # such a cell holds only the first amount, if there was one
            had_value = any(_stated(cell, record) for cell in row.cells if cell.label == label)
            replaced = replaced[:1] if had_value else []
        spans = [span for span in spans if span not in replaced]
    return spans


def _corrected(row: FieldRow, record: Mapping[str, Any], words: Vocabulary) -> list[Span]:
    """The spans of a row. A word that stands in a changed cell and in an unchanged one goes to the changed one."""
    changed = {cell.label for cell in row.cells if not _is_unchanged(cell, row, record)}
    values = [(cell.label, cell.value) for cell in row.cells if cell.label in changed]
    kept = _kept(row, record, changed)
    find = spans_of if row.is_quoted else align
    try:
        return sorted(kept + find(without(row.text, kept), values, words))
    except ValueError:
        new = find(row.text, values, words)
    rest = without(row.text, new)
    for start, end, label in kept:
        if rest[start:end] == row.text[start:end]:
            new.append((start, end, label))
        else:
            new += [(*match.span(), label) for match in _FROM_WORD_TO_WORD.finditer(rest, start, end)]
    return sorted(new)


def _from_table(source: Source, tagger: Tagger, encoding: str | None) -> Iterator[Example]:
    rows = list(field_table.labelled_rows(source, encoding, tagger.stack.last.labels.names))
    for row, record in zip(rows, tagger.tag([row.text for row in rows]), strict=True):
        try:
            yield Example(row.text, {"spans": _corrected(row, record, tagger.resources.words)})
        except ValueError as problem:
            field_table.warn_unaligned(source, row, problem)


def read_corrections(sources: Sequence[LabelledSource], tagger: Tagger, options: Data) -> list[Example]:
    """The corrected lines, each with the tagger's last layer as `spans`. Of two with one text, the later wins."""
    stack = tagger.stack
    last = stack.names[-1]
    layers = tuple(dict.fromkeys([last, "spans", *(name for name in stack.labels if name not in stack.names)]))
    wanted = wanted_by(tagger, layers, options)
    check_exist([source for source in sources if isinstance(source, str)])

    def is_table(source: LabelledSource) -> bool:
        return isinstance(source, str) and reader_of(source, wanted) is field_table.read

    examples: list[Example] = []
    for are_tables, group in groupby(sources, is_table):
        if are_tables:
            examples += [example for source in group for example in _from_table(str(source), tagger, options.encoding)]
        else:
            examples += read_examples(group, wanted, optional=layers[1:] if last == "spans" else layers)
    if not examples:
        raise InputError("there is no corrected line to learn from")

    by_text = {}
    for example in examples:
        spans = example.layers.get(last, example.layers.get("spans"))
        if spans is None:
            raise InputError(f"the correction {example.text!r:.80} lacks the layer '{last}'")
        by_text[example.text] = replace(example, layers=example.layers | {"spans": spans})
    return list(by_text.values())
