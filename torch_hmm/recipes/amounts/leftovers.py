"""The words of a QTY or UNIT span that are no number and no unit, such as `heaping`. Other fields take them."""

import re
from collections.abc import Collection
from typing import NamedTuple

from torch_hmm.recipes.amounts.parts import QUANTITY, Parts
from torch_hmm.recipes.words.vocabulary import Vocabulary, key

_WORD = re.compile(r"(?:[^\W\d_¼-¾⅐-⅞¹²³⁰-⁹]|[\u0300-\u036f\u064b-\u0652])+")
_PERCENTAGE = re.compile(r"(?:\d[\d.,]*\s*[-–]\s*)?\d[\d.,]*\s*[%٪]")
_JOINT = re.compile(r"[\s-]+")


class Leftover(NamedTuple):
    start: int  # code points into the span
    end: int
    is_size: bool


def _unread_words(text: str, unread: Collection[str], words: Vocabulary) -> list[Leftover]:
    """Where the words `unread` stand in the `text` of their span."""
    found: list[Leftover] = []
    for word in _WORD.finditer(text):
        lexeme = key(word[0])
        if lexeme in unread:
            is_size = words.is_size(lexeme)
            adjoins = found and _JOINT.fullmatch(text, found[-1].end, word.start())
            if adjoins and (is_size or not found[-1].is_size):  # a size may have words before it: `thumb-sized`
                found[-1] = Leftover(found[-1].start, word.end(), is_size)
            else:
                found.append(Leftover(word.start(), word.end(), is_size))
    return found


def leftovers(kind: int, text: str, parts: Parts, unread: Collection[str], words: Vocabulary) -> list[Leftover]:
    """What of a span's `text` went into none of its `parts`: the words `unread`, and numbers such as `80%` or `1/0`."""
    found = _unread_words(text, unread, words) if unread else []
    if kind != QUANTITY:
        return found
    if not parts:
        return [Leftover(0, len(text), False)] if any(map(str.isnumeric, text)) else found
    if "%" not in text and "٪" not in text:
        return found
    return sorted([*found, *(Leftover(*match.span(), False) for match in _PERCENTAGE.finditer(text))])
