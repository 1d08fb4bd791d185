"""CoNLL columns: a word and its labels on each line, and a blank line after each sentence."""

import re
from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source
from torch_hmm.models.labels import OUTSIDE, Span, plain_label
from torch_hmm.training.labelled.example import Example, Wanted, from_words, refusing, sentences

_COMMENT = re.compile(r"# (\S+) =(?: (.*))?")
_PREFIXED = re.compile(r"([BIESLU])-(.+)")
_USUAL_COLUMNS = {2: ("word", "spans"), 3: ("word", "pos", "spans"), 4: ("word", "pos", "chunk", "spans")}


def _spans(places: list[tuple[int, int]], labels: list[str]) -> list[Span]:
    """Labels with B-, I- and the like make spans of several words. Any other label is one word's."""
    spans: list[Span] = []
    open_label = None
    for (start, end), label in zip(places, map(plain_label, labels), strict=True):
        match = _PREFIXED.fullmatch(label)
        if match and match[1] in "IEL" and match[2] == open_label:
            spans[-1] = (spans[-1][0], end, match[2])
        elif label not in (OUTSIDE, "_"):
            spans.append((start, end, match[2] if match else label))
        open_label = match[2] if match and match[1] in "BI" else None
    return spans


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    columns = wanted.columns
    for sentence in sentences(source, wanted.encoding):
        rows, text = [], None
        for number, line in sentence:
            if comment := _COMMENT.fullmatch(line):
                text = comment[2] if comment[1] == "text" else text
                continue
            cells = [cell.strip() for cell in line.strip().split("\t")] if "\t" in line.strip() else line.split()
            with refusing(source, number):
                columns = columns or _USUAL_COLUMNS.get(len(cells), ())
                if "word" not in columns:
                    raise InputError(f"name its {len(cells)} column(s) under [data] 'columns', one of them 'word'")
                if len(cells) != len(columns) or not all(cells):
                    raise InputError(
                        f"expected {len(columns)} columns ({', '.join(columns)}), found {sum(map(bool, cells))}"
                    )
            if cells[0] != "-DOCSTART-":
                rows.append(cells)
        if rows:
            table = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
            text, places = from_words(table.pop("word"), text)
            yield (sentence[0][0], Example(text, {name: _spans(places, labels) for name, labels in table.items()}))
