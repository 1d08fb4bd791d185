"""The words in `languages/` as the classes that models know, such as `measure` and `number`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from torch_hmm.recipes.languages import ALWAYS_READ, language_file, with_separate_words
from torch_hmm.recipes.languages.ar import duals_of
from torch_hmm.text.lexicon import Classes
from torch_hmm.text.tokens import Tokenizer

UNIT_CLASSES = ("dual", "portion", "container", "length", "spoon", "measure")
# A word in several classes is in the last of them.
_CLASSES = ("approximation", "fill", "size", "number", "part", *UNIT_CLASSES)
_GLUING_CLASSES = ("size", "part", *UNIT_CLASSES)  # those whose words are found glued to the next word


def _class_of_unit(unit: str) -> str:
    english = language_file("en")  # it names the units
    if unit in english["volumes"] or unit in english["weights"]:
        return "measure"
    if unit in english["lengths"]:
        return "length"
    if unit in english["containers"]:
        return "container"
    return "spoon" if unit == "spoon" else "portion"


def _own_spellings(unit: str, listed: Iterable[str]) -> list[str]:
    """An English unit's name, and its plural unless that is irregular, and so listed."""
    if any(spelling.endswith("ves") for spelling in listed):
        return [unit]
    return [unit, unit + ("es" if unit.endswith(("s", "x", "ch", "sh")) else "s")]


def _members(code: str, language: Mapping[str, Any]) -> Iterator[tuple[str, Iterable[str]]]:
    yield "approximation", language.get("approximations", ())
    yield "fill", language.get("fills", ())
    yield "size", language.get("sizes", ())
    for word, value in (language.get("numbers", {}) | language.get("multipliers", {})).items():
        yield "part" if value < 1 else "number", [word]
    for unit, spellings in language.get("units", {}).items():
        yield _class_of_unit(unit), [*(_own_spellings(unit, spellings) if code == "en" else ()), *spellings]
        for spelling in spellings:
            is_abbreviation = len(spelling) < 3 and _class_of_unit(unit) != "portion"
            if " " not in spelling and not is_abbreviation and spelling not in language.get("plurals", ()):
                yield "dual", duals_of(spelling)
    for unit, spellings in language.get("exact_units", {}).items():
        yield _class_of_unit(unit), spellings


def word_classes(*codes: str) -> Classes:
    """The spellings of each class as they are written, in these languages."""
    classes: dict[str, list[str]] = {name: [] for name in _CLASSES}
    for code in codes:
        for name, spellings in _members(code, language_file(code)):
            classes[name] += spellings
    return classes


def teach_classes(tokenizer: Tokenizer, codes: Iterable[str]) -> list[str]:
    """Give a lexicon the classes of a model for these languages. Return the spellings of units that it did not have."""
    classes = word_classes(*with_separate_words(codes), *ALWAYS_READ)
    # Other languages build words out of units, as `Dosentomaten`, so theirs are never cut.
    always = word_classes(*ALWAYS_READ)
    new = tokenizer.learn_classes(classes, gluing={word for name in _GLUING_CLASSES for word in always[name]})
    return [spelling for name in UNIT_CLASSES for spelling in classes[name] if spelling in new]
