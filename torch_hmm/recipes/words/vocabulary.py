"""The words by which a line is read, from the files in `languages/`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from torch_hmm.recipes.languages import ALWAYS_READ, language_file
from torch_hmm.recipes.languages.ar import duals_of
from torch_hmm.text.characters import fold

_FRACTIONS = "¼-¾⅐-⅞"
_LEXEME = re.compile(
    r"[0-9]+ ?[/\\] ?[0-9]+(?![0-9]*[.,][0-9])"  # 1/2, but not the start of 1/2.5
    r"|(?:(?<![^\W_])\.)?[0-9]+(?:[.,٫][0-9]+)*"  # 12, 1,200.5 or .5
    rf"|[{_FRACTIONS}]"
    rf"|[^\W\d_{_FRACTIONS}]+"  # a word
    r"|''"  # inches
    r"|[^\s.]"  # any other punctuation mark
)
_ENGLISH_ONLY = ("modifiers", "shared_heads", "loose_openings", "loose_endings")  # they follow its order of words
_UNIT_KINDS = ("containers", "lengths")  # these hold the names of units, and not spellings
_SUPERSCRIPT = re.compile("(?<=[0-9])(?=[¹²³⁴-⁹])")


def lexemes(text: str) -> list[str]:
    """The numbers, words and punctuation of `text`, in plain characters. Full stops of abbreviations are dropped."""
    return _LEXEME.findall(text if text.isascii() else fold(_SUPERSCRIPT.sub(" ", text)))


def key(text: str) -> str:
    """The form in which a word is looked up: plain characters in lower case."""
    return fold(text).lower()


class Vocabulary:
    """The lists and tables of several languages, by `key`. languages/en/words.toml explains them."""

    def __init__(self, languages: Sequence[Mapping[str, Any]]) -> None:
        def words(name: str) -> frozenset[str]:
            return frozenset(key(word) for language in languages for word in language.get(name, ()))

        def entries(name: str) -> Iterator[tuple[str, Any]]:
            return (item for language in languages for item in language.get(name, {}).items())

        self.has_decimal_comma = any(language.get("decimal") == "," for language in languages)
        self.articles = words("articles")
        self.ranges = words("ranges")
        self.plus = words("plus")
        self.minus = words("minus")
        self.links = self.ranges | self.plus | self.minus  # between two numbers
        self.conjunctions = words("conjunctions")
        self.alternatives = words("alternatives")
        self.attached = words("attached_conjunctions")
        self.unattached = words("unattached")
        self.attaching = words("attaching")
        self.linking = words("linking")
        self.sizes = words("sizes") | words("shapes") | words("fills")
        self.before_unit = self.linking | self.articles | self.sizes | {"-"}  # may stand between a number and its unit
        self.approximations = words("approximations")
        self.rates = words("rates")
        self.grades = words("grades")
        self.degrees = words("degrees")
        self.plurals = words("plurals")
        self.counted_twice = words("counted_twice")
        self.modifiers = words("modifiers")
        self.shared_heads = words("shared_heads")
        self.kinds_of_others = words("kinds_of_others")
        self.standalone = words("standalone")
        self.fixed_names = words("fixed_names")
        self.loose_openings = words("loose_openings")
        self.loose_endings = words("loose_endings")
        self.intensified = words("intensified")
        self.often_mistyped = words("often_mistyped")
        self.not_foods = words("not_foods")
        self.remark_openings = words("remark_openings")
        self.adverbs = words("adverbs")
        self.remark_endings = words("remark_endings")
        self.containers = words("containers")
        self.lengths = words("lengths")
        self.volumes: dict[str, float] = dict(entries("volumes"))
        self.weights: dict[str, float] = dict(entries("weights"))
        self.standard_units = self.lengths.union(self.volumes, self.weights)
        self._describing_endings = tuple(words("describing_endings"))
        self._foods_with_such_endings = words("foods_with_such_endings")
        self.numbers: dict[str, float] = {key(word): value for word, value in entries("numbers")}
        self.multipliers: dict[str, float] = {key(word): value for word, value in entries("multipliers")}
        self.exact_units = {spelling: unit for unit, spellings in entries("exact_units") for spelling in spellings}

        self.units: dict[tuple[str, ...], str] = {}  # by the lexemes of a spelling
        for units in (language.get("units", {}) for language in languages):
            own_names = [(unit + ending, unit) for unit in units for ending in ("", "s", "es")]
            listed = [(spelling, unit) for unit in units for spelling in units[unit]]
            self.units |= {tuple(lexemes(spelling.lower())): unit for spelling, unit in own_names + listed}
        self.unit_names = frozenset(self.units.values())
        self.longest_unit = max(map(len, self.units))

        self.duals: dict[str, str] = {}  # from a dual to its unit
        for spelling, unit in self.units.items():
            if len(spelling) == 1 and spelling[0] not in self.plurals:
                self.duals |= dict.fromkeys(duals_of(spelling[0]), unit)

        self.cues: dict[str, list[str]] = {}
        for cue, phrases in entries("cues"):
            self.cues.setdefault(cue, []).extend(phrases)
        self.sums = frozenset(map(key, self.cues["plus"] + self.cues["minus"]))

        self.qualified: dict[tuple[str, str], str] = {}  # a unit and a word after it make another unit
        for unit, results in entries("qualified"):
            for result, qualifiers in results.items():
                for word in qualifiers:
                    self.qualified[unit, key(word)] = result
        self.qualifiers = frozenset(word for _, word in self.qualified)

    def is_size(self, word: str) -> bool:
        return word in self.sizes or word.removeprefix("ال") in self.sizes

    def is_filler(self, lexeme: str) -> bool:
        """Whether a lexeme says nothing by itself, as `of` or a punctuation mark."""
        return lexeme in self.linking or lexeme in self.articles or not lexeme.isalpha()

    def qualify(self, unit: str, word: str) -> str:
        """The unit that `word` makes of `unit`, which is mostly `unit` itself."""
        return self.qualified.get((unit, word)) or self.qualified.get((unit, word.removeprefix("ال")), unit)

    def looks_like_no_food(self, word: str) -> bool:
        """Whether a word ends as a participle or an adverb does."""
        return word.endswith(self._describing_endings) and not word.endswith(tuple(self._foods_with_such_endings))

    def detach(self, word: str) -> tuple[bool, str]:
        """Whether a conjunction is attached to the front of `word`, a key, and the word without it."""
        if word[:1] in self.attached and len(word) > 2 and word not in self.unattached:
            return True, word[1:]
        return False, word


def _spelled(value: Any) -> Iterator[str]:
    """Every word in an entry of a language's file, however deep."""
    if isinstance(value, str):
        yield key(value)
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _spelled(item)


