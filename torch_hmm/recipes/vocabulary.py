"""The words of every language in `words/`, merged: one line may mix them."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from torch_hmm.text.characters import fold

_FRACTIONS = "¼-¾⅐-⅞"
_PIECE = re.compile(
    rf"[0-9]+ ?[/\\] ?[0-9]+(?![0-9]*[.,][0-9])|(?:(?<![^\W_])\.)?[0-9]+(?:[.,٫][0-9]+)*|[{_FRACTIONS}]"
    rf"|[^\W\d_{_FRACTIONS}]+|''|[^\s.]"
)
_SUPERSCRIPT = re.compile("(?<=[0-9])(?=[¹²³⁴-⁹])")


def pieces(text: str) -> list[str]:
    """Numbers, words and signs in plain characters. Full stops of abbreviations are dropped."""
    return _PIECE.findall(text if text.isascii() else fold(_SUPERSCRIPT.sub(" ", text)))


def key(text: str) -> str:
    return fold(text).lower()


class Vocabulary:
    def __init__(self, languages: Sequence[Mapping[str, Any]]) -> None:
        def words(name: str) -> frozenset[str]:
            return frozenset(key(word) for language in languages for word in language.get(name, ()))

        def entries(name: str) -> Iterator[tuple[str, Any]]:
            return (item for language in languages for item in language.get(name, {}).items())

        self.articles, self.ranges, self.plus = words("articles"), words("ranges"), words("plus")
        self.conjunctions, self.attached = words("conjunctions"), words("attached_conjunctions")
        self.unattached, self.attaching, self.linking = (words("unattached"), words("attaching"), words("linking"))
        self.sizes, self.plurals, self.counted_twice = (words("sizes"), words("plurals"), words("counted_twice"))
        self.modifiers, self.shared_heads = words("modifiers"), words("shared_heads")
        self.standalone, self.fixed_names = words("standalone"), words("fixed_names")
        self.numbers: dict[str, float] = {key(word): value for word, value in entries("numbers")}
        self.multipliers: dict[str, float] = {key(word): value for word, value in entries("multipliers")}
        self.exact_units = {spelling: unit for unit, spellings in entries("exact_units") for spelling in spellings}
        self.units = {
            tuple(pieces(spelling.lower())): unit
            for unit, spellings in entries("units")
            for spelling in (unit, unit + "s", unit + "es", *spellings)
        }
        self.longest_unit = max(map(len, self.units))
        self.qualified = {
            (unit, key(word)): result
            for unit, results in entries("qualified")
            for result, qualifiers in results.items()
            for word in qualifiers
        }
        self.qualifiers = frozenset(word for _, word in self.qualified)

    def detach(self, word: str) -> tuple[bool, str]:
        """Whether a conjunction is attached to the front of `word`, a key, and the word without it."""
        attached = word[:1] in self.attached and len(word) > 2 and word not in self.unattached
        return attached, word[attached:]


@cache
def _languages() -> list[dict[str, Any]]:
    files = sorted((Path(__file__).parent / "words").glob("*.toml"))
    return [tomllib.loads(file.read_text(encoding="utf-8")) for file in files]


def vocabulary(own_units: Mapping[str, Sequence[str]]) -> Vocabulary:
    """A user's own spellings come last, so they win."""
    short = {unit: [spelling for spelling in spellings if len(spelling) == 1] for unit, spellings in own_units.items()}
    return Vocabulary([*_languages(), {"units": own_units, "exact_units": short}])
