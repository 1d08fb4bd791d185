"""Finds the values of a line's fields in the line, and so makes spans of them.

Values need not be copies of the line: `1.5` finds `1 1/2`, `#1$2` finds `½`, `cup` finds `c.`, and
`leaf` finds `leaves`.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from torch_hmm.models.labels import Span
from torch_hmm.recipes.quantities import read_quantities
from torch_hmm.recipes.vocabulary import Vocabulary, key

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
