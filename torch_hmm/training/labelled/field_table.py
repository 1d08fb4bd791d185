"""A table with the line under `input` and one column a field, as the New York Times tagger's data has it.

Values need not be copies of the line: `1.5` finds `1 1/2`, `#1$2` finds `½`, `cup` finds `c.`, and
`leaf` finds `leaves`.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import Source, name_of, numbered_lines
from torch_hmm.formats.readers import delimited
from torch_hmm.formats.readers.rows import matching, plain_name
from torch_hmm.models.labels import Span
from torch_hmm.recipes.quantities import read_quantities
from torch_hmm.recipes.vocabulary import Vocabulary, key, vocabulary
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
_FRACTION = r"(?:\d+[/⁄]\d+|[¼-¾⅐-⅞])"
_NUMBER = rf"(?:\d+(?: and | ?-? ?))?(?<![\d/]){_FRACTION}|\d+[¼-¾⅐-⅞]|\d*[.,]\d+|\d+"
_WORD = re.compile(rf"{_NUMBER}|(?:[^\W\d_¼-¾⅐-⅞]|[\u0300-\u036f\u064b-\u0652\xad])+")
_CODED_FRACTION = re.compile(r"(\d*)#(\d+)\$(\d+)")
_BREAK = re.compile(r"[,;()\[\]،]")


class _Word(NamedTuple):
    start: int
    end: int
    forms: frozenset[str | float]  # two words match if they share one


def _words(text: str, words: Vocabulary) -> list[_Word]:
    found = []
    for match in _WORD.finditer(text):
        word = key(match[0])
        values = (
            [] if word in words.articles else [round(quantity.value, 2) for quantity in read_quantities(word, words)]
        )
        singulars = (
            word.removesuffix("s"),
            word.removesuffix("es"),
            re.sub("ies$", "y", word),
            re.sub("ves$", "f", word),
        )
        forms = {word, *filter(None, singulars), words.exact_units.get(match[0]) or words.units.get((word,), word)}
        found.append(_Word(*match.span(), frozenset([*forms, *values[:1]])))
    return found


def _place(value: Sequence[_Word], line: Sequence[_Word], free: list[bool]) -> list[int] | None:
    """Where each word of `value` stands, in runs that are as long as they can be."""
    places: list[int] = []
    while len(places) < len(value):
        rest, runs = value[len(places) :], []
        for start in range(len(line)):
            size = 0
            for word, place in zip(rest, range(start, len(line)), strict=False):
                if not free[place] or word.forms.isdisjoint(line[place].forms):
                    break
                size += 1
            runs.append((size, not places or start > places[-1], -start))
        size, _, before = max(runs, default=(0, False, 0))
        if not size:
            return None
        places += range(-before, size - before)
        free[-before : size - before] = [False] * size
    return places


def _plain_quantity(cell: str) -> str:
    """Spreadsheets write exponents, and 0 or NaN for "none"."""
    try:
        number = float(unicodedata.normalize("NFKC", cell))
    except ValueError:
        return "" if re.fullmatch(r"0*,0*|#?n/?a", cell, re.IGNORECASE) else cell
    return f"{number:f}" if number > 0 else ""


def align(text: str, fields: Sequence[tuple[str, str]], words: Vocabulary) -> list[Span]:
    """`fields` are labels and values. Raises ValueError for a value that the line does not hold."""
    line = _words(text, words)
    labels: list[str | None] = [None] * len(line)
    for label, value in fields:
        value = _plain_quantity(value) if label == "QTY" else value
        places = _place(_words(_CODED_FRACTION.sub(r"; \1 \2/\3", value), words), line, [not taken for taken in labels])
        if places is None:
            raise ValueError(f"its {label} {value!r} is not in {text!r}")
        for place in places:
            labels[place] = label
    for place in range(1, len(line) - 1):  # the word inside a range
        if labels[place - 1 : place + 2] == ["QTY", None, "QTY"] and not line[place].forms.isdisjoint(words.ranges):
            labels[place] = "QTY"

    spans: list[Span] = []
    for place, (word, found) in enumerate(zip(line, labels, strict=True)):
        if found is None:
            continue
        joins = place and labels[place - 1] == found and not _BREAK.search(text[line[place - 1].end : word.start])
        if joins and found == "QTY":
            joins = len(read_quantities(text[spans[-1][0] : word.end], words)) == 1
        spans.append((spans.pop()[0] if joins else word.start, word.end, found))
    return spans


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