def _english_under(language: Mapping[str, Any]) -> dict[str, Any]:
    """The English words that another language's lines may hold too: all that it gives no meaning of its own."""
    taken = {*_spelled({name: value for name, value in language.items() if name != "known"})}
    taken |= set(map(key, language.get("numbers", {}) | language.get("multipliers", {})))

    def free(value: Any) -> Any:
        if isinstance(value, list):
            return [word for word in value if key(word) not in taken]
        return {name: free(item) for name, item in value.items()} if isinstance(value, dict) else value

    english = language_file("en")
    inherited = {name: value for name, value in english.items() if name not in _ENGLISH_ONLY}
    return free(inherited) | {name: english[name] for name in _UNIT_KINDS}


def vocabulary(custom_units: Mapping[str, Sequence[str]], code: str | None = None) -> Vocabulary:
    """The words of the language `code`, or else of those that are always read. A user's own spellings of units win."""
    if code is None:
        languages = [language_file(always) for always in ALWAYS_READ]
    else:
        languages = [_english_under(language_file(code)), language_file(code)]
    exact_units = {}
    for unit, spellings in custom_units.items():
        exact_units[unit] = [spelling for spelling in spellings if len(spelling) == 1]  # `T` is not `t`
    return Vocabulary([*languages, {"units": custom_units, "exact_units": exact_units}])
