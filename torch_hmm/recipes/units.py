"""The units in a span, by their singular US English names."""

import re
from typing import NamedTuple

from torch_hmm.recipes.vocabulary import Vocabulary, pieces

_DUAL = re.compile("(.{2,}?)(ت)?(?:ين|ان)")
_REPEATS = re.compile(r"(.)\1+")


class Unit(NamedTuple):
    name: str | None  # None if the span only qualifies an earlier unit
    how_many: int | None = None  # as the word itself says: كوب is one, كوبين is two
    qualifiers: tuple[str, ...] = ()


def _inflected(word: str, words: Vocabulary) -> Unit | None:
    """An Arabic unit, under its clitics, its dual ending and letters typed twice."""
    bare = word if (word,) in words.units else words.detach(word)[1]
    for form in (bare, bare.removeprefix("ال"), _REPEATS.sub(r"\1", bare)):
        if (form,) in words.units:
            return Unit(words.units[form,], None if form in words.plurals else 1)
        dual = _DUAL.fullmatch(form)
        for candidate in (dual[1] + ("ه" if dual[2] else ""), form[:-2]) if dual else ():
            if (candidate,) in words.units:
                return Unit(words.units[candidate,], 2)
    return None


def _unit_at(written: list[str], lower: list[str], place: int, words: Vocabulary) -> tuple[Unit | None, int]:
    """The unit that starts at `place`, and how many pieces it takes."""
    for size in range(min(words.longest_unit, len(lower) - place), 1, -1):
        if name := words.units.get(tuple(lower[place : place + size])):
            return Unit(name, None if lower[place].isascii() else 1), size
    if name := words.exact_units.get(written[place]):
        return Unit(name), 1
    if not lower[place].isascii():
        return _inflected(lower[place], words), 1
    name = words.units.get((lower[place],))
    return (Unit(name) if name else None), 1


def read_units(text: str, words: Vocabulary) -> list[Unit]:
    """`oz cans` is two units. Words beside a known unit are dropped; a span with none stays as written."""
    written = pieces(text)
    lower = [piece.lower() for piece in written]
    found: list[Unit] = []
    place = 0
    while place < len(lower):
        if found and (found[-1].name, lower[place]) in words.qualified:
            found[-1] = found[-1]._replace(name=words.qualified[found[-1].name or "", lower[place]])
            place += 1
            continue
        unit, size = _unit_at(written, lower, place, words)
        alternative = found and (lower[place - 1] in words.conjunctions or (unit and unit.name == found[-1].name))
        if unit and not alternative:
            found.append(unit)
        place += size
    if found:
        return found
    if all(word in words.sizes or word in words.qualifiers or not word.isalpha() for word in lower):
        return [Unit(None, None, tuple(lower))]
    return [Unit(text)]
