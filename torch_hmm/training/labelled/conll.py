"""CoNLL columns: a word and its labels on each line, and a blank line after each sentence."""

import re
from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source
from torch_hmm.models.labels import OUTSIDE, Span, plain_label
from torch_hmm.training.labelled.example import Example, Wanted, from_words, refusing, sentences

_COMMENT = re.compile(r"#[^\S\t]+(?P<key>\S+)[^\S\t]+=(?:[^\S\t](?P<value>.*))?")
_PREFIXED = re.compile(r"([BIESLU])-(.+)")
_CONTINUING = ("I", "E", "L")  # the prefixes of a word that joins the span before it
_LEAVING_OPEN = ("B", "I")  # and of one that the next word may join
_USUAL_COLUMNS = {2: ("word", "spans"), 3: ("word", "pos", "spans"), 4: ("word", "pos", "chunk", "spans")}


def _spans(places: list[tuple[int, int]], labels: list[str]) -> list[Span]:
    """Labels with B-, I- and the like make spans of several words. Any other label is one word's."""
    spans: list[Span] = []
    open_label = None
    for (start, end), label in zip(places, map(plain_label, labels), strict=True):
        match = _PREFIXED.fullmatch(label)
        prefix, name = match.groups() if match else ("", label)
        if prefix in _CONTINUING and name == open_label:
            span_start, _, _ = spans[-1]
            spans[-1] = (span_start, end, name)
        elif label not in (OUTSIDE, "_"):
            spans.append((start, end, name))
        open_label = name if prefix in _LEAVING_OPEN else None
    return spans


def _cells(line: str) -> list[str]:
    """A line with tabs is cut only at those, so that a word may hold a space."""
    line = line.strip()
    if "\t" in line:
        return [cell.strip() for cell in line.split("\t")]
    return line.split()


def _check(cells: list[str], columns: tuple[str, ...]) -> None:
    if "word" not in columns:
        raise InputError(f"name its {len(cells)} column(s) under [data] 'columns', one of them 'word'")
    if len(cells) != len(columns) or not all(cells):
        filled = [cell for cell in cells if cell]
        raise InputError(f"expected {len(columns)} columns ({', '.join(columns)}), found {len(filled)}")


def _example(rows: list[list[str]], columns: tuple[str, ...], text: str | None) -> Example:
    table = {}
    for place, name in enumerate(columns):
        table[name] = [cells[place] for cells in rows]
    text, places = from_words(table.pop("word"), text)
    return Example(text, {name: _spans(places, labels) for name, labels in table.items()})


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    columns = wanted.columns
    for sentence in sentences(source, wanted.encoding):
        rows = []
        text = None
        for number, line in sentence:
            if comment := _COMMENT.fullmatch(line):
                if comment["key"] == "text":
                    text = comment["value"]
                continue
            cells = _cells(line)
            columns = columns or _USUAL_COLUMNS.get(len(cells), ())
            with refusing(source, number):
                _check(cells, columns)
            if cells[0] != "-DOCSTART-":
                rows.append(cells)
        if rows:
            first_number, _ = sentence[0]
            yield first_number, _example(rows, columns, text)
