"""The units in a span, by their singular US English names."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from torch_hmm.recipes.languages.ar import is_arabic
from torch_hmm.recipes.words.vocabulary import Vocabulary, lexemes

_REPEATS = re.compile(r"(.)\1+")
_MAX_SPOON_LENGTH = 6  # letters
_BRACKETS = ("(", ")")
_NEARLY = 0.88  # how alike a mistyped unit is to its spelling: one typo in eight letters
_ACCUSATIVE_MARK = "\u064b"  # كوباً is one cup, and كوبا may be two


class Unit(NamedTuple):
    name: str | None  # None if the span only qualifies an earlier unit
    how_many: int | None = None  # as the word itself says: كوب is one, كوبين is two
    qualifiers: tuple[str, ...] = ()
    takes_any_number: bool = True  # a plain dual takes none but 2
    may_be_degrees: bool = False  # `C`
    is_rate: bool = False  # `per pound`


def _inflected(word: str, words: Vocabulary) -> Unit | None:
    """An Arabic unit, under its clitics, its ending and letters typed twice."""
    if (word,) not in words.units and word not in words.duals:
        _, word = words.detach(word)
    for form in (word, word.removeprefix("ال"), _REPEATS.sub(r"\1", word)):
        if (form,) in words.units:
            return Unit(words.units[(form,)], how_many=None if form in words.plurals else 1)
        if form in words.duals:
            return Unit(words.duals[form], how_many=2, takes_any_number=not form.endswith("ن"))
    for cut in range(3, min(len(word), _MAX_SPOON_LENGTH + 1)):  # a spoon with its size glued on: ملعقةكبيرة
        if name := words.qualified.get((words.units.get((word[:cut],), ""), word[cut:])):
            return Unit(name, how_many=1)
    return None


def _unit_at(written: list[str], lower: list[str], index: int, words: Vocabulary) -> tuple[Unit | None, int]:
    """The unit that starts at `index`, and how many lexemes it takes."""
    for size in range(min(words.longest_unit, len(lower) - index), 1, -1):
        if name := words.units.get(tuple(lower[index : index + size])):
            return Unit(name, how_many=1 if is_arabic(lower[index]) else None), size
    if name := words.exact_units.get(written[index]):
        return Unit(name), 1
    if is_arabic(lower[index]):
        return _inflected(lower[index], words), 1
    if name := words.units.get((lower[index],)):
        return Unit(name, may_be_degrees=lower[index] in words.degrees), 1
    return None, 1


def mistyped_unit(word: str, words: Vocabulary) -> str | None:
    """The unit that a word such as `teasoon` was meant to be."""
    alike = [spelling for spelling in words.often_mistyped if spelling[0] == word[0] and word.isalpha()]
    nearest = get_close_matches(word, alike, 1, _NEARLY) if alike else []
    return words.units[(nearest[0],)] if nearest else None


def _unlisted(text: str, words: Vocabulary) -> tuple[list[Unit], set[str]]:
    """A span with no listed unit stays as written, but for the sizes before it."""
    lower = lexemes(text.lower())
    if all(words.is_size(word) or word in words.qualifiers or words.is_filler(word) for word in lower):
        only_qualify = {word for word in lower if not words.is_size(word)}
        return [Unit(None, qualifiers=tuple(lower))], only_qualify
    if len(lower) == 1 and lower[0] in words.cues["each"]:  # `2 each eggs`
        return [Unit(None)], set()
    written = text.split(" ")
    while all(words.is_size(word) or words.is_filler(word) for word in lexemes(written[0].lower())):
        del written[0]
    name = " ".join(written)
    if meant := mistyped_unit(name.lower(), words):
        return [Unit(meant)], {name.lower()}
    return [Unit(name, may_be_degrees=name.lower() in words.degrees)], set(lexemes(name.lower()))


def read_units(text: str, words: Vocabulary) -> tuple[list[Unit], set[str]]:
    """The units in a span, and the lexemes that went into them, in lower case. `oz cans` is two units."""
    written = [lexeme for lexeme in lexemes(text) if lexeme not in _BRACKETS]  # `colher (sopa)`
    lower = [lexeme.lower() for lexeme in written]
    if words.rates.intersection(lower[:2]) and (lower[0],) not in words.units:
        return [Unit(text, is_rate=True)], set()
    found: list[Unit] = []
    used: set[str] = set()
    index = 0
    while index < len(lower):
        latest = found[-1].name if found else None
        qualified = None if latest is None else words.qualify(latest, lower[index])
        if qualified != latest or (latest, lower[index]) in words.qualified:  # it may leave the unit as it is
            found[-1] = found[-1]._replace(name=qualified)
            used.add(lower[index])
            index += 1
            continue
        unit, size = _unit_at(written, lower, index, words)
        is_alternative = latest is not None and lower[index - 1] in words.conjunctions
        if unit is not None and not is_alternative:
            used.update(lower[index : index + size])
            if unit.how_many == 2 and _ACCUSATIVE_MARK in text:
                unit = unit._replace(how_many=1)
            if unit.name != latest:
                found.append(unit)
        index += size
    return (found, used) if found else _unlisted(text, words)
