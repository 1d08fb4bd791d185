"""The units in a span, by their singular US English names."""

import re
from typing import NamedTuple

from torch_hmm.recipes.vocabulary import Vocabulary, pieces

_DUAL = re.compile("(?P<stem>.{2,}?)(?P<feminine>ت)?(?:ين|ان)")
_REPEATS = re.compile(r"(.)\1+")


class Unit(NamedTuple):
    name: str | None  # None if the span only qualifies an earlier unit
    how_many: int | None = None  # as the word itself says: كوب is one, كوبين is two
    qualifiers: tuple[str, ...] = ()


def _singulars(word: str) -> list[str]:
    """The words of which `word` may be the Arabic dual."""
    dual = _DUAL.fullmatch(word)
    if not dual:
        return []
    if dual["feminine"]:  # the ت stands for a final ة, whose key is ه, or else it is the word's own
        return [dual["stem"] + "ه", dual["stem"] + "ت"]
    return [dual["stem"]]


def _inflected(word: str, words: Vocabulary) -> Unit | None:
    """An Arabic unit, under its clitics, its dual ending and letters typed twice."""
    if (word,) not in words.units:
        _, word = words.detach(word)
    for form in (word, word.removeprefix("ال"), _REPEATS.sub(r"\1", word)):
        if (form,) in words.units:
            return Unit(words.units[(form,)], how_many=None if form in words.plurals else 1)
        for singular in _singulars(form):
            if (singular,) in words.units:
                return Unit(words.units[(singular,)], how_many=2)
    return None


def _unit_at(written: list[str], lower: list[str], place: int, words: Vocabulary) -> tuple[Unit | None, int]:
    """The unit that starts at `place`, and how many pieces it takes."""
    for size in range(min(words.longest_unit, len(lower) - place), 1, -1):
        if name := words.units.get(tuple(lower[place : place + size])):
            return Unit(name, how_many=None if lower[place].isascii() else 1), size
    if name := words.exact_units.get(written[place]):
        return Unit(name), 1
    if not lower[place].isascii():
        return _inflected(lower[place], words), 1
    if name := words.units.get((lower[place],)):
        return Unit(name), 1
    return None, 1


def read_units(text: str, words: Vocabulary) -> list[Unit]:
    """The units in a span: `oz cans` is two.

    Words beside a known unit are dropped; a span with none stays as written.
    """
    written = pieces(text)
    lower = [piece.lower() for piece in written]
    found: list[Unit] = []
    place = 0
    while place < len(lower):
        latest = found[-1].name if found else None
        if latest is not None and (latest, lower[place]) in words.qualified:
            found[-1] = found[-1]._replace(name=words.qualified[latest, lower[place]])
            place += 1
            continue
        unit, size = _unit_at(written, lower, place, words)
        if unit is not None:
            is_alternative = latest is not None and lower[place - 1] in words.conjunctions
            if not is_alternative and unit.name != latest:
                found.append(unit)
        place += size
    if found:
        return found
    if all(word in words.sizes or word in words.qualifiers or not word.isalpha() for word in lower):
        return [Unit(None, qualifiers=tuple(lower))]
    return [Unit(text)]
