"""Finds the values of a line's fields in the line, and so makes spans of them.

Values need not be copies of the line: `1.5` finds `1 1/2`, `#1$2` finds `½`, `cup` finds `c.`, and
`leaf` finds `leaves`.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from torch_hmm.models.labels import Span
from torch_hmm.recipes.amounts.quantities import read_quantities
from torch_hmm.recipes.words.vocabulary import Vocabulary, key

_FRACTION = r"(?:\d+[/⁄]\d+|[¼-¾⅐-⅞])"
_NUMBER = rf"(?:\d+(?: and | ?-? ?))?(?<![\d/]){_FRACTION}|\d+[¼-¾⅐-⅞]|\d*[.,]\d+|\d+"
_WORD = re.compile(rf"{_NUMBER}|(?:[^\W\d_¼-¾⅐-⅞]|[\u0300-\u036f\u064b-\u0652\xad])+")
_CODED_FRACTION = re.compile(r"(\d*)#(\d+)\$(\d+)")
_BREAK = re.compile(r"[,;()\[\]،]")


class _LineWord(NamedTuple):
    start: int
    end: int
    forms: frozenset[str | float]  # two words match if they share one


def _forms(written: str, words: Vocabulary) -> frozenset[str | float]:
    """The word itself, its possible singulars, and the unit or number that it stands for."""
    word = key(written)
    singulars = word.removesuffix("s"), word.removesuffix("es"), re.sub("ies$", "y", word), re.sub("ves$", "f", word)
    forms: set[str | float] = {word, *filter(None, singulars)}
    if unit := words.exact_units.get(written) or words.units.get((word,)):
        forms.add(unit)
    if word not in words.articles and (quantities := read_quantities(word, words)):
        forms.add(round(quantities[0].value, 2))
    return frozenset(forms)


def _words(text: str, words: Vocabulary) -> list[_LineWord]:
    return [_LineWord(match.start(), match.end(), _forms(match[0], words)) for match in _WORD.finditer(text)]


def _run_length(value: Sequence[_LineWord], line: Sequence[_LineWord], start: int, taken: set[int]) -> int:
    """How many of the first words of `value` stand in `line` from `start` on."""
    length = 0
    for word, index in zip(value, range(start, len(line)), strict=False):
        if index in taken or word.forms.isdisjoint(line[index].forms):
            break
        length += 1
    return length


def _find(value: Sequence[_LineWord], line: Sequence[_LineWord], taken: set[int]) -> list[int] | None:
    """Where each word of `value` stands in `line`, in runs that are as long as they can be. None if one is missing."""
    indices: list[int] = []
    while rest := value[len(indices) :]:
        used = taken.union(indices)
        lengths = [_run_length(rest, line, start, used) for start in range(len(line))]
        longest = max(lengths, default=0)
        if not longest:
            return None
        # Of the longest runs, the first that goes on from the words placed so far, or else the first of all.
        starts = [start for start, length in enumerate(lengths) if length == longest]
        onward = [start for start in starts if indices and start > indices[-1]]
        start = min(onward or starts)
        indices += range(start, start + longest)
    return indices


def _plain_quantity(cell: str) -> str:
    """A quantity as a line would have it. Spreadsheets write exponents, and 0 or NaN for "none"."""
    try:
        number = float(unicodedata.normalize("NFKC", cell))
    except ValueError:
        return "" if re.fullmatch(r"0*,0*|#?n/?a", cell, re.IGNORECASE) else cell
    return f"{number:f}" if number > 0 else ""


def _labels(text: str, line: list[_LineWord], fields: Sequence[tuple[str, str]], words: Vocabulary) -> dict[int, str]:
    """The labels of the line's words by their indices. A word that is in no field has none."""
    labels: dict[int, str] = {}
    for label, value in fields:
        if label == "QTY":
            value = _plain_quantity(value)
        decoded = _CODED_FRACTION.sub(r"; \1 \2/\3", value)
        indices = _find(_words(decoded, words), line, taken=set(labels))
        if indices is None:
            raise ValueError(f"its {label} {value!r} is not in {text!r}")
        labels |= dict.fromkeys(indices, label)
    for index, word in enumerate(line):  # the word inside a range
        between_numbers = labels.get(index - 1) == labels.get(index + 1) == "QTY"
        if between_numbers and index not in labels and not word.forms.isdisjoint(words.ranges):
            labels[index] = "QTY"
    return labels


def align(text: str, fields: Sequence[tuple[str, str]], words: Vocabulary) -> list[Span]:
    """The spans of `fields`, which are labels and values. Raises ValueError for a value that the line does not hold."""
    line = _words(text, words)
    labels = _labels(text, line, fields, words)
    spans: list[Span] = []
    for index, label in sorted(labels.items()):
        word = line[index]
        if labels.get(index - 1) == label:
            start, end, _ = spans[-1]
            joins = not _BREAK.search(text[end : word.start])
            if joins and label == "QTY":  # `1 1/2` is one quantity, but `2 14` is two
                joins = len(read_quantities(text[start : word.end], words)) == 1
            if joins:
                spans[-1] = (start, word.end, label)
                continue
        spans.append((word.start, word.end, label))
    return spans
